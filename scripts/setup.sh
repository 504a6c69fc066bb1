#!/usr/bin/env bash
# Build the development environment in $1 around a GNU Radio, which is not on PyPI.
# GNURADIO picks its origin: auto (the first of the next three that can work), installed, conda, debian, none.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=${1:-.venv}
origin=${GNURADIO:-auto}
conda_packages=("python>=3.10" "numpy>=2" "gnuradio-core=3.10.12" gnuradio-grc gnuradio-uhd gnuradio-soapy gnuradio-zeromq gnuradio-qtgui)
# Left free, qwt resolves to a Qt 6 build, and every Qt sink aborts.
conda_packages+=("qwt=6.3.0=*_0")
debian_packages=(gnuradio python3-uhd python3-venv python3-zmq gir1.2-gtk-3.0 librsvg2-common)

say() { echo "setup: $*" >&2; }

installed_python() {
    for candidate in "${PYTHON:-python3}" /usr/bin/python3 /usr/local/bin/python3 /opt/homebrew/bin/python3; do
        # A venv does not inherit from another venv, so the base interpreter is the one that counts.
        base=$("$candidate" -c 'import sys; print(sys._base_executable)' 2>/dev/null) || continue
        if "$base" -c 'import sys; from gnuradio import gr; sys.exit(sys.version_info < (3, 10))' 2>/dev/null; then
            echo "$base"
            return
        fi
    done
    return 1
}

conda_tool() { command -v micromamba || command -v mamba || command -v conda; }

apt_install() {
    local sudo=()
    [ "$(id -u)" = 0 ] || sudo=(sudo)
    say "installing Debian packages: $*"
    "${sudo[@]}" apt-get update -qq
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

if [ "$origin" = auto ]; then
    if [ -x "$venv/conda/bin/python" ]; then origin=conda
    elif installed_python >/dev/null; then origin=installed
    elif conda_tool >/dev/null; then origin=conda
    elif command -v apt-get >/dev/null; then origin=debian
    else origin=none
    fi
fi

case $origin in
installed)
    python=$(installed_python) || { say "no Python 3.10 or later imports GNU Radio; try GNURADIO=conda"; exit 1; }
    say "using the GNU Radio that $python imports"
    ;;
conda)
    tool=$(conda_tool) || { say "none of micromamba, mamba and conda is on the PATH"; exit 1; }
    mkdir -p "$venv"
    prefix=$(cd "$venv" && pwd)/conda
    python=$prefix/bin/python
    if ! "$python" -c 'from gnuradio import gr, soapy' 2>/dev/null; then
        say "installing from conda-forge into $venv/conda: ${conda_packages[*]}"
        rm -rf "$prefix"
        "$tool" create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge "${conda_packages[@]}"
    fi
    ;;
debian)
    python=/usr/bin/python3
    dpkg -s "${debian_packages[@]}" >/dev/null 2>&1 || apt_install "${debian_packages[@]}"
    ;;
none)
    python=${PYTHON:-python3}
    say "no GNU Radio: the offline commands will work, flowgraphs will not"
    ;;
*)
    say "GNURADIO=$origin is none of auto, installed, conda, debian, none"
    exit 2
    ;;
esac

"$python" -c 'import ensurepip' 2>/dev/null || apt_install python3-venv
pins=()
if [ "$origin" = none ]; then
    "$python" -m venv "$venv"
else
    "$python" -m venv --system-site-packages "$venv"
    # GNU Radio's bindings die on any NumPy but the one they came with.
    "$python" -c 'import numpy; print("numpy==" + numpy.__version__)' >"$venv/constraints.txt"
    pins=(--constraint "$venv/constraints.txt")
fi

if [ "$origin" = debian ] && ! command -v uhd_config_info >/dev/null; then
    # `doctor` asks this one program. Installing its package would also change the kernel's network buffers.
    say "unpacking uhd_config_info from Debian's uhd-host into $venv/bin"
    scratch=$(mktemp -d)
    (cd "$scratch" && apt-get download -qq uhd-host 2>/dev/null && dpkg-deb --extract uhd-host_*.deb . &&
        test -x usr/bin/uhd_config_info) && cp "$scratch/usr/bin/uhd_config_info" "$venv/bin" ||
        say "that failed, so 'skysounder doctor' cannot tell whether UHD has the E31x driver"
    rm -rf "$scratch"
fi

say "installing SkySounder and its Python packages into $venv"
"$venv/bin/python" -m pip install --quiet ${pins[@]+"${pins[@]}"} --editable '.[fast,cluster,dev]'

if [ "$origin" != none ]; then
    "$venv/bin/python" -c 'from gnuradio import gr; import numpy; print("setup: GNU Radio", gr.version(), "with NumPy", numpy.__version__)' >&2
    # GNU Radio's own launchers run a Python that cannot import this environment's packages.
    for name in gnuradio-companion grcc; do
        [ $name = grcc ] && flag=--grcc || flag=
        printf '#!/bin/sh\nexec "$(dirname "$0")/skysounder" companion %s -- "$@"\n' "$flag" >"$venv/bin/$name"
        chmod +x "$venv/bin/$name"
    done
fi
