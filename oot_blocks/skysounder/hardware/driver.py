"""The way to UHD: its import, its version, and its errors as ours."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from skysounder.errors import DeviceError, MissingDependencyError

_CONFIG_TIMEOUT_S = 30


def gr_uhd() -> Any:
    """GNU Radio's ``uhd`` module."""
    try:
        from gnuradio import uhd
    except ImportError as error:
        raise MissingDependencyError(
            f"a radio needs GNU Radio 3.10 with gr-uhd ({error}); install it and run 'skysounder doctor'"
        ) from error
    return uhd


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


def _remedy(device_args: str, cause: str) -> str:
    if "type=e3xx" in device_args and has_e31x_driver() is False:
        return "this UHD has no E31x driver, so use Debian's or Ettus's build"
    if "mpm" in cause.lower() and ("compat" in cause.lower() or "version" in cause.lower()):
        return "put the same UHD version on the host and on the radio's SD card"
    if "no devices found" in cause.lower():
        if "addr=" in device_args:
            return "check that address, and the radio's power and cable"
        return "run this on the radio, or give its --address"
    return "check the settings, and that no other program holds the radio"


@contextmanager
def device_errors(device_args: str) -> Iterator[None]:
    """Turn what UHD raises into one line with a remedy."""
    try:
        yield
    except RuntimeError as error:
        cause = " ".join(str(error).partition(" for ----->")[0].split())
        raise DeviceError(
            f"radio '{device_args}': {cause:.300}", remedy=_remedy(device_args, cause)
        ) from error
