"""The tracker's Bayesian filter: it starts from a sweep, and takes fixes and readings in any order."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from skysounder.beams._aiming import Lesson
from skysounder.beams._belief import SIGNS, Belief
from skysounder.beams._lobes import Lobe, align
from skysounder.beams._motion_models import CENTRE, LEVEL, ORIGIN, SEEN, SPLIT, STATES, UNSEEN, MotionModels
from skysounder.beams.fit import Motion
from skysounder.beams.selection import fit_centre
from skysounder.beams.sweep import Sweep
from skysounder.models.hover import apparent_sigma_deg
from skysounder.models.hover_loss import HoverLink
from skysounder.tables import NO_TIME
from skysounder.utc import NS_PER_S

MAX_REPLAYED = 64
WEAK_DB = 10.0
_FAST_SWEEP_S = 1.0
_FIX_NOISE_M = 0.02
_WILD_SIGMAS = 6.0
_SEARCHED, _SEARCH_S = 8, 1.5
_SPARSE_S = 0.6  # readings further apart are often weak by motion alone
_HEARD_S = 2.5
_MIX_EVERY_S = 0.45


class SeenAngle(NamedTuple):
    """The angle that a position shows, and what its range and height add to the loss."""

    time_s: float
    angle_deg: float
    loss_db: float


class HeardLevel(NamedTuple):
    """A level, and the steering angles less the ends' yaw, as (ends, signs)."""

    time_s: float
    level_db: float
    aims_deg: np.ndarray


class _State(NamedTuple):
    time_s: float
    belief: Belief
    mixed_s: float
    fix_noise_deg: float
    noise_db: float = 1.0
    fixes: tuple[SeenAngle, ...] = ()
    fix_count: int = 0
    fix_loss_db: float = 0.0
    wild: bool = False
    heard_s: float = -math.inf
    strongest_db: float = -math.inf
    weak: int = 0
    given_up: bool = False
    last_strong: tuple[float, Belief] | None = None


def _is_slow(sweep: Sweep) -> bool:
    times = np.empty(0) if sweep.utc_ns is None else sweep.utc_ns[sweep.utc_ns != NO_TIME]
    return bool(times.size and np.ptp(times) > _FAST_SWEEP_S * NS_PER_S)


