"""The policy that moves the beams between sweeps, where the radios are fast enough to gain by it."""

import math
from collections.abc import Callable
from functools import lru_cache

from skysounder.beams import BeamTracker
from skysounder.cautions import Caution
from skysounder.control.clock import LoopClock
from skysounder.control.decision import Decision
from skysounder.control.motion import LiveLink
from skysounder.control.steering import LinkReading, Pair, Steering
from skysounder.control.tracking_doubts import TrackingDoubts
from skysounder.control.triggers import Trigger
from skysounder.models.hover import HoverStatistics
from skysounder.models.hover_loss import End, HoverLink
from skysounder.simulation.tracking import predict_tracking
from skysounder.utc import NS_PER_S

TRACK_HZ = 10.0
FAST_S = 0.25
"""Beams that are no further behind than this, on average, never lose by tracking."""
LEAST_GAIN_DB = 0.5
_LONGEST_PREDICTED_S = 10.0
_STEPS_PER_DELAY = 2
_LEAD_IN_NS = 300_000_000  # so that there is a position to choose the first pair by


def _rounded(value: float) -> float:
    """To the nearest third of an octave, so that one prediction serves many sweeps."""
    return 2 ** (round(3 * math.log2(value)) / 3) if value > 0 else 0.0


@lru_cache(maxsize=64)
def _gain_db(link: HoverLink, rate_hz: float, latency_s: float, inputs: tuple[str, ...]) -> float:
    gain = predict_tracking(link, rate_hz, latency_s, inputs=inputs)
    return gain.gain_db - gain.gain_error_db


def objection(link: HoverLink, rate_hz: float, latency_s: float, inputs: tuple[str, ...]) -> str | None:
    """Why not to track, if there is a reason. For slow radios it simulates, for about a second."""
    if not inputs:
        return "there are neither positions nor readings of the link to track by"
    if (behind_s := latency_s + 0.5 / rate_hz) <= FAST_S:
        return None
    speed = f"at {rate_hz:.2g} Hz with {latency_s:.2g} s of delay"
    if behind_s > _LONGEST_PREDICTED_S:
        return f"{speed} the drone has moved on before the beams do"
    hover = HoverStatistics(*(min(_rounded(sigma_m), 100) for sigma_m in link.sigma_m))
    tx, rx = End(hover, pattern=link.tx.pattern), End(pattern=link.rx.pattern)
    # Steps much shorter than the delay add little to the gain, and much to the simulation.
    rate_hz = min(rate_hz, _STEPS_PER_DELAY / max(latency_s, FAST_S / 2))
    gain_db = _gain_db(
        HoverLink(_rounded(link.distance_m), tx, rx), _rounded(rate_hz), min(_rounded(latency_s), 10), inputs
    )
    if gain_db >= LEAST_GAIN_DB:
        return None
    return f"{speed}, from {' and '.join(inputs)}, tracking would gain under {LEAST_GAIN_DB:g} dB or do harm"


