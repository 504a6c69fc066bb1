"""The checks behind `skysounder doctor`. They also run on the radio, so they import no optional package."""

import importlib.metadata
import importlib.util
import platform
import subprocess
import sys
from dataclasses import dataclass
from typing import Literal

from skysounder import __version__
from skysounder.errors import DeviceError, MissingDependencyError, SkySounderError
from skysounder.resources import resource_dir
from skysounder_apps.install.launcher import INSTALL_HINT, PROBE_TIMEOUT_S, find_launcher

FORMAT = "skysounder-doctor/1"

# Module, distribution, and what is lost without it.
_OPTIONAL = (
    ("scipy", "SciPy", "reports and models"),
    ("matplotlib", "matplotlib", "figures"),
    ("plotly", "plotly", "reports"),
)
_DRAW_A_PLOT = """
from PyQt5 import Qt
from gnuradio import qtgui
app = Qt.QApplication(["doctor", "-platform", "offscreen"])
plot = qtgui.vector_sink_f(2, 0, 1, "", "", "", 1, None)
print("Qt", Qt.qVersion(), flush=True)
import os; os._exit(0)
"""


@dataclass(frozen=True)
class Finding:
    """One line of the result. ``absent`` costs some commands; ``broken`` is installed and does not work."""

    name: str
    status: Literal["ok", "absent", "broken"]
    detail: str
    remedy: str | None = None


def check_installation() -> list[Finding]:
    """Everything that can be known without touching a radio."""
    checks = [
        Finding("SkySounder", "ok", __version__),
        Finding("Python", "ok", f"{platform.python_version()} on {platform.machine()} ({sys.executable})"),
        _required("NumPy", "numpy"),
        _required("PyYAML", "yaml"),
        _required("pyzmq", "zmq"),
        *(_optional(*package) for package in _OPTIONAL),
        _numba(),
    ]
    gnuradio = _in_child(
        "GNU Radio",
        "gnuradio",
        "from gnuradio import gr; print(gr.version())",
        if_absent=f"capture and transmit need it: {INSTALL_HINT}, and give the venv --system-site-packages",
        if_broken="pip has probably replaced the NumPy that GNU Radio was built with: 'pip uninstall numpy'",
    )
    checks.append(gnuradio)
    if gnuradio.status == "ok":
        uhd = _in_child(
            "UHD",
            "gnuradio.uhd",
            "from gnuradio import uhd; print(uhd.get_version_string())",
            if_absent="a USRP needs gr-uhd: install Debian's gnuradio or conda-forge's gnuradio-uhd",
            if_broken="install gr-uhd and UHD from the same source as GNU Radio",
        )
        checks += [uhd, _e31x_driver(), *_socket_buffers()] if uhd.status == "ok" else [uhd]
        checks.append(
            _in_child(
                "SoapySDR",
                "gnuradio.soapy",
                "from gnuradio import soapy; print('gr-soapy loads; each kind of radio also needs its "
                "module')",
                if_absent="an RTL-SDR, HackRF or Pluto needs it: install conda-forge's gnuradio-soapy",
                if_broken="install gr-soapy and SoapySDR from the same source as GNU Radio",
            )
        )
    if gnuradio.status != "broken":
        checks.append(_companion())
    if gnuradio.status == "ok" and checks[-1].status == "ok":
        checks.append(
            _in_child(
                "Qt plots",
                "gnuradio.qtgui",
                _DRAW_A_PLOT,
                if_absent="the dashboards need gr-qtgui",
                if_broken="from conda-forge, install 'qwt=6.3.0=*_0': later builds are for Qt 6, not Qt 5",
            )
        )
    return checks


def check_radio(address: str | None, named: dict[str, str]) -> Finding:
    """Open a radio and read what it is. ``named`` holds the other keywords of `probe`."""
    from skysounder.radio import probe

    try:
        found = probe(address, **named)
    except (DeviceError, MissingDependencyError) as error:
        return Finding("Radio", "broken", str(error))
    locks = {"LO": found.lo_locked, "GPS": found.gps_locked}
    facts = [found.model + f" at {address}" * bool(address), f"serial {found.serial or 'unknown'}"]
    facts.append(f"{found.rx_channels} receive channel{'s' * (found.rx_channels != 1)}")
    facts += [f"{name} {'' if lock else 'not '}locked" for name, lock in locks.items() if lock is not None]
    return Finding("Radio", "ok", ", ".join(facts))


