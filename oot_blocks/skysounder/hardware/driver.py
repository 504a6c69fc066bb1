"""The way to UHD and SoapySDR: their import, UHD's version, and their errors as ours."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from skysounder.errors import DeviceError, MissingDependencyError, SkySounderError
from skysounder.hardware.models import device_keys
from skysounder.hardware.settings import RadioSettings, model_of, radio_name

_CONFIG_TIMEOUT_S = 30
_NOT_FOUND = ("no devices found", "no match", "no rtl-sdr devices", "no hackrf device", "no device context")
SOCKET_BUFFER_LIMIT = Path("/proc/sys/net/core/rmem_max")
# UHD asks for this much on gigabit Ethernet. It holds 0.6 s of one channel at 1.024 MS/s.
WANTED_SOCKET_BUFFER_BYTES = 2_500_000


class NotFoundError(DeviceError):
    """The driver sees no such radio."""


def gr_uhd() -> Any:
    """GNU Radio's ``uhd`` module."""
    try:
        from gnuradio import uhd
    except ImportError as error:
        raise MissingDependencyError(
            f"a radio needs GNU Radio 3.10 with gr-uhd ({error}); install it and run 'skysounder doctor'"
        ) from error
    return uhd


def gr_soapy() -> Any:
    """GNU Radio's ``soapy`` module."""
    try:
        from gnuradio import soapy
    except ImportError as error:
        raise MissingDependencyError(
            f"this radio needs GNU Radio 3.10 with gr-soapy ({error}); install it and run 'skysounder doctor'"
        ) from error
    return soapy


def socket_buffer_bytes() -> int | None:
    """The most that Linux lets UHD buffer for a radio on the network, or ``None`` if it does not say."""
    try:
        return int(SOCKET_BUFFER_LIMIT.read_text())
    except (OSError, ValueError):
        return None


def _config_info(question: str) -> str | None:
    """Ask UHD's own tool about this installation. It touches no device, and loads nothing into Python."""
    # A conda environment's UHD lies beside its Python, and need not be the one on the PATH.
    beside_python = os.pathsep.join(str(Path(prefix, "bin")) for prefix in (sys.base_prefix, sys.prefix))
    tool = shutil.which("uhd_config_info", path=beside_python) or shutil.which("uhd_config_info")
    if tool is None:
        return None
    try:
        return subprocess.check_output([tool, question], text=True, timeout=_CONFIG_TIMEOUT_S).strip()
    except (OSError, subprocess.SubprocessError):
        return None


def uhd_version() -> str | None:
    """The version of the installed UHD, or ``None`` without one."""
    answer = _config_info("--version")
    return answer and answer.removeprefix("UHD ")


def has_e31x_driver() -> bool | None:
    """Whether this UHD can drive an E312; conda-forge's cannot. ``None`` if there is no way to ask."""
    answer = _config_info("--enabled-components")
    return None if answer is None else "E300" in answer.replace(",", " ").split()


def _as_ours(settings: RadioSettings, cause: str) -> DeviceError:
    text, words = f"radio '{radio_name(settings)}': {cause:.300}", cause.lower()
    if any(phrase in words for phrase in _NOT_FOUND):
        remedy = model_of(settings).if_missing
        if settings.is_e3xx and has_e31x_driver() is False:
            remedy = "this UHD has no E31x driver, so use Debian's or Ettus's build"
        elif model_of(settings).address_key in device_keys(settings.uhd_args):
            remedy = "check that address, and the radio's power and cable"
            remedy += "; if it is no E312, give --source uhd" * settings.is_e3xx
        return NotFoundError(text, remedy=remedy)
    if "mpm" in words and ("compat" in words or "version" in words):
        return DeviceError(text, remedy="put the same UHD version on the host and on the radio's SD card")
    if "image" in words or "fpga compat" in words:
        return DeviceError(
            text, remedy="run uhd_images_downloader, and load that image if the radio keeps one"
        )
    return DeviceError(text, remedy="check the settings, and that no other program holds the radio")


@contextmanager
def device_errors(settings: RadioSettings) -> Iterator[None]:
    """Turn what a driver raises into one line with a remedy."""
    try:
        yield
    except SkySounderError:
        raise
    except (RuntimeError, ValueError, IndexError) as error:
        raise _as_ours(settings, " ".join(str(error).partition(" for ----->")[0].split())) from error