class Tracking:
    """Makes a tracker after each sweep, for the radios' speed as it has been timed, and feeds it.

    ``aside`` runs slow work while the controller goes on listening, and ``tell`` gets each change of state.
    """

    def __init__(
        self,
        motion: LiveLink,
        steering: Steering,
        clock: LoopClock,
        *,
        aside: Callable[..., str | None],
        tell: Callable[[str], None],
        warn: Callable[[Caution], None],
        angle_sign: int | None,
    ) -> None:
        self._motion, self._steering, self._clock = motion, steering, clock
        self._aside, self._tell = aside, tell
        self._given_sign = self.angle_sign = angle_sign
        self._checked, self._has_readings = False, steering.can_read
        self._speed = self._present_speed()
        self._tracker: BeamTracker | None = None
        self._fed_ns = 0
        self._state = ""
        self._warn, self.doubts = warn, TrackingDoubts(warn)

    def begin(self, decision: Decision) -> Pair | None:
        """The first pair after a sweep, or ``None`` to hold the selector's."""
        self._checked = False
        self._sweep, self._frame = self._motion.in_frame(decision.sweep)
        self._start(decision)
        return self._choose(decision, None)

    def doubt_choice(self, decision: Decision) -> None:
        """Give the cautions of a pair that has been set, and then those of its tracker."""
        self.doubts.of_sweep(decision.choice.cautions)
        self._pass_on_doubts(decision)

    def step(self, decision: Decision, heard: LinkReading | None) -> Pair | None:
        """The pair to set now, if any. The first step after a sweep shows what the radios can really do."""
        if not (self._checked or (heard is None and self._steering.awaits_reading)):
            self._checked, self._has_readings = True, heard is not None
            if self._speed != self._present_speed():
                self._start(decision)
        if self._clock.steady_s() < self._steering.next_set_s and self._tracker:
            self._feed(self._tracker, decision, heard)
            return None
        pair = self._choose(decision, heard)
        self._pass_on_doubts(decision)
        return pair

    def trigger(self) -> Trigger | None:
        """The sweep that the tracker asks for."""
        if self._tracker is None or not self._tracker.wants_sweep:
            return None
        lost = self._tracker.state == "lost"
        return Trigger(
            "lost", "the tracker has lost the link" if lost else "the tracker's inputs have stopped"
        )

    @property
    def refused(self) -> bool:
        return self._tracker is None

    def _present_speed(self) -> tuple[float, bool]:
        return _rounded(self._steering.latency_s + 0.5 / self._steering.rate_hz), self._has_readings

    def _start(self, decision: Decision) -> None:
        link, rate_hz, latency_s = decision.candidates.link, self._steering.rate_hz, self._steering.latency_s
        self._speed, self._tracker = self._present_speed(), None
        inputs = ("positions",) * bool(self._frame) + ("readings",) * self._has_readings
        if why := self._aside(objection, link, rate_hz, latency_s, inputs):
            text = f"the sweep's pair is held, because {why}"
            self._note("refused", text)
            self._warn(Caution("tracking_refused", text, self._remedy(inputs)))
            return
        self._fed_ns = decision.swept_ns - _LEAD_IN_NS
        self._tracker = BeamTracker(
            self._sweep,
            link.distance_m,
            latency_s + 0.5 / rate_hz,  # the middle of a pair's time in use
            hover=link.tx.hover,
            pattern=(link.tx.pattern, link.rx.pattern),
            angle_sign=self.angle_sign,
            max_switch_hz=rate_hz,
        )

    def _remedy(self, inputs: tuple[str, ...]) -> str:
        if inputs:
            return "'hover-loss --track' shows what faster radios or more inputs would gain"
        feed = "check that the position feed covers the sweep" if self._motion.has_feed else "give --position"
        return f"have the back end's measure give readings like the sweep's, or {feed}"

    def _pass_on_doubts(self, decision: Decision) -> None:
        if self._tracker is None:
            self.doubts.stop_waiting()
            return
        decision.doubt(self.doubts.of_tracker(self._tracker, decision.choice.cautions, self._has_readings))

    def _choose(self, decision: Decision, heard: LinkReading | None) -> Pair | None:
        if (tracker := self._tracker) is None:
            return None
        self._feed(tracker, decision, heard)
        pair = tracker.choose(self._clock.steady_s())
        if self._checked:
            self._note(tracker.state, f"the tracker is {tracker.state}")
        self._learn_sign(tracker)
        return pair

    def _feed(self, tracker: BeamTracker, decision: Decision, heard: LinkReading | None) -> None:
        now_s, now_ns = self._clock.steady_s(), self._clock.utc_ns()
        for place in self._motion.places_after(self._fed_ns, self._frame):
            time_s, self._fed_ns = now_s - (now_ns - place.host_ns) / NS_PER_S, place.host_ns
            tracker.position(time_s, *place.displacement_m)
            for end, heading_deg in zip(("tx", "rx"), place.headings_deg, strict=True):
                if heading_deg is not None:
                    tracker.attitude(time_s, heading_deg, end=end)
        if heard is not None:
            loss_db = decision.hover_loss_db(heard.reading)
            level_db = math.nan if loss_db is None else decision.choice.fit.peak_db - loss_db
            tracker.reading(heard.time_s, *heard.held.pair, level_db)

    def _learn_sign(self, tracker: BeamTracker) -> None:
        if tracker.state == "lost":  # perhaps through a sign that it had learnt wrongly
            self.angle_sign = self._given_sign
        elif self.angle_sign is None and tracker.sign_confirmed:
            self.angle_sign = tracker.angle_sign
            if self.angle_sign == -1:
                text = "the tracker has found angle sign -1, which is used"
                self._warn(Caution("angle_sign_reversed", text, "keep --angle-sign -1 for this rig"))

    def _note(self, state: str, text: str) -> None:
        if state != self._state:
            self._state = state
            self._tell(text)