def _installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except ImportError:
        return False


def _required(name: str, module: str) -> Finding:
    try:
        return Finding(name, "ok", importlib.import_module(module).__version__)
    except ImportError as error:
        return Finding(name, "broken", " ".join(str(error).split())[:200], f"pip install {name.lower()}")


def _optional(module: str, name: str, use: str) -> Finding:
    if not _installed(module):
        return Finding(name, "absent", f"only for {use}; a radio does not need it")
    try:
        return Finding(name, "ok", importlib.metadata.version(name))
    except importlib.metadata.PackageNotFoundError:
        return Finding(name, "ok", "version unknown")


def _numba() -> Finding:
    """Having it installed is not enough: it must compile the kernels."""
    found = _optional("numba", "numba", "the fast kernels")
    if found.status != "ok":
        return found
    try:
        from skysounder.dsp.kernels import kernel_cautions

        failures = kernel_cautions()
    except (ImportError, SkySounderError) as error:
        return Finding("numba", "broken", str(error))
    # NumPy takes over, so no command is lost.
    return Finding("numba", "absent", failures[0].text, failures[0].remedy) if failures else found


def _in_child(name: str, module: str, code: str, *, if_absent: str, if_broken: str) -> Finding:
    """Import in another process: a mismatched library may crash, and gr-uhd may shut out the `uhd` module."""
    if not _installed(module):
        return Finding(name, "absent", "not installed for this Python", if_absent)
    try:
        done = subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, timeout=PROBE_TIMEOUT_S
        )
    except subprocess.TimeoutExpired:
        return Finding(name, "broken", f"importing it took over {PROBE_TIMEOUT_S} s", if_broken)
    if done.returncode:
        cause = (done.stderr.strip().splitlines() or ["it crashed"])[-1]
        return Finding(name, "broken", f"does not load: {cause}", if_broken)
    return Finding(name, "ok", done.stdout.strip().rpartition("\n")[2])


def _e31x_driver() -> Finding:
    from skysounder.radio import has_e31x_driver

    name, present = "E31x driver", has_e31x_driver()
    if present is None:
        return Finding(name, "absent", "unknown, as uhd_config_info did not run", "install Debian's uhd-host")
    if present:
        return Finding(name, "ok", "this UHD can drive an E310 or E312")
    remedy = "use Debian's or Ettus's UHD, or run 'skysounder bundle' and work on the radio"
    return Finding(name, "absent", "this UHD was built without it, as conda-forge's is", remedy)


def _socket_buffers() -> list[Finding]:
    from skysounder.hardware.driver import WANTED_SOCKET_BUFFER_BYTES, socket_buffer_bytes

    name, allowed = "Socket buffers", socket_buffer_bytes()
    if allowed is None:
        return []
    detail = f"net.core.rmem_max is {allowed}"
    if allowed >= WANTED_SOCKET_BUFFER_BYTES:
        return [Finding(name, "ok", detail)]
    remedy = f"for such a radio, run 'sudo sysctl -w net.core.rmem_max={WANTED_SOCKET_BUFFER_BYTES}'"
    return [
        Finding(name, "absent", f"{detail}, so a radio on the network overflows at a short pause", remedy)
    ]


def _companion() -> Finding:
    try:
        ours = {path.name.removesuffix(".block.yml") for path in resource_dir("grc").glob("*.block.yml")}
        launcher = find_launcher()
    except MissingDependencyError:
        return Finding("Companion", "absent", "only for editing flowgraphs; a radio does not need it")
    try:
        lost = ours - launcher.block_ids()
    except MissingDependencyError as error:
        return Finding("Companion", "broken", str(error), "install SkySounder again beside GNU Radio")
    if lost:
        remedy = "delete ~/.cache/grc_gnuradio, then install SkySounder again"
        return Finding("Companion", "broken", f"does not find {', '.join(sorted(lost))}", remedy)
    if not launcher.has_gtk():
        detail = f"grcc finds our {len(ours)} blocks, but there is no GTK 3 for the window"
        return Finding("Companion", "absent", detail, "install python3-gi and gir1.2-gtk-3.0")
    return Finding("Companion", "ok", f"finds our {len(ours)} blocks when started by 'skysounder companion'")
