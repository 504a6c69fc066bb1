"""Tell one hover that wanders from several that stand close together.

The default radius cuts a drone on GPS alone into pieces, and pieces hide the drift between them.
"""

from dataclasses import replace

import numpy as np

from skysounder.flight.hovers import Hover, HoverRule, describe_hover, find_hovers
from skysounder.flight.track import Track, without_spikes

WIDER_RADII_M = (1.5, 4.5)
# A piece that the radius cut off fills much of it. A place that was held does not.
_FILLED_SHARE = 0.25
# Wander makes the whole at most this many times as wide as its pieces. A step to a new place makes it wider.
_MOST_WIDENING = 3.0
# A piece that lasts this share of the whole lacks no more than a run-in and a run-out.
_WHOLE_SHARE = 0.8
# A steady pass lasts five of its own correlation times, and a pass out and back seven.
_LEAST_CORRELATION_TIMES = 10
_ARRIVED_MEDIANS = 2.0


def holds(whole: Hover, piece: Hover) -> bool:
    """Whether the middle of ``piece`` falls in the time of ``whole``."""
    return whole.start_utc_ns <= (piece.start_utc_ns + piece.stop_utc_ns) // 2 <= whole.stop_utc_ns


def whole_hovers(
    track: Track, found: list[Hover], other: Track | None = None, rule: HoverRule | None = None
) -> list[Hover]:
    """The hovers ``found`` by ``rule``, with the pieces of each wandering one joined again.

    A radius that the user chose is kept to.
    """
    rule = rule or HoverRule()
    if rule.radius_m != HoverRule.radius_m:
        return found
    hovers, track, other = found, without_spikes(track), None if other is None else without_spikes(other)
    for cut_m, radius_m in zip((rule.radius_m, *WIDER_RADII_M), WIDER_RADII_M, strict=False):
        for wide in find_hovers(track, other, rule=replace(rule, radius_m=radius_m)):
            whole = _after_arrival(track, wide)
            pieces = [hover for hover in hovers if holds(whole, hover)]
            if pieces:
                is_one = _was_cut(whole, pieces, cut_m)
            else:
                is_one = cut_m == rule.radius_m and _keeps_returning(track, whole)
            if is_one and whole.duration_s >= rule.min_duration_s:
                hovers = [*(hover for hover in hovers if hover not in pieces), whole]
    return sorted(hovers, key=lambda hover: hover.start_utc_ns)


def _after_arrival(track: Track, wide: Hover) -> Hover:
    """Without the approach and the departure, of which a wide radius takes in metres."""
    rows = track.between(wide.start_utc_ns, wide.stop_utc_ns)
    place_m = rows.enu_m()
    away_m = np.linalg.norm(place_m - np.median(place_m, axis=0), axis=1)
    near_ns = rows.utc_ns[away_m <= _ARRIVED_MEDIANS * np.median(away_m)]
    return describe_hover(track, int(near_ns[0]), int(near_ns[-1]))


def _rms_m(hovers: list[Hover]) -> float:
    variances_m2 = [np.sum(np.square(hover.sigma_enu_m)) for hover in hovers]
    return float(np.sqrt(np.average(variances_m2, weights=[hover.duration_s for hover in hovers])))


def _was_cut(whole: Hover, pieces: list[Hover], radius_m: float) -> bool:
    if max(piece.duration_s for piece in pieces) >= _WHOLE_SHARE * whole.duration_s:
        return False
    piece_m = _rms_m(pieces)
    return piece_m > _FILLED_SHARE * radius_m and _rms_m([whole]) < _MOST_WIDENING * piece_m


def _keeps_returning(track: Track, whole: Hover) -> bool:
    rows = track.between(whole.start_utc_ns, whole.stop_utc_ns)
    time_s = correlation_time_of([rows.time_s], [rows.enu_m(whole.position)])
    return time_s is not None and whole.duration_s >= _LEAST_CORRELATION_TIMES * time_s


def correlation_time_of(times_s: list[np.ndarray], displacements_m: list[np.ndarray]) -> float | None:
    """The lag in seconds at which the pooled autocorrelation falls to 1/e, or ``None`` if nothing moved."""
    steps_s = np.concatenate([np.diff(time_s) for time_s in times_s])
    if not steps_s.size:
        return None
    step_s = float(steps_s.mean())
    covariance = np.zeros(round(max(time_s[-1] for time_s in times_s) / step_s) + 1)
    for time_s, displacement_m in zip(times_s, displacements_m, strict=True):
        grid_s = step_s * np.arange(round(time_s[-1] / step_s) + 1)
        even = np.array([np.interp(grid_s, time_s, axis) for axis in displacement_m.T])
        power = np.abs(np.fft.rfft(even, 2 * len(grid_s))) ** 2
        covariance[: len(grid_s)] += np.fft.irfft(power.sum(axis=0))[: len(grid_s)]
    below = np.flatnonzero(covariance < covariance[0] / np.e)
    if covariance[0] < 1e-10 * len(steps_s) or not below.size:
        return None
    before, after = covariance[below[0] - 1 : below[0] + 1]
    return float(step_s * (below[0] - 1 + (before - covariance[0] / np.e) / (before - after)))
