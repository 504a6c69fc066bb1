"""A user's own back end: finding it, building it, and keeping its faults to one line."""

import importlib
import inspect
import math
import operator
import os
import re
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import entry_points
from typing import Any

from skysounder.beams.sweep import MAX_LEVEL_DB, Sweep
from skysounder.checks import finite_number, within
from skysounder.control.backends.base import SOUNDER_NOISE_DBM, Backend, Reading
from skysounder.errors import DeviceError, InputError, SkySounderError
from skysounder.tables import Section
from skysounder.tables.yaml_section import fold_key

ENTRY_POINTS = "skysounder.backends"
_IMPORT_PATH = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")
_NUMBER = re.compile(r"[+-]?(0|[1-9]\d{0,17})(\.\d*)?([eE][+-]?\d{1,2})?", re.ASCII)


def installed() -> list[str]:
    """The names that packages have registered."""
    return sorted({point.name for point in entry_points(group=ENTRY_POINTS)})


def is_own(name: str) -> bool:
    return bool(_IMPORT_PATH.fullmatch(name)) or name in installed()


@contextmanager
def _blamed(what: str, kind: type[SkySounderError], remedy: str) -> Iterator[None]:
    """Turn any other exception into one of ours that says where it arose."""
    try:
        yield
    except SkySounderError:
        raise
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        is_theirs = frame.filename != __file__ and "importlib" not in frame.filename
        where = f" at {os.path.basename(frame.filename)} line {frame.lineno}" * is_theirs
        raise kind(f"{what} ({type(error).__name__}{where}: {error!s:.200})", remedy=remedy) from error


def _load(name: str) -> Any:
    remedy = "give module:Class, with the module in this folder or installed"
    with _blamed(f"{name}: cannot be loaded", InputError, remedy):
        if ":" not in name:
            return next(iter(entry_points(group=ENTRY_POINTS, name=name))).load()
        if os.getcwd() not in sys.path:
            sys.path.append(os.getcwd())  # last, so that it hides nothing that is installed
        module, _, attributes = name.partition(":")
        found = importlib.import_module(module)
        for attribute in attributes.split("."):
            found = getattr(found, attribute)
        return found


def _typed(value: Any) -> Any:
    """The settings reader leaves every value as text."""
    if isinstance(value, dict):
        return {key: _typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_typed(item) for item in value]
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        return int(value) if value.lstrip("+-").isdecimal() else float(value)
    return {"true": True, "false": False}.get(str(value).lower(), value)


def build(name: str, section: Section, **given: Any) -> Backend:
    """The file's other keys, and ``given``, are the class's keyword arguments."""
    kind = _load(name)
    if not (isinstance(kind, type) and issubclass(kind, Backend)):
        raise InputError(f"{name}: is no back end; name a subclass of skysounder.control.backends.Backend")
    parameters = {fold_key(key): value for key, value in inspect.signature(kind).parameters.items()}
    for key in (key for key in section if key in section and fold_key(key) not in ("format", "backend")):
        parameter = parameters.get(fold_key(key))
        is_text = parameter and (parameter.annotation in (str, "str") or isinstance(parameter.default, str))
        given[parameter.name if parameter else key] = (
            section.text(key) if is_text else _typed(section.raw(key))
        )
    noise_dbm = None if "noise_dbm" in parameters else given.pop("noise_dbm", None)
    with _blamed(f"{name}: cannot be made", InputError, "check the class, and its keys in --config"):
        backend = kind(**given)
    if noise_dbm is not None:
        backend.noise_dbm = noise_dbm
    if backend.name == Backend.name:
        backend.name = name
    return backend


def make_ready(backend: Backend) -> None:
    """Check what it declares. It may have served an earlier run, or never called ``Backend.__init__``."""
    if not hasattr(backend, "cancelled"):
        backend.cancelled = threading.Event()
    backend.cancelled.clear()
    backend.noise_dbm = getattr(backend, "noise_dbm", SOUNDER_NOISE_DBM)
    finite_number("the back end's noise_dbm", backend.noise_dbm)
    within("the back end's latency_s", backend.latency_s, 0, 60, "s")
    within("the back end's max_rate_hz", backend.max_rate_hz, 1e-3, math.inf, "Hz")


def _as_sweep(result: Any) -> Sweep | None:
    if not isinstance(result, Sweep | None):
        raise TypeError
    return result


def _as_reading(result: Any) -> Reading | None:
    if result is None:
        return None
    if isinstance(result, str | bytes):
        raise TypeError
    levels = (math.nan if level is None else float(level) for level in result)
    return Reading(*(level if abs(level) <= MAX_LEVEL_DB else None for level in levels))


def _as_pair(result: Any) -> tuple[int, int]:
    tx_beam, rx_beam = map(operator.index, result)
    return tx_beam, rx_beam


_RETURNS: dict[str, tuple[Callable[[Any], Any], str, str]] = {
    "sweep": (_as_sweep, "a Sweep", "return Sweep(tx_beam, rx_beam, power_dbm=...)"),
    "measure": (
        _as_reading,
        "a Reading",
        "return Reading(power_dbm, path_loss_db), with None for one unknown",
    ),
    "settable": (_as_pair, "a pair", "return two integers, tx_beam and rx_beam"),
}


def call(method: Callable[..., Any], *arguments: Any) -> Any:
    """A back end's method. If a user wrote it, whatever it raises or returns wrongly is a `DeviceError`."""
    if str(getattr(method, "__module__", "")).startswith("skysounder."):
        return method(*arguments)
    job = getattr(method, "__name__", "call")
    with _blamed(f"the back end's {job} failed", DeviceError, "check the radios and that code"):
        result = method(*arguments)
    if job not in _RETURNS:
        return result
    convert, wanted, remedy = _RETURNS[job]
    try:
        return convert(result)
    except (TypeError, ValueError, OverflowError):
        found = (
            f"{result!r:.40}" if result is None or isinstance(result, tuple) else f"a {type(result).__name__}"
        )
        raise DeviceError(f"the back end's {job} returned {found}, and not {wanted}", remedy=remedy) from None
