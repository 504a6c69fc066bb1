"""What a CSV file's angles are, where their headers do not say: degrees or radians, heading or course."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skysounder.cautions import Caution
from skysounder.flight.track import Track
from skysounder.spelling import option
from skysounder.units import wrap_deg

_TURN = 2 * math.pi
_BLOCK_S, _MIN_BLOCK_ROWS = 4.0, 4
# A drone holds an angle to between some 0.05 and 3 degrees, which is 0.001 to 0.05 in radians.
_STEADY_RAD, _WOBBLY_RAD, _TOO_WOBBLY_RAD = 0.02, 0.06, 0.15
_MAX_TILT_RAD, _MAX_USUAL_TILT_RAD = 1.2, 0.5
_LAG_S = 1.0
_STILL_M_S, _MOVING_M_S = 0.5, 1.5
_ERRATIC_DEG = 25.0
_MIN_ROWS = 8


class Guess(NamedTuple):
    """A unit, and whether the values leave no doubt that it is degrees, as the reader expects."""

    unit: str
    plain: bool = False


def _jitter(time_s: np.ndarray, values: np.ndarray) -> float:
    """The usual deviation within a few seconds."""
    step_s = np.ptp(time_s) / len(time_s)
    size = min(len(values), max(_MIN_BLOCK_ROWS, round(_BLOCK_S / step_s) if step_s else 0))
    return float(np.median(values[: len(values) // size * size].reshape(-1, size).std(axis=1)))


def _has_decimals(values: np.ndarray, count: int) -> bool:
    scaled = values * 10 ** (count - 1)
    return bool(np.abs(scaled - np.round(scaled)).max() > 1e-4)


def guess_tilt_unit(time_s: np.ndarray, tilts: list[np.ndarray]) -> Guess:
    """Of pitch and roll together. In degrees, any flight tilts by more than 1."""
    known = [
        (time_s[np.isfinite(tilt)], tilt[np.isfinite(tilt)]) for tilt in tilts if np.isfinite(tilt).any()
    ]
    sizes = np.abs(np.concatenate([np.zeros(1), *(tilt for _, tilt in known)]))
    if np.quantile(sizes, 0.999) > _MAX_TILT_RAD or not _has_decimals(sizes, 2):
        return Guess("deg", plain=True)
    jitter = max(_jitter(*tilt) for tilt in known)
    if jitter < _WOBBLY_RAD and np.median(sizes) < _MAX_USUAL_TILT_RAD:
        return Guess("rad")
    return Guess("deg", plain=jitter > _TOO_WOBBLY_RAD)


def guess_heading_unit(time_s: np.ndarray, heading: np.ndarray, tilt_unit: str) -> Guess:
    """Beyond 2 pi it is in degrees. Within, radians wrap round, or are steadier than degrees can be."""
    time_s, heading = time_s[np.isfinite(heading)], heading[np.isfinite(heading)]
    if not heading.any():
        return Guess("deg", plain=True)
    if np.quantile(np.abs(heading), 0.99) > _TURN + 0.02:
        whole = not _has_decimals(heading, 1)
        return Guess("cdeg") if whole and np.quantile(heading, 0.9) > 720 else Guess("deg", plain=True)
    jitter, span = _jitter(time_s, heading), np.ptp(heading)
    if not _has_decimals(heading, 2):  # radians to one decimal would be too coarse to log
        return Guess("deg", plain=span < 1 or jitter > _TOO_WOBBLY_RAD or not _has_decimals(heading, 1))
    on_circle = any(np.abs(heading - middle).max() < math.pi + 0.01 for middle in (0, math.pi))
    wraps = on_circle and np.abs(np.diff(heading)).max(initial=0) > _TURN - 0.25 and span > _TURN - 0.15
    steady = jitter < (_WOBBLY_RAD if span > 1 else _STEADY_RAD)
    if wraps or steady or (tilt_unit == "rad" and jitter < _TOO_WOBBLY_RAD):
        return Guess("rad")
    return Guess("deg", plain=jitter > _TOO_WOBBLY_RAD)


def without_course(track: Track, header: str) -> Track:
    """The track, less a heading that is the course over ground, which means nothing in a hover."""
    if track.heading_deg is None or len(track) < _MIN_ROWS:
        return track
    step_s = float(np.median(np.diff(track.time_s)))
    lag = max(1, round(_LAG_S / step_s))
    before, now, after = slice(None, -2 * lag), slice(lag, -lag), slice(2 * lag, None)
    heading, place_m = track.heading_deg, track.enu_m()
    east_m, north_m, _ = (place_m[after] - place_m[before]).T
    speed = np.hypot(east_m, north_m) / (track.time_s[after] - track.time_s[before])
    # A drone that spins on the spot has a steady rate, so look at how the rate changes.
    jerk_deg = np.abs(wrap_deg(heading[after] - 2 * heading[now] + heading[before]))
    usable = np.isfinite(jerk_deg) & track.airborne()[now]
    still, moving = usable & (speed < _STILL_M_S), usable & (speed > _MOVING_M_S)
    if still.sum() < _MIN_ROWS:
        return track
    along = np.cos(np.radians(heading[now]) - np.arctan2(east_m, north_m))

    def varies(rows: np.ndarray) -> bool:
        return bool(abs(np.exp(1j * np.radians(heading[now][rows])).mean()) < 0.8)

    remedy = f"if another column is the nose's direction, give {option('--column', 'heading_deg=HEADER')}"
    erratic = np.mean(jerk_deg[still] > _ERRATIC_DEG) > (0.5 if step_s < 2 * _LAG_S else 0.7)
    if erratic or (varies(still) and np.mean(along[still] * (speed[still] > 0)) > 0.8):
        text = f"{header} swings about in a hover, so it is taken for the course over ground and left out"
        caution = Caution("heading_is_course", text, remedy)
        return replace(track, heading_deg=None, cautions=(*track.cautions, caution))
    # Some receivers hold their last course while they stand.
    frozen = np.mean(heading[after][still] == heading[before][still]) > 0.9
    if frozen and moving.sum() >= _MIN_ROWS and varies(moving) and np.median(along[moving]) > 0.99:
        text = f"{header} follows the route and freezes in a hover, so it may be the course over ground"
        return replace(track, cautions=(*track.cautions, Caution("heading_doubtful", text, remedy)))
    return track
