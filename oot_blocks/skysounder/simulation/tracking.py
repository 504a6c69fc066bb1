"""What tracking would gain over a fixed pair, found by flying the tracker on a simulated link."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skysounder.beams import BeamTracker, Codebook, Sweep
from skysounder.cautions import beyond_range
from skysounder.checks import listed, one_of, whole, within
from skysounder.errors import InputError
from skysounder.models.hover import HoverStatistics
from skysounder.models.hover_loss import BeamPair, HoverLink, SweptPair, mean_loss
from skysounder.simulation.wander import SmoothWander

__all__ = ["TrackingGain", "predict_tracking"]

INPUTS = ("positions", "readings", "attitude")
CORRELATION_TIME_S = 5.0
NOISE_DB = 1.0
POSITION_NOISE_M = 0.02
YAW_NOISE_DEG = 0.05
TRIAL_S = 30.0
_LEAST_STEPS = 60
_SCORED_HZ = 20.0
_SWEPT_AROUND = 10


@dataclass(frozen=True)
class TrackingGain:
    """Mean hover losses of one simulated link.

    Attributes
    ----------
    tracked_db, fixed_db, oracle_db : float
        With the tracker, with the best fixed pair, and with the best pair at every moment.
    gain_error_db : float
        The standard error of `gain_db`, from the spread of the trials.
    switches_per_s : float
        How often the tracker changed the pair.
    """

    tracked_db: float
    fixed_db: float
    oracle_db: float
    gain_error_db: float
    switches_per_s: float

    @property
    def gain_db(self) -> float:
        """``fixed_db`` less ``tracked_db``. Where it is negative, tracking does harm."""
        return self.fixed_db - self.tracked_db


@dataclass(frozen=True)
class TrackingLoop:
    """How the tracker is run; see `predict_tracking`."""

    rate_hz: float
    latency_s: float
    inputs: Collection[str]
    sweep: SweptPair

    def __post_init__(self) -> None:
        within("the tracking rate", self.rate_hz, 0.01, 100, "Hz")
        within("the latency", self.latency_s, 0, 10, "s")
        for name in self.inputs:
            one_of("a tracker's input", name, INPUTS)
        if not self.inputs:
            raise InputError(f"the tracker has no input; give some of {', '.join(INPUTS)}")

    def times_s(self, duration_s: float) -> tuple[np.ndarray, np.ndarray]:
        """The steps, and for each the moments that stand for the time in which its pair is used."""
        steps_s = np.arange(max(int(duration_s * self.rate_hz), 1)) / self.rate_hz
        count = min(math.ceil(_SCORED_HZ / self.rate_hz), 20)
        return steps_s, steps_s[:, None] + self.latency_s + (np.arange(count) + 0.5) / count / self.rate_hz


@dataclass(frozen=True)
class TrialMotion:
    """A trial's motion. ``states`` is (times, 7): x, y, z, both ends' yaws and both ends' pitches."""

    duration_s: float
    time_s: np.ndarray
    states: np.ndarray

    def at(self, time_s: np.ndarray) -> np.ndarray:
        """The seven, each in the shape of ``time_s``."""
        return np.array([np.interp(time_s, self.time_s, state) for state in self.states.T])


def own_correlation_time_s(link: HoverLink) -> float | None:
    """That of the quicker end, if either's is known."""
    return min(filter(None, (end.hover.correlation_time_s for end in (link.tx, link.rx))), default=None)


def wandered(
    link: HoverLink,
    loop: TrackingLoop,
    durations_s: Sequence[float],
    time_s: float | None,
    rng: np.random.Generator,
) -> list[TrialMotion]:
    """Smooth motions that have the link's deviations exactly, when they are taken together."""
    tx, rx = link.tx.hover, link.rx.hover
    time_s = time_s or own_correlation_time_s(link)
    time_s = float(within("the correlation time", time_s or CORRELATION_TIME_S, 1e-3, 1e6, "s"))
    times = [np.unique(np.concatenate([t.ravel() for t in loop.times_s(each_s)])) for each_s in durations_s]
    paths = [SmoothWander(np.ones(7), time_s, rng).at(each) for each in times]
    sigmas = [*link.sigma_m, tx.sigma_yaw_deg, rx.sigma_yaw_deg, tx.sigma_pitch_deg, rx.sigma_pitch_deg]
    scale = sigmas / np.sqrt(np.mean(np.concatenate(paths) ** 2, axis=0))
    return list(map(TrialMotion, durations_s, times, [path * scale for path in paths]))


