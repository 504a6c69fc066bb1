"""Virtual radios under the real drivers: gr-uhd with libuhd, and gr-soapy with SoapySDR.

    radio = VirtualRadio("b210", tmp_path, ends_s=1, ending="throw")
    radio.run("capture", "--source", "uhd", ...)

The models are e312, b210, b205mini, x310, twinrx, n210, rtlsdr, hackrf and plutosdr. A scene may set:

frequency_hz, offset_hz     The tone on the air is their sum (2.5e9, 1500).
level_dbfs, noise_dbfs      At a gain of 30 dB, with channel 1 lower by 6 dB (-20); and in 32 kHz (-60).
ripple_hz                   The level ripples by a tenth, which is a clock inside the samples.
buffer_s                    What the radio can buffer. `None` is the model's own. The default is roomy, so
                            that a busy machine fails no test.
overflows                   Losses on cue, as "at_s:samples;...".
underflow_s                 When the transmitter runs dry.
ends_s, ending              When the link fails, and how: a stall, silence (after which every command throws),
                            throw, abort, segfault or hang.
command_s                   How long a stream command takes to arrive.
clock_jump_s, rate_error    The timestamps are off by so much, and the rate by that share.
gps, gps_ahead_s            A GPS receiver is fitted, and has a fix if 1. An E312 always has one fitted.
pps, pps_error_s            0 for no pulse; an error in the second that it loads.
lo_locked, ref_locked       0 for no lock.
streams                     0 for a radio that opens and cannot make its stream.
serial                      30D1A5B.

A sequence takes the tone's place with `period`, which is sent at the receiver's rate. The noise is then
that of the whole band.

period, paths               One period, and its paths as (delay in samples, complex gain); by default one.
dc                          The receiver's offset (0.01 with a tone, else 0).
settling                    How many samples the filters spoil after each start.
link_hz, fifo               The samples a second that the link carries in all, and what the radio holds of
                            each channel meanwhile (8192).
bandwidth_hz                Of a front end whose filter is fixed (40e6).
late_bursts, short_bursts   The commands, counted from 0 as "3;7", that come late; whose burst overflows;
holed_bursts, slow_bursts   that lose a packet; or whose samples are held up for 0.45 s.
"""

import fcntl
import functools
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
ROOT = HERE.parents[2]
ISOLATED = HERE / "isolated.sh"
# The device arguments that a user would give for each.
USRPS = {
    "e312": "type=e3xx",
    "b210": "type=b200",
    "b205mini": "type=b200",
    "x310": "type=x300,addr=127.0.0.2",
    "twinrx": "type=x300,addr=127.0.0.2",
    "n210": "addr=127.0.0.2",
}
SOAPY_MODELS = ("rtlsdr", "hackrf", "plutosdr")
PATIENCE_S = 240


class UnavailableError(Exception):
    """This machine lacks what the virtual radios need."""


def _compile(source, library, target):
    """For the driver that this Python loads. conda's lies beside it, and uses the system's Boost headers."""
    prefix, flags = Path(sys.base_prefix), []
    if (prefix / "conda-meta").is_dir():
        flags = [f"-I{prefix}/include", f"-L{prefix}/lib", f"-Wl,-rpath,{prefix}/lib"]
    command = ["g++", "-std=c++17", "-O3", "-fcx-limited-range", "-shared", "-fPIC", *flags]
    header = {"uhd": "uhd/device.hpp", "SoapySDR": "SoapySDR/Device.hpp"}[library]
    found = subprocess.run([*command, "-xc++", "-M", "-include", header, os.devnull], capture_output=True)
    if found.returncode:
        raise UnavailableError("the virtual radios need libuhd-dev, libsoapysdr-dev and libboost-dev")
    scratch = target.parent.with_suffix(".tmp")
    subprocess.run([*command, source, f"-l{library}", "-o", scratch], check=True)
    target.parent.mkdir(exist_ok=True)
    scratch.rename(target)


@functools.cache
def module_folder(name):
    """The folder of the module ``usrp`` or ``soapy``, which is built once. UHD loads every file in it."""
    if sys.platform != "linux" or not shutil.which("g++"):
        raise UnavailableError("the virtual radios need Linux and g++")
    if subprocess.run([ISOLATED, "true"], capture_output=True).returncode:
        raise UnavailableError("the virtual radios need network namespaces, unshare and ip")
    source = HERE / f"{name}.cpp"
    version = os.stat(sys.base_prefix).st_ino, sys.version, source.read_text(), (HERE / "air.hpp").read_text()
    folder = ROOT / "build/virtual" / f"{name}-{hashlib.sha256(repr(version).encode()).hexdigest()[:12]}"
    folder.parent.mkdir(parents=True, exist_ok=True)
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "virtual.so").exists():
            _compile(source, "uhd" if name == "usrp" else "SoapySDR", folder / "virtual.so")
    return folder


def through(period, paths):
    """A period after paths of (delay in samples, gain), each an ideal band-limited delay."""
    cycles = np.fft.fftfreq(len(period))
    return np.fft.ifft(
        np.fft.fft(period) * sum(gain * np.exp(-2j * np.pi * cycles * at) for at, gain in paths)
    )


class VirtualRadio:
    def __init__(self, model, folder, *, period=None, paths=((0, 1),), **scene):
        self._log = Path(folder) / "radio.log"
        if period is not None:
            self.heard, scene["heard"] = through(period, paths), Path(folder) / "heard.c64"
            self.heard.astype(np.complex64).tofile(scene["heard"])
        scene = {"model": model, "log": self._log, "buffer_s": 3, **scene}
        pairs = [f"{key}={value}" for key, value in scene.items() if value is not None]
        self.environment = {**os.environ, "VIRTUAL_RADIO": ",".join(pairs), "SKYSOUNDER_KERNEL": "numpy"}
        self.environment["SOAPY_SDR_ROOT"] = str(folder)
        if model in SOAPY_MODELS:
            self.environment["SOAPY_SDR_PLUGIN_PATH"] = str(module_folder("soapy"))
        else:
            self.environment["UHD_MODULE_PATH"] = str(module_folder("usrp"))

    def start_python(self, *argv, **options):
        """Start this Python where it can reach the radio, and nothing else."""
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        command = [ISOLATED, sys.executable, *map(str, argv)]
        return subprocess.Popen(command, env=self.environment, text=True, **{"cwd": ROOT} | streams | options)

    def start(self, *argv, **options):
        return self.start_python("-m", "skysounder_apps", *argv, **options)

    def run_python(self, *argv, typed=None, **options):
        """The exit code, stdout and stderr."""
        with self.start_python(*argv, stdin=subprocess.PIPE, **options) as child:
            try:
                streams = child.communicate(typed, timeout=PATIENCE_S)
            finally:
                child.kill()
        return child.returncode, *streams

    def run(self, *argv, **options):
        return self.run_python("-m", "skysounder_apps", *argv, **options)

    def sent(self):
        """The first half a million samples that the transmitter was given."""
        return np.fromfile(f"{self._log}.sent", np.complex64)

    def logged(self, event, kind=float):
        """The radio's own account of one kind of event."""
        lines = self._log.read_text().splitlines() if self._log.exists() else []
        return [kind(value) for name, _, value in (line.partition(" ") for line in lines) if name == event]
