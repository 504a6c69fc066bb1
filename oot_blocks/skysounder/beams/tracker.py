"""Move the beams with the drone between sweeps."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skysounder.beams._aiming import Aiming
from skysounder.beams._feed_origin import FeedOrigin
from skysounder.beams._link_filter import WEAK_DB, HeardLevel, LinkFilter, SeenAngle, turned
from skysounder.beams._yaw import Yaw
from skysounder.beams.selection import select, usable
from skysounder.beams.sweep import MAX_DISPLACEMENT_M, MAX_LEVEL_DB, Sweep
from skysounder.cautions import Caution
from skysounder.checks import finite_number, one_each, one_of, within
from skysounder.errors import InputError
from skysounder.models.hover import GPS, PRESETS, HoverStatistics
from skysounder.models.hover_loss import End, HoverLink
from skysounder.models.patterns import SOUNDER, Pattern

MAX_WAITING = 4096
MAX_TIME_S = 1e11
STALE_S = 1.0
STALE_INTERVALS = 2.5
OLDEST_S = 5.0
LOST_S = 3.0
LOST_READINGS = 5
_ENDS = ("tx", "rx")
_SURE = 0.995
_READINGS_DUE_S = 2.0

_FAR = Caution(
    "far_from_centre",
    "the positions are much further from the centre of the hover than the drone wanders",
    "check that the positions are relative to that centre",
)
_NO_DISTANCE = Caution(
    "distance_assumed", "positions are turned into angles at an assumed 6 m", "give the link's distance"
)
_NO_SIGN = Caution(
    "angle_sign_unknown",
    "positions alone cannot confirm the angle sign, and the wrong one is worse than not tracking",
    "check the sign once on a slow sweep, and then set --angle-sign",
)
_NOT_PLACED = Caution(
    "no_positions",
    "the sweep has no positions and no readings follow, so the drone is taken not to have moved until its "
    "first fix",
    "give positions with the sweep, or readings after it",
)


class _Heard(NamedTuple):
    time_s: float
    beams_deg: np.ndarray
    power_dbm: float


def _number(name: str, value: float | None, limit: float) -> float:
    """``value`` as a float; NaN if it is missing or beyond ``limit``, as a feed's placeholders are."""
    try:
        number = math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is {value!r:.40}; give a number, or NaN") from None
    return number if abs(number) <= limit else math.nan


def _one_within(name: str, value: float, low: float, high: float, unit: str) -> float:
    return finite_number(name, within(name, value, low, high, unit))


def _statistics(hover: HoverStatistics | str) -> HoverStatistics:
    if isinstance(hover, HoverStatistics):
        return hover
    if isinstance(hover, str) and hover.lower() in PRESETS:
        return PRESETS[hover.lower()]
    raise InputError(f"the hover is {hover!r:.40}; give {', '.join(PRESETS)} or a HoverStatistics")