def _losses(link: HoverLink, beams_deg: np.ndarray, states: np.ndarray) -> Callable[..., np.ndarray]:
    """The hover loss by the two beams' indices and the places in ``states``."""

    def loss_db(tx: np.ndarray | int, rx: np.ndarray | int, when: object = ...) -> np.ndarray:
        x, y, z, *turns = (state[when] for state in states)
        yaws, pitches = (turns[0], turns[1]), (turns[2], turns[3])
        return link.hover_loss_db(
            beams_deg[tx], beams_deg[rx], x_m=x, y_m=y, z_m=z, yaw_deg=yaws, pitch_deg=pitches
        )

    return loss_db


def _sweep(link: HoverLink, loop: TrackingLoop, states: np.ndarray, rng: np.random.Generator) -> Sweep:
    """A fast sweep. Of a large codebook it takes the pairs near alignment, and a cross through them."""
    beams_deg = loop.sweep.azimuths_deg
    tx_far, rx_far = (
        np.abs(np.arange(beams_deg.size) - np.abs(beams_deg - end.mounting_deg).argmin())
        for end in (link.tx, link.rx)
    )
    near = np.maximum.outer(tx_far, rx_far) <= _SWEPT_AROUND
    tx, rx = np.nonzero(near | (np.minimum.outer(tx_far, rx_far) == 0))
    codebook = Codebook("simulated", np.arange(beams_deg.size), beams_deg)
    placed = "positions" in loop.inputs
    return Sweep(
        tx,
        rx,
        power_dbm=NOISE_DB * rng.normal(size=tx.size) - _losses(link, beams_deg, states)(tx, rx, 0),
        displacement_m=states[:3, 0] + POSITION_NOISE_M * rng.normal(size=3) if placed else None,
        tx_codebook=codebook,
        rx_codebook=codebook,
        simulated=True,
    )


def _tracked(link: HoverLink, loop: TrackingLoop, flown: TrialMotion, rng: np.random.Generator) -> np.ndarray:
    """The pair that the tracker chooses at each step."""
    steps_s, _ = loop.times_s(flown.duration_s)
    states = flown.at(steps_s)
    loss_db = _losses(link, loop.sweep.azimuths_deg, states)
    tracker = BeamTracker(
        _sweep(link, loop, states, rng),
        link.distance_m,
        loop.latency_s + 0.5 / loop.rate_hz,  # the middle of the pair's time in use
        hover=HoverStatistics(*np.minimum(link.sigma_m, 100)),
        pattern=(link.tx.pattern, link.rx.pattern),
        max_switch_hz=loop.rate_hz,
    )
    lag = max(math.ceil(loop.latency_s * loop.rate_hz - 1e-9), 1)
    pairs: list[tuple[int, int]] = []
    for step, now_s in enumerate(steps_s):
        if "positions" in loop.inputs:
            tracker.position(now_s, *(states[:3, step] + POSITION_NOISE_M * rng.normal(size=3)))
        if "attitude" in loop.inputs:
            for name, end, yaw_deg in zip(("tx", "rx"), (link.tx, link.rx), states[3:5, step], strict=True):
                if end.hover.sigma_yaw_deg > YAW_NOISE_DEG * 2:
                    tracker.attitude(now_s, yaw_deg + YAW_NOISE_DEG * rng.normal(), end=name)
        if "readings" in loop.inputs and step >= lag:
            tracker.reading(now_s, *pairs[-lag], NOISE_DB * rng.normal() - float(loss_db(*pairs[-lag], step)))
        pairs.append(tracker.choose(now_s))
    return np.array(pairs)


