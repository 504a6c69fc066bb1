#!/usr/bin/env bash
# Run the bundle on an E312's kind of processor: Debian's 32-bit ARM Python, NumPy, GNU Radio and UHD, under qemu.
# It needs qemu-user and g++-arm-linux-gnueabihf, and no binfmt handler. It shows correctness, not speed.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# apt with its own state, so that this machine's packages and architectures stay as they are.
mkdir -p apt/{lists,archives}/partial arm home module
touch apt/status
apt=(apt-get -qq -o APT::Architecture=armhf -o APT::Architectures=armhf -o APT::Sandbox::User="$(id -un)"
    -o Dir::State="$PWD/apt" -o Dir::State::status="$PWD/apt/status" -o Dir::Cache="$PWD/apt"
    -o APT::Update::Post-Invoke-Success= -o Debug::NoLocking=1)
"${apt[@]}" update || true # other sources may not have this architecture
"${apt[@]}" install -y --download-only --no-install-recommends python3 python3-numpy python3-zmq \
    libgnuradio-{analog,blocks,fft,filter,soapy,uhd}3.10.5 >/dev/null
(cd apt/archives && "${apt[@]}" download gnuradio)
for package in apt/archives/*.deb; do dpkg-deb --extract "$package" arm; done

libraries=$PWD/arm/usr/lib/arm-linux-gnueabihf
# With -0, sys.executable names this script, so the radio's own process can be started.
cat >python <<WRAPPER
#!/bin/sh
exec qemu-arm -cpu cortex-a9 -L $PWD/arm -0 $PWD/python -E HOME=$PWD/home -E PYTHONHOME=$PWD/arm/usr \
    -E LD_LIBRARY_PATH=$libraries/blas:$libraries/lapack $PWD/arm/usr/bin/python3.11 "\$@"
WRAPPER
chmod +x python
arm-linux-gnueabihf-g++ -std=c++17 -O2 -fcx-limited-range -Wno-psabi -shared -fPIC \
    "$root/tests/radio/virtual/usrp.cpp" "$libraries"/libuhd.so.* -o module/virtual.so

"$root/.venv/bin/skysounder" bundle --out skysounder.pyz >/dev/null
"$root/.venv/bin/skysounder" analyze "$root/recordings/hover" --duration 1 --no-report --json >analysis.json
on_radio() {
    echo "arm: $*" >&2
    UHD_MODULE_PATH=$PWD/module VIRTUAL_RADIO="${scene-}model=e312,buffer_s=600,overflows=0.2:12800,log=$PWD/radio.log" \
        "$root/tests/radio/virtual/isolated.sh" ./python skysounder.pyz "$@" --json
}
on_radio doctor --source e312 >doctor.json
on_radio capture --source "$root/recordings/hover" --duration 1 --out replay >replay.json
echo "receiver: {radio_rate_hz: 256e3, stall_timeout_s: 100}" >radio.yaml
on_radio capture --source e312 --config radio.yaml --duration 0.5 --out live >live.json
# Bursts, whose indices pass 2^31 within 40 s. The echo of 14 samples spreads the delay by 100 ns.
"$root/.venv/bin/python" -c "import numpy as np; n = np.arange(401); zc = np.exp(-1j * np.pi * n * (n + 1) / 401)
(zc + 0.5 * np.roll(zc, 14)).astype(np.complex64).tofile('heard.c64')"
scene=heard=$PWD/heard.c64, on_radio capture --source e312 --config radio.yaml --channels 1 --waveform zc \
    --length 401 --rate 56e6 --burst-interval-s 4 --duration 45 --out bursts >bursts.json
on_radio preflight bursts >preflight.json

"$root/.venv/bin/python" - <<'PYTHON'
import json, pathlib
from pytest import approx
from skysounder.recording import open_recording

doctor, analysis, replay, live, bursts, preflight = (
    json.loads(pathlib.Path(f"{name}.json").read_text())
    for name in ("doctor", "analysis", "replay", "live", "bursts", "preflight")
)
found = {check["name"]: check for check in doctor["checks"]}
assert "on armv7l" in found["Python"]["detail"] and "2 receive channels" in found["Radio"]["detail"], found
for name in ("rss_dbfs", "k_db"):
    ours, theirs = ([channel[name] for channel in result["channels"]] for result in (replay, analysis))
    assert ours == approx(theirs, abs=1e-3), (name, ours, theirs)
assert [channel["rss_dbfs"] for channel in live["channels"]] == approx([-20, -26], abs=0.1), live
recording = open_recording("live")
(start_s,) = (float(line.split()[1]) for line in open("radio.log") if line.startswith("start_utc_s"))
assert recording.start_utc_ns / 1e9 == approx(start_s, abs=0.5) and recording.samples == 16_000
# What the radio lost, and the 12 outputs of the filter that straddle it.
assert [segment.gap_samples for segment in recording.segments] == [0, 12800 // 8 + 12], recording.segments
assert bursts["channels"][0]["delay_spread_ns"] == approx(100, abs=1) and preflight["go"], (bursts, preflight)
last = open_recording("bursts").segments[-1]
assert last.global_index > 2**31 and last.global_index % 224_000_000 == 0, last
PYTHON