class _Pace:
    """When one kind of input last came, and how often it comes."""

    def __init__(self) -> None:
        self._newest_s, self._came_s = -math.inf, -math.inf
        self._gaps_s: deque[float] = deque(maxlen=5)

    def note(self, time_s: float, now_s: float) -> None:
        if time_s > max(self._newest_s, now_s - OLDEST_S):
            if -math.inf < self._came_s < now_s:
                self._gaps_s.append(now_s - self._came_s)
            self._newest_s, self._came_s = time_s, now_s

    @property
    def usual_s(self) -> float:
        return sorted(self._gaps_s)[(len(self._gaps_s) - 1) // 2] if self._gaps_s else STALE_S

    def overdue_s(self, now_s: float) -> float:
        return now_s - self._came_s - max(STALE_S, STALE_INTERVALS * self.usual_s)


class BeamTracker:
    """Follows a link's azimuth after a sweep, from positions, attitude and the link's own power readings.

    Give it whatever you have, and call `choose` at each step. A Bayesian filter learns how the drone moves,
    the noise of each input, the angle sign, and the drift that the feed does not show. While readings come,
    it tries a neighbouring beam when that teaches more than it costs. It has not run on hardware.

    All times are seconds on one clock, with any origin. Inputs may be late, out of order or missing, and one
    with a NaN is skipped. Tracking is taken to start soon after the sweep. After a new sweep, make a new
    tracker and pass on `angle_sign` if `sign_confirmed`. Use it from one thread.

    Parameters
    ----------
    sweep : Sweep
        As for `select`, with or without positions. Only its beams are chosen, at the elevations of its
        strongest pair. Without positions it must be fast, or readings must follow.
    distance_m : float, optional
        The link's length, from 0.01 to 1e6. By default the sweep's, or else 6.
    latency_s : float
        From a call of `choose` until its pair is in use, from 0 to 60.
    hover : HoverStatistics or str
        Roughly how far the ends move against each other, or a preset: ``gps``, ``rtk`` or ``fixed``.
        By default ``gps``.
    pattern : Pattern or (Pattern, Pattern)
        The beam of both ends, or of each. Its width is fitted to the sweep, from half to eight times its own.
    angle_sign : {1, -1}, optional
        As for `select`. By default it is learnt from the sweep and the readings, starting from +1.
    max_switch_hz : float
        The pair changes at most this often, from 0.001 to 1e6. One change may come 5 % early.

    Attributes
    ----------
    fixed_pair : (int, int)
        The pair that `select` would fix.
    cautions : tuple of Caution
        The reasons to doubt the sweep, and then the inputs. It grows while tracking, by one of each code.

    Raises
    ------
    InputError
        If a value is out of range, or no pair of the sweep was decoded.

    Examples
    --------
    The drone slides 0.3 m to its right, which is 2.9 degrees at 6 m, and both ends follow.

    >>> from skysounder.simulation.sweep import SimulatedLink
    >>> sweep = SimulatedLink(HoverLink(6, End()), offsets_deg=(0, 0)).sweep(0.0)
    >>> tracker = BeamTracker(sweep, distance_m=6, latency_s=0.1)
    >>> for step in range(31):
    ...     tracker.position(step / 10, 0.0, step / 100, 0.0)
    ...     pair = tracker.choose(step / 10)
    >>> sweep.tx_codebook.azimuth(pair).tolist(), tracker.state
    ([2.8, 2.8], 'tracking')
    """

    def __init__(
        self,
        sweep: Sweep,
        distance_m: float | None = None,
        latency_s: float = 0.1,
        *,
        hover: HoverStatistics | str = GPS,
        pattern: Pattern | tuple[Pattern, Pattern] = SOUNDER,
        angle_sign: int | None = None,
        max_switch_hz: float = 10.0,
    ) -> None:
        if not isinstance(sweep, Sweep):
            raise InputError(
                f"the sweep is a {type(sweep).__name__}; give one Sweep, such as read_sweeps(path)[-1]"
            )
        hover = _statistics(hover)
        self._latency_s = _one_within("the latency", latency_s, 0, 60, "s")
        self._dwell_s = 1 / _one_within("the switching rate", max_switch_hz, 1e-3, 1e6, "Hz")
        tx, rx = one_each("the pattern", pattern, 2, "end")
        if not (isinstance(tx, Pattern) and isinstance(rx, Pattern)):
            raise InputError(f"the pattern is {pattern!r:.40}; give a Pattern, as read_pattern makes one")
        self._distance_assumed = distance_m is None and not sweep.distance_m
        distance_m = (
            (sweep.distance_m or 6.0) if distance_m is None else finite_number("the distance", distance_m)
        )
        self._link = HoverLink(distance_m, End(hover, pattern=tx), End(pattern=rx))
        if usable(sweep, []).displacement_m is None:  # too few are known
            sweep = replace(sweep, displacement_m=None)
        self._origin = FeedOrigin(sweep, self._link)
        sweep = self._origin.sweep
        chosen = select(sweep, self._link, angle_sign=angle_sign)
        self.fixed_pair = self._pair = chosen.tx_beam, chosen.rx_beam
        # The others concern a fixed pair, or what the tracker goes on to learn.
        passed = ("no_positions", "pair_not_decoded", "angle_sign_unknown")
        self.cautions: tuple[Caution, ...] = tuple(c for c in chosen.cautions if c.code not in passed)
        sure = 1 - 1e-6 if angle_sign else 0.999 if chosen.fit.sign_check == "confirmed" else 0.9
        self._filter = LinkFilter(usable(sweep, []), self._link, 0.5 + chosen.fit.angle_sign * (sure - 0.5))
        self._aiming = Aiming(sweep, self._pair, self._filter.lobes)
        self._codebooks = sweep.tx_codebook, sweep.rx_codebook
        self._yaws = Yaw(), Yaw()
        self._waiting: deque[SeenAngle | _Heard] = deque(maxlen=MAX_WAITING)
        self._fixes, self._readings, self._attitudes = _Pace(), _Pace(), _Pace()
        self._recent: deque[tuple[float, float]] = deque(maxlen=MAX_WAITING)
        self._strongest_dbm = -math.inf
        self._now_s = self._switched_s = -math.inf
        self._fresh_s = self._first_fix_s = math.inf
        self._state = "stale"

    def position(self, time_s: float, x_m: float, y_m: float, z_m: float) -> None:
        """Take a position fix.

        Parameters
        ----------
        time_s : float
            When the drone was there, not when the fix arrived.
        x_m, y_m, z_m : float
            As in ``Sweep.displacement_m``, and from the same centre as the sweep's: x away from the other
            end, y to the right when facing it, and z up. If only x or z is NaN, it is taken as 0. An axis
            that starts far from 0, as an altitude does, is counted from there, with a caution.
        """
        time_s = _number("the time", time_s, MAX_TIME_S)
        x_m, y_m, z_m = (_number("a position", value, MAX_DISPLACEMENT_M) for value in (x_m, y_m, z_m))
        if not math.isnan(time_s + y_m):
            x_m, y_m, z_m = np.nan_to_num(self._origin.centred_m(np.array([x_m, y_m, z_m]))).tolist()
            link = self._link
            along_m = max(link.distance_m + x_m, link.distance_m / 10)
            a_deg, e_deg = (math.degrees(math.atan2(value, along_m)) for value in (y_m, z_m))
            loss_db = link.tx.pattern.elevation(e_deg) + link.rx.pattern.elevation(e_deg)
            loss_db += link.range_loss_db(along_m - link.distance_m)
            self._waiting.append(SeenAngle(time_s, a_deg, float(loss_db)))

    def attitude(self, time_s: float, yaw_deg: float, *, end: str = "tx") -> None:
        """Take an end's yaw. Pitch and roll are not needed, as the beams are steered in azimuth.

        Parameters
        ----------
        time_s : float
            When it was measured.
        yaw_deg : float
            Clockwise from above, within +-720; a compass heading will do. The first is taken as the yaw
            during the sweep.
        end : {"tx", "rx"}
            Whose it is.
        """
        one_of("the end", end, _ENDS)
        time_s, yaw_deg = _number("the time", time_s, MAX_TIME_S), _number("the yaw", yaw_deg, 720)
        if not math.isnan(time_s + yaw_deg):
            self._yaws[_ENDS.index(end)].add(time_s, yaw_deg)

    def reading(self, time_s: float, tx_beam: int, rx_beam: int, power_dbm: float) -> None:
        """Take a reading of the link's power.

        Parameters
        ----------
        time_s : float
            When it was measured.
        tx_beam, rx_beam : int
            The pair that was in use then, whoever chose it.
        power_dbm : float
            On the scale of the sweep's powers, or on any fixed scale if the sweep has only losses. NaN means
            that nothing was decoded, which counts towards being lost.

        Raises
        ------
        InputError
            If a beam is not in the sweep's codebook.
        """
        time_s, power_dbm = (
            _number("the time", time_s, MAX_TIME_S),
            _number("the power", power_dbm, MAX_LEVEL_DB),
        )
        if not math.isnan(
            time_s + _number("a beam", tx_beam, math.inf) + _number("a beam", rx_beam, math.inf)
        ):
            beams_deg = np.array([self._codebooks[0].azimuth(tx_beam), self._codebooks[1].azimuth(rx_beam)])
            self._waiting.append(_Heard(time_s, beams_deg, power_dbm))

    def choose(self, time_s: float) -> tuple[int, int]:
        """The pair to use ``latency_s`` from now. It also brings `state` up to date.

        Parameters
        ----------
        time_s : float
            Now. An earlier time than the last call's counts as that call's.

        Returns
        -------
        (int, int)
            The transmit and the receive beam. While the inputs are stale it is the last pair.

        Raises
        ------
        InputError
            If the time is not finite.
        """
        self._now_s = now_s = max(finite_number("the time", time_s), self._now_s)
        self._digest(now_s)
        self._doubt_positions(now_s)
        fresh = min(pace.overdue_s(now_s) for pace in (self._fixes, self._readings, self._attitudes)) <= 0
        self._fresh_s = now_s if fresh else min(self._fresh_s, now_s)
        self._state = "lost" if self._is_lost(now_s) else "tracking" if fresh else "stale"
        # A loop that runs at the limit must not miss every other step through its jitter.
        if fresh and now_s - self._switched_s >= 0.95 * self._dwell_s:
            then_s = now_s + self._latency_s
            probing = self._readings.overdue_s(now_s) <= 0
            pair = self._aiming.best(
                self._filter.belief(then_s),
                self._yaw_deg(then_s),
                self._pair,
                self._filter.lesson(round(self._latency_s + self._readings.usual_s / 2, 2))
                if probing
                else None,
            )
            if pair != self._pair:
                self._pair, self._switched_s = pair, max(now_s, self._switched_s + self._dwell_s)
        return self._pair

    @property
    def state(self) -> str:
        """As of the last `choose`: ``"tracking"``, ``"stale"`` or ``"lost"``.

        It is stale when nothing new has come for 1 s, or for 2.5 of that input's usual intervals if longer.
        It is lost when four in five readings of the last 3 s were undecoded or 10 dB below the sweep's peak.
        """
        return self._state

    @property
    def wants_sweep(self) -> bool:
        """Whether it is lost, or has been stale for 5 s, by when the drone has left the held pair."""
        return self._state == "lost" or self._now_s - self._fresh_s > OLDEST_S

    @property
    def angle_sign(self) -> int:
        """The likelier angle sign, +1 or -1."""
        return 1 if self._filter.belief().weight[0].sum() >= 0.5 else -1

    @property
    def sign_confirmed(self) -> bool:
        """Whether `angle_sign` was given or is beyond doubt. Positions alone cannot show it."""
        return bool(self._filter.belief().weight.sum(axis=(1, 2)).max() > _SURE)

    def _yaw_deg(self, time_s: float) -> np.ndarray:
        return np.array([yaw.at(time_s) for yaw in self._yaws])

    def _digest(self, now_s: float) -> None:
        """Hand the filter what is due. An input from the future waits, so a wild time stamp does no harm."""
        due_s = now_s + max(self._latency_s, 0.01)
        due = [one for one in self._waiting if one.time_s <= due_s]
        early = [one for one in self._waiting if due_s < one.time_s <= now_s + 60]
        self._waiting = deque(early, maxlen=MAX_WAITING)
        for yaw in self._yaws:
            self._attitudes.note(yaw.settle(due_s), now_s)
        inputs: list[SeenAngle | HeardLevel] = []
        for one in due:
            if isinstance(one, SeenAngle):
                self._fixes.note(one.time_s, now_s)
                self._first_fix_s = min(self._first_fix_s, now_s)
                inputs.append(one)
                continue
            self._recent.append((now_s, one.power_dbm + self._filter.place_loss_db))
            if not math.isnan(one.power_dbm):
                self._readings.note(one.time_s, now_s)
                self._strongest_dbm = max(self._strongest_dbm, one.power_dbm)
                aims_deg = turned(one.beams_deg, self._yaw_deg(one.time_s))
                inputs.append(HeardLevel(one.time_s, one.power_dbm, aims_deg))
        self._filter.take(inputs)

    def _doubt_positions(self, now_s: float) -> None:
        alone = now_s - self._first_fix_s >= _READINGS_DUE_S and self._strongest_dbm == -math.inf
        for caution, holds in (
            (_FAR, self._origin.far),
            (_NO_DISTANCE, self._distance_assumed and self._first_fix_s <= now_s),
            (_NO_SIGN, alone and not self.sign_confirmed),
            (_NOT_PLACED, alone and self._origin.sweep.displacement_m is None),
        ):
            if holds and all(known.code != caution.code for known in self.cautions):
                self.cautions += (caution,)

    def _is_lost(self, now_s: float) -> bool:
        recent = self._recent
        while len(recent) > LOST_READINGS and recent[1][0] <= now_s - LOST_S:
            recent.popleft()
        if len(recent) < LOST_READINGS or recent[0][0] > now_s - LOST_S or recent[-1][0] < now_s - OLDEST_S:
            return False
        peak_dbm = self._strongest_dbm if self._filter.peak_db is None else self._filter.peak_db
        return 5 * sum(power_dbm > peak_dbm - WEAK_DB for _, power_dbm in recent) <= len(recent)