def _trials(
    link: HoverLink, loop: TrackingLoop, motions: list[TrialMotion], rng: np.random.Generator
) -> Iterator[list]:
    beams_deg = loop.sweep.azimuths_deg
    every = np.arange(beams_deg.size)[:, None]
    count = len(motions)
    stride = next(n for n in range(3, count + 3) if math.gcd(n, count) == 1)  # so that it meets every share
    for trial, flown in enumerate(motions):
        # Nobody mounts an array on a beam's centre, so the trials share out the step between two beams.
        shares = (np.array([trial, stride * trial + 1]) + count // 2) % count
        shifts_deg = loop.sweep.step_deg * ((shares + 0.5) / count - 0.5)
        tx, rx = (
            replace(end, mounting_deg=float(np.clip(end.mounting_deg + shift_deg, -180, 180)))
            for end, shift_deg in zip((link.tx, link.rx), shifts_deg, strict=True)
        )
        mounted = replace(link, tx=tx, rx=rx)
        pairs = _tracked(mounted, loop, flown, rng)
        used_s = loop.times_s(flown.duration_s)[1]
        loss_db = _losses(mounted, beams_deg, flown.at(used_s.ravel()))
        fixed = [int(mounted.mean_pattern_loss_db(end, beams_deg).argmin()) for end in (tx, rx)]
        yield [
            loss_db(*np.repeat(pairs, used_s.shape[1], axis=0).T).mean(),
            loss_db(*fixed).mean(),
            mean_loss(mounted, BeamPair(*beams_deg[fixed])).hover_db,
            loss_db(loss_db(every, 0).argmin(axis=0), loss_db(0, every).argmin(axis=0)).mean(),
            np.diff(pairs, axis=0).any(axis=1).sum() * loop.rate_hz / len(pairs),
        ]


def gain_over(
    link: HoverLink,
    loop: TrackingLoop,
    motions: list[TrialMotion],
    rng: np.random.Generator,
    *,
    gaussian: bool,
) -> TrackingGain:
    """Fly three or more motions of about one length, each after a sweep of its own.

    If they are ``gaussian``, the fixed pair's loss is known exactly, and its luck in the trials is taken out.
    """
    with beyond_range():  # said once already, for the link itself
        tracked, fixed, exact, oracle, switches = np.array(list(_trials(link, loop, motions, rng))).T
    if gaussian:
        shared = np.cov(tracked, fixed - exact)
        tracked -= np.clip(shared[0, 1] / (shared[1, 1] + 1e-12), 0, 1) * (fixed - exact)
        fixed = exact
    error_db = (fixed - tracked).std(ddof=1 + gaussian) / math.sqrt(len(motions))
    means = max(tracked.mean(), oracle.mean()), max(fixed.mean(), oracle.mean()), oracle.mean()
    return TrackingGain(*map(float, (*means, error_db, switches.mean())))


def predict_tracking(
    link: HoverLink,
    rate_hz: float = 10.0,
    latency_s: float = 0.1,
    *,
    inputs: str | Sequence[str] = INPUTS,
    correlation_time_s: float | None = None,
    sweep: SweptPair | None = None,
    trials: int = 8,
    seed: int = 0,
) -> TrackingGain:
    """What a `BeamTracker` gains over the best fixed pair, at a given rate and delay.

    Each trial is a fast sweep and then 30 s, or 60 steps if longer, of smooth motion. Readings have 1 dB of
    noise, and positions 2 cm and no drift. The angle sign is +1. A step takes about 2 ms to simulate.

    Parameters
    ----------
    link : HoverLink
        The distance, and each end's motion and pattern. The trials move its mounting angles by up to half
        a step between beams.
    rate_hz : float
        How often the inputs come and the pair may change, from 0.01 to 100.
    latency_s : float
        From an input's measurement until the pair that it led to is in use, from 0 to 10.
    inputs : sequence of {"positions", "readings", "attitude"}
        What the tracker is given.
    correlation_time_s : float, optional
        In which the motion's correlation falls to 1/e. By default the link's own, or else an assumed 5 s.
    sweep : models.hover_loss.SweptPair, optional
        The beams in azimuth: by default within 14 degrees, in steps of 1.4.
    trials : int
        From 3 to 1000.
    seed : int
        Of the motion and the noise.

    Returns
    -------
    TrackingGain
        Simulated mean losses.

    Raises
    ------
    InputError
        If a value is out of range, or an input is unknown.
    """
    loop, rng = (
        TrackingLoop(rate_hz, latency_s, listed(inputs), sweep or SweptPair()),
        np.random.default_rng(seed),
    )
    durations_s = [max(TRIAL_S, _LEAST_STEPS / rate_hz)] * whole("the number of trials", trials, 3, 1000)
    return gain_over(
        link, loop, wandered(link, loop, durations_s, correlation_time_s, rng), rng, gaussian=True
    )
