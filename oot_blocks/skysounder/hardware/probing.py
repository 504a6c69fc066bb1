"""Ask one radio who it is, through UHD's own Python API, without streaming.

The probe runs in a process of its own. Debian's ``uhd`` and ``gnuradio.uhd`` cannot be imported together,
and a radio that does not answer can be given up on.
"""

import json
import subprocess
import sys
from dataclasses import dataclass
from typing import Any

from skysounder.errors import InputError, MissingDependencyError
from skysounder.hardware import sensors
from skysounder.hardware.driver import device_errors, uhd_version
from skysounder.hardware.settings import E312_ARGS, RadioSettings

# An E312 loads its FPGA each time it is opened.
_TIMEOUT_S = 90
_CHILD = (
    "import sys; sys.path[:] = sys.argv[2:]; "
    "from skysounder.hardware.probing import _answer; sys.stdout.write('\\n' + _answer(sys.argv[1]))"
)


@dataclass(frozen=True)
class Probe:
    """A radio's identity and sensors.

    Attributes
    ----------
    model : str
        UHD's name for its motherboard.
    serial, uhd_version : str or None
        Its serial number, and the version of UHD on this machine.
    rx_channels : int
        How many channels it can receive.
    sensors : dict
        Locks as booleans and temperatures as floats, by UHD's names. A channel's end in ``_0``, ``_1``, ...
    lo_locked, gps_locked : bool or None
        Whether every oscillator is locked, and whether GPS has a fix. ``None`` where the radio has no such
        sensor.
    """

    model: str
    serial: str | None
    uhd_version: str | None
    rx_channels: int
    sensors: dict[str, bool | float]
    lo_locked: bool | None
    gps_locked: bool | None


def probe(address: str, *, device_args: str = E312_ARGS) -> Probe:
    """Open the radio at ``address`` and read its sensors.

    It streams nothing, and runs in a process of its own. It has not been tried on hardware.

    Parameters
    ----------
    address : str
        The radio's IP address or host name. Without one UHD would search the whole network.
    device_args : str
        UHD's other device arguments. By default an E312's.

    Returns
    -------
    Probe
        What the radio said.

    Raises
    ------
    InputError
        If the address is empty or malformed.
    DeviceError
        If the radio cannot be opened, or does not answer in 90 s.
    MissingDependencyError
        If UHD's Python API is not installed.
    """
    if not address:
        raise InputError("no address is given, and UHD would search the whole network; give the radio's")
    args = RadioSettings(device_args=device_args, address=address).uhd_args
    with device_errors(args):
        answer = _ask_child(args)
    values = answer["sensors"]
    lo_locked, gps_locked = sensors.lo_locked(values), sensors.gps_locked(values)
    return Probe(uhd_version=uhd_version(), lo_locked=lo_locked, gps_locked=gps_locked, **answer)


def _ask_child(args: str) -> dict[str, Any]:
    command = [sys.executable, "-c", _CHILD, args, *sys.path]
    try:
        child = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_TIMEOUT_S)
        answer = json.loads(child.stdout.rpartition("\n")[2])
    except subprocess.TimeoutExpired:
        raise RuntimeError(f"no answer in {_TIMEOUT_S} s") from None
    except ValueError:
        raise RuntimeError(child.stderr.strip().rpartition("\n")[2] or "UHD crashed") from None
    if "missing" in answer:
        raise MissingDependencyError(
            f"a probe needs UHD's Python API ({answer['missing']}); install python3-uhd"
        )
    if "error" in answer:
        raise RuntimeError(answer["error"])
    return answer


def _answer(args: str) -> str:
    """The child's side."""
    try:
        import uhd

        usrp = uhd.usrp.MultiUSRP(args)
        channels = usrp.get_rx_num_channels()
        values = sensors.board_sensors(usrp)
        for channel in range(channels):
            values |= sensors.channel_sensors(usrp.get_rx_sensor_names(channel), usrp.get_rx_sensor, channel)
        model, serial = usrp.get_mboard_name(0), usrp.get_usrp_rx_info(0).get("mboard_serial")
        return json.dumps({"model": model, "serial": serial, "rx_channels": channels, "sensors": values})
    except ImportError as error:
        return json.dumps({"missing": str(error)})
    except RuntimeError as error:
        return json.dumps({"error": str(error)})
