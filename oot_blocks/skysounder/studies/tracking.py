"""What `hover-loss --track` adds: the tracker, flown on a log's own hovers or on simulated motion."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from skysounder.cautions import Caution, beyond_range, warn
from skysounder.models.hover import FIXED
from skysounder.models.hover_loss import HoverLink
from skysounder.simulation.tracking import (
    CORRELATION_TIME_S,
    TRIAL_S,
    TrackingLoop,
    TrialMotion,
    gain_over,
    own_correlation_time_s,
    predict_tracking,
    wandered,
)

_TRIALS = (3, 8)
_LEAST_STEPS = 8
_NOTABLE_SHARE = 0.05

Paths = Sequence[tuple[np.ndarray, np.ndarray]]


def _pieces(paths: Paths, loop: TrackingLoop) -> list[TrialMotion]:
    """Equal stretches from all over the hovers, or none if they are too short for this loop."""
    least_s = _LEAST_STEPS / loop.rate_hz
    spans_s = [time_s[-1] - time_s[0] - loop.latency_s for time_s, _ in paths]
    length_s = min(max(TRIAL_S, least_s), max(spans_s, default=0.0), sum(spans_s) / _TRIALS[0] - 1e-6)
    while length_s >= least_s and sum(span_s // length_s for span_s in spans_s if span_s > 0) < _TRIALS[0]:
        length_s *= 0.9
    if length_s < least_s:
        return []
    pieces = []
    for (time_s, motion), span_s in zip(paths, spans_s, strict=True):
        x, y, z, _, pitch, yaw = motion.T
        states = np.column_stack([x, y, z, yaw, 0 * x, pitch, 0 * x])
        count = int(span_s // length_s)
        pieces += [
            TrialMotion(length_s, time_s - time_s[0] - k * span_s / count, states) for k in range(count)
        ]
    return pieces[:: math.ceil(len(pieces) / _TRIALS[1])]


def _share_out_of_reach(link: HoverLink, loop: TrackingLoop) -> float:
    """How much of the time the worse end would have to steer past its outermost beam, for Gaussian motion."""
    reach_deg, shares = loop.sweep.azimuths_deg[-1] + loop.sweep.step_deg / 2, []
    for end in (link.tx, link.rx):
        bearing = NormalDist(end.mounting_deg, max(link.pointing_sigma_deg(end)[0], 1e-9))
        shares.append(1 - bearing.cdf(reach_deg) + bearing.cdf(-reach_deg))
    return max(shares)


def tracking_document(
    link: HoverLink, loop: TrackingLoop, paths: Paths, correlation_time_s: float | None
) -> dict[str, Any]:
    """``paths`` are the transmitter's hovers as `hover_paths` gives them, or none."""
    pieces, rng = _pieces(paths, loop), np.random.default_rng(0)
    with beyond_range():
        simulated = replace(link, tx=replace(link.tx, hover=FIXED)) if pieces else link
    time_s = correlation_time_s or own_correlation_time_s(simulated)
    if time_s is None and (simulated.tx.hover.moves or simulated.rx.hover.moves):
        time_s = CORRELATION_TIME_S
        text = f"what tracking gains rests on an assumed correlation time of {time_s:g} s"
        warn(Caution("correlation_assumed", text, "give --correlation-time-s, or your drone's log"))
    if len(loop.sweep.elevations_deg) > 1:
        text = (
            "the tracker steers in azimuth, so its row, with the best pair at every moment, has no elevations"
        )
        warn(Caution("option_ignored", text, "compare it only with a run without --sweep-elevation-deg"))
    if "readings" not in loop.inputs:
        text = (
            "without readings a tracker cannot learn the angle sign. This gain needs it known, and the wrong "
            "sign is worse than not tracking"
        )
        warn(Caution("angle_sign_unknown", text, "settle it with a slow sweep, or add readings"))
    if (share := _share_out_of_reach(link, loop)) > _NOTABLE_SHARE:
        text = (
            f"the link lies beyond the swept beams {100 * share:.0f} % of the time, where no tracker can "
            "follow it"
        )
        warn(Caution("sweep_edge", text, "widen --sweep-deg, or turn the radio"))
    if pieces:
        others = wandered(simulated, loop, [piece.duration_s for piece in pieces], time_s, rng)
        both = [replace(o, states=o.states + p.at(o.time_s).T) for p, o in zip(pieces, others, strict=True)]
        gain = gain_over(link, loop, both, rng, gaussian=False)
    else:
        options: dict[str, Any] = {"inputs": loop.inputs, "correlation_time_s": time_s, "sweep": loop.sweep}
        gain = predict_tracking(link, loop.rate_hz, loop.latency_s, **options)
    return {
        "rate_hz": loop.rate_hz,
        "latency_s": loop.latency_s,
        "inputs": list(loop.inputs),
        "motion": "log" if pieces else "simulated",
        "correlation_time_s": time_s,
        "gain_db": gain.gain_db,
        **asdict(gain),
    }