class LinkFilter:
    """``sweep`` is usable, and ``plus_chance`` is the prior chance that the angle sign is +1."""

    def __init__(self, sweep: Sweep, link: HoverLink, plus_chance: float) -> None:
        self._sigma_deg = apparent_sigma_deg(max(link.sigma_m[1], _FIX_NOISE_M), link.distance_m)
        self._placed = sweep.displacement_m is not None
        self._models = MotionModels(self._sigma_deg)
        fits = [align(sweep, link, fit_centre(sweep, link, sign)) for sign in (1, -1)]
        best = fits[plus_chance < 0.5]
        self.lobes = Lobe(link.tx.pattern, best.stretches[0]), Lobe(link.rx.pattern, best.stretches[1])
        self.peak_db = best.peak_db if sweep.has_power else None
        self._noise_deg = apparent_sigma_deg(_FIX_NOISE_M, link.distance_m)

        # The two sides start as two stories: the drone is where the sweep found it, or has moved on.
        prior = self._models.prior[:, None] * ([0.01, 0.99] if _is_slow(sweep) else [0.95, 0.05])
        weight = np.array([plus_chance, 1 - plus_chance])[:, None, None] * prior
        mean, cov = np.zeros((*weight.shape, STATES)), np.zeros((*weight.shape, STATES, STATES))
        offsets_deg = np.array([fit.offsets_deg for fit in fits])[:, None, None]
        mean[..., CENTRE], mean[..., SPLIT] = offsets_deg @ [0.5, 0.5], offsets_deg @ [0.5, -0.5]
        mean[..., LEVEL] = self.peak_db or 0.0
        cov += self._models.lasting[:, None]
        # The sweep fixes the sum of the centre and what was unknown of the wander then.
        tie = np.eye(STATES)
        tie[CENTRE, [UNSEEN] if self._placed else [UNSEEN, SEEN]] = -1
        fresh = tie @ cov[:, :, 0] @ tie.T
        cov[:, :, 0], cov[:, :, 1, CENTRE, CENTRE] = fresh, fresh[..., CENTRE, CENTRE]
        width_deg = (self.lobes[0].width_deg + self.lobes[1].width_deg) / 2
        error_deg = width_deg * (0.03 + 0.3 * (1 - best.explained))
        belief = Belief(weight, mean, cov).widened(
            {
                CENTRE: error_deg**2 + self._placed * self._noise_deg**2,
                SPLIT: error_deg**2,
                LEVEL: (1 + 5 * (1 - best.explained)) ** 2 if sweep.has_power else 200.0**2,
            }
        )
        if self._placed:
            swept_deg = float(Motion.of(sweep, link.distance_m).a_deg[sweep.level_db.argmax()])
            there = belief.given_fix(swept_deg, 1.5 * self._noise_deg)
            belief.mean[:, :, 0], belief.cov[:, :, 0] = there.mean[:, :, 0], there.cov[:, :, 0]
        self._first = belief
        self._inputs: list[SeenAngle | HeardLevel] = []
        self._states: list[_State] = []

    def take(self, inputs: list[SeenAngle | HeardLevel]) -> None:
        """File the inputs by time, and redo the filter from the earliest. Those too far back are dropped."""
        first = len(self._inputs)
        for new in sorted(inputs, key=_order):
            if not self._states:
                self._states = [_State(new.time_s, self._first, new.time_s, self._noise_deg)]
            place = bisect.bisect_right(self._inputs, _order(new), key=_order)
            repeated = place and _order(self._inputs[place - 1]) == _order(new) and isinstance(new, SeenAngle)
            if new.time_s >= self._states[0].time_s and not repeated:
                self._inputs.insert(place, new)
                first = min(first, place)
        del self._states[first + 1 :]
        for one in self._inputs[first:]:
            self._states.append(self._next(self._states[-1], one))
        del self._inputs[:-MAX_REPLAYED], self._states[: -MAX_REPLAYED - 1]

    def belief(self, time_s: float | None = None) -> Belief:
        """The belief at a time no earlier than the last input, or else at that input."""
        if not self._states:
            return self._first
        last = self._states[-1]
        return last.belief if time_s is None else last.belief.after(time_s - last.time_s, self._models)

    @property
    def place_loss_db(self) -> float:
        """What the drone's last known range and height add to the loss."""
        return self._states[-1].fix_loss_db if self._states else 0.0

    def lesson(self, lead_s: float) -> Lesson:
        """What a reading would teach of the link so much later."""
        return Lesson(self._states[-1].noise_db if self._states else 1.0, self._models.step(lead_s)[0])

    def _next(self, state: _State, new: SeenAngle | HeardLevel) -> _State:
        belief, mixed_s = state.belief.after(new.time_s - state.time_s, self._models), state.mixed_s
        if new.time_s - mixed_s >= _MIX_EVERY_S:
            belief, mixed_s = belief.mixed(new.time_s - mixed_s, self._models), new.time_s
        state = state._replace(time_s=new.time_s, belief=belief, mixed_s=mixed_s)
        return self._after_fix(state, new) if isinstance(new, SeenAngle) else self._after_reading(state, new)

    def _after_fix(self, state: _State, fix: SeenAngle) -> _State:
        belief, fixes = state.belief, (*state.fixes, fix)
        if not state.fixes and not self._placed and abs(fix.angle_deg) > 3 * self._sigma_deg:
            belief = belief.widened({ORIGIN: 100 * fix.angle_deg**2})  # the feed counts from somewhere else
        noise_deg = _fix_noise_deg(state.fix_noise_deg, fixes, max(1 / (state.fix_count + 2), 0.03))
        sigmas, miss_deg = belief.surprise(fix.angle_deg, state.fix_noise_deg)
        state = state._replace(fixes=fixes[-3:], fix_count=state.fix_count + 1, fix_noise_deg=noise_deg)
        if sigmas > _WILD_SIGMAS:
            if not state.wild:  # one wild fix is a glitch, and two are a jump
                return state._replace(wild=True)
            # Only readings can tell a jump of the feed from one of the drone.
            belief = belief.jumped(miss_deg, 0.5 if fix.time_s - state.heard_s < _HEARD_S else 1e-20)
        belief = belief.given_fix(fix.angle_deg, noise_deg)
        return state._replace(belief=belief, wild=False, fix_loss_db=fix.loss_db)

    def _after_reading(self, state: _State, reading: HeardLevel) -> _State:
        level_db = reading.level_db + state.fix_loss_db
        state = state._replace(strongest_db=max(state.strongest_db, level_db))
        strong = level_db > (state.strongest_db if self.peak_db is None else self.peak_db) - WEAK_DB
        then_s, before = state.last_strong or (state.time_s, state.belief)
        state = state._replace(weak=0 if strong else state.weak + 1, last_strong=(then_s, before))
        if state.weak > _SEARCHED and _SEARCH_S < reading.time_s - then_s < state.weak * _SPARSE_S:
            # A search this long has failed, so the link is blocked. Forget where the weak readings led.
            lost_s = reading.time_s - then_s
            return (
                state
                if state.given_up
                else state._replace(belief=before.after(lost_s, self._models), given_up=True)
            )
        belief, misfit = state.belief.given_reading(level_db, reading.aims_deg, self.lobes, state.noise_db)
        noise_db = min(max(state.noise_db * math.sqrt(1 + 0.02 * (misfit - 0.9)), 0.5), 5.0)
        if strong:
            state = state._replace(last_strong=(reading.time_s, belief), given_up=False)
        return state._replace(belief=belief, noise_db=noise_db, heard_s=reading.time_s)


def _order(one: SeenAngle | HeardLevel) -> tuple[float, bool]:
    return one.time_s, isinstance(one, HeardLevel)


def _fix_noise_deg(noise_deg: float, fixes: tuple[SeenAngle, ...], share: float) -> float:
    """Learn a feed's noise from third differences, which smooth motion leaves small if fixes are frequent."""
    if len(fixes) < 4:
        return noise_deg
    gaps = np.subtract.outer(*2 * [[fix.time_s - fixes[0].time_s for fix in fixes]])
    weights = 1 / (gaps + np.eye(4)).prod(axis=1)
    squared = (weights @ [fix.angle_deg for fix in fixes]) ** 2 / (weights @ weights) / noise_deg**2
    if gaps.max() > 1.0 and squared > 1:
        squared = 1 + (squared - 1) / (1 + 3 * gaps.max())  # it may as well be motion
    return max(noise_deg * math.sqrt(1 + share * (min(squared, 9) - 1)), 0.005)


def turned(beams_deg: np.ndarray, yaw_deg: np.ndarray) -> np.ndarray:
    """Both ends' steering angles less their yaw, as (ends, signs)."""
    return beams_deg[:, None] - yaw_deg[:, None] * SIGNS.ravel()
