"""What the autopilots' own logs share: topics at several rates, on a clock that starts at boot."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from skysounder.errors import InputError
from skysounder.flight.track import EARLIEST_UTC_NS, LATEST_UTC_NS, interpolate

Topic = dict[str, np.ndarray]
FIX_3D, RTK_FIXED = 3, 6
_MAX_CLOCK_S = 5e9
# What each type of fix is worth: none, none, 2D, 3D, differential, RTK float, RTK fixed, and any other.
_WORTH = np.array([0, 0, 0, 4, 5, 6, 8, 4])
_CLEARLY_BETTER, _CLEARLY_FINER = 1.05, 0.5


class Receiver(NamedTuple):
    """A GPS receiver's reports: when, the type of fix, and any measure of its error."""

    time: np.ndarray
    fix_type: np.ndarray
    error: np.ndarray | None


def best_receiver(receivers: Sequence[Receiver]) -> int:
    """Which has the best fix for the longest, or else the least error. The first wins a close call."""

    def figures(gps: Receiver) -> tuple[float, float]:
        worth = _WORTH[np.clip(np.nan_to_num(gps.fix_type), 0, len(_WORTH) - 1).astype(int)]
        errors = np.empty(0) if gps.error is None else gps.error[(worth > 0) & (gps.error > 0)]
        return worth.mean() * max(np.ptp(gps.time), 1e-9), float(np.median(errors)) if errors.size else np.nan

    best, rated = 0, [figures(gps) for gps in receivers]
    for index, (worth, error) in enumerate(rated):
        finer = worth * _CLEARLY_BETTER > rated[best][0] and error < _CLEARLY_FINER * rated[best][1]
        if worth > _CLEARLY_BETTER * rated[best][0] or finer:
            best = index
    return best


def never_fixed(source: str) -> InputError:
    """The refusal of a log without one fix."""
    return InputError(
        f"{source}: its receiver never had a fix; give a log from under open sky, after it had one"
    )


def rows_of(topic: Topic, rows: np.ndarray) -> Topic:
    """Some rows of every field."""
    return {name: values[rows] for name, values in topic.items()}


def euler_deg(w: Any, x: Any, y: Any, z: Any) -> dict[str, Any]:
    """Of the quaternion that turns the body's forward, right and down into north, east and down."""
    return {
        "heading_deg": np.degrees(np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))),
        "pitch_deg": np.degrees(np.arcsin(np.clip(2 * (w * y - z * x), -1, 1))),
        "roll_deg": np.degrees(np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))),
    }


@contextmanager
def fields_required(source: str) -> Iterator[None]:
    """Turn a field that this firmware did not log into one line."""
    try:
        yield
    except KeyError as error:
        raise InputError(
            f"{source}: its messages lack the field {error}; export it as CSV and map the columns"
        ) from None


def first_of(topic: Topic, *names: str) -> np.ndarray | None:
    """The first of these fields that the topic has; names change between firmware releases."""
    return next((topic[name] for name in names if name in topic), None)


def boot_to_utc_ns(at_s: np.ndarray, gps_boot_s: np.ndarray, gps_utc_ns: np.ndarray, source: str) -> Any:
    """UTC of times since boot, from the GPS fixes that carry both."""
    dated = (
        (gps_utc_ns >= EARLIEST_UTC_NS) & (gps_utc_ns < LATEST_UTC_NS) & (np.abs(gps_boot_s) < _MAX_CLOCK_S)
    )
    if not dated.any():
        raise InputError(
            f"{source}: holds no GPS time, so it has no date; give a log from a flight with a fix"
        )
    boots_ns = np.sort(gps_utc_ns[dated] - _to_ns(gps_boot_s[dated]))
    running = np.abs(at_s) < _MAX_CLOCK_S
    return np.where(running, boots_ns[len(boots_ns) // 2] + _to_ns(np.where(running, at_s, 0)), 0)


def _to_ns(time_s: np.ndarray) -> np.ndarray:
    return np.round(time_s * 1e6).astype(np.int64) * 1000


def held(at_s: np.ndarray, time_s: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A state at other times: the latest one before, or else the first."""
    order = np.argsort(time_s, kind="stable")
    return values[order][np.maximum(np.searchsorted(time_s[order], at_s, side="right") - 1, 0)]


def attitude_at(at_s: np.ndarray, time_s: np.ndarray, **angles_deg: np.ndarray) -> dict[str, Any]:
    """Each of the angles at the positions' times."""
    times_s, rows = np.unique(time_s, return_index=True)
    return {name: interpolate(at_s, times_s, angle[rows], angle=True) for name, angle in angles_deg.items()}
