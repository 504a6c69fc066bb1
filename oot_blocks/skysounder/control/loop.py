"""The closed loop."""

import math
import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from skysounder.beams import Selection, Sweep
from skysounder.beams.message_bodies import sweep_span_ns
from skysounder.bridge import Message, Subscriber
from skysounder.cautions import Caution, WarnOnce, warn
from skysounder.control.backends import Backend, NoLinkError, own
from skysounder.control.backends.base import timed
from skysounder.control.clients import EXTERNAL, TRACK, Clients, RefusedPairError, Wish
from skysounder.control.clock import LoopClock
from skysounder.control.decision import Candidates, Decision
from skysounder.control.motion import LiveLink
from skysounder.control.outlet import Outlet
from skysounder.control.reading_check import ReadingCheck
from skysounder.control.schedule import Schedule
from skysounder.control.steering import LinkReading, Pair, Steering
from skysounder.control.tracking import Tracking
from skysounder.control.triggers import ChangeDetector, Trigger
from skysounder.errors import DeviceError, SkySounderError

ANSWER_S = 3.0
REPORT_S = 0.5
_FORECAST_S = 5.0
_TICK_S = 0.05
_GREETING_S = 0.3
_FIRST_FIX_S = 3.0
_MAX_FLOWGRAPHS = 8

_T = TypeVar("_T")


def _backend_failed(error: SkySounderError) -> Caution:
    return Caution("backend_failed", error.cause, error.remedy or "events.csv lists each failed sweep")


@dataclass(kw_only=True)
class Controller:
    """Runs until ``stop`` is set, a limit is reached, or a replay has no more sweeps.

    A fault before the radios have once worked is raised, as it is most likely in the settings. Later ones,
    and a link that is merely down, are reported and tried again. The caller closes the parts.
    """

    backend: Backend
    motion: LiveLink
    schedule: Schedule
    outlet: Outlet
    subscriber: Subscriber
    stop: threading.Event
    sweep_now: threading.Event
    clock: LoopClock = field(default_factory=LoopClock)
    new_detector: Callable[[], ChangeDetector] = ChangeDetector
    method: str = "model"
    angle_sign: int | None = None
    rate_hz: float | None = None
    track: bool = False

    def __post_init__(self) -> None:
        self.reasons: Counter[str] = Counter()
        self.failures = 0
        self._steering = Steering(self.backend, self.clock, self._call, self.rate_hz)
        self._warn = WarnOnce()
        self._readings = ReadingCheck(self._warn)
        self._tracking: Tracking | None = None
        if self.track:
            tell = partial(self.outlet.event, "tracker")
            self._tracking = Tracking(
                self.motion,
                self._steering,
                self.clock,
                aside=self._call,
                tell=tell,
                warn=self._warn,
                angle_sign=self.angle_sign,
            )
        self._candidates: Candidates | None = None
        self._decision: Decision | None = None
        self._detectors: dict[str, ChangeDetector] = {}
        self._clients = Clients(self._warn)
        self._early: dict[str, Any] | None = None  # asked for before the first sweep
        self._wish: Wish | None = None
        self._standing: Wish | None = None
        self._states = [peer.state for peer in self.subscriber.peers]
        self._deadline_s = math.inf
        self._step_s = self._forecast_s = 0.0
        self._swept = self._had_sweep = False
        self._declared_simulated = self.backend.simulated and self.backend.live
        self._failure: SkySounderError | None = None
        self._radios = ThreadPoolExecutor(1, "back end")
        self.outlet.publisher.status = lambda: {
            "backend": self.backend.name,
            "sweeps": self.reasons.total(),
        }

    def request_sweep(self, text: str = "a sweep was requested") -> None:
        """Sweep as soon as the hold-off allows."""
        self.schedule.raise_trigger(Trigger("request", text))

    def run(self, *, duration_s: float = math.inf, max_sweeps: float = math.inf) -> None:
        started_s = self.clock.steady_s()
        self._deadline_s = started_s + duration_s
        # So that a waiting flowgraph hears the first sweep.
        self.outlet.publisher.wait_for_subscriber(_GREETING_S)
        self._serve(0.0)
        try:
            while not self.stop.is_set() and self.reasons.total() + self.failures < max_sweeps:
                if self.motion.lacks_distance:
                    if self.clock.steady_s() > started_s + _FIRST_FIX_S:
                        text = "no sweep until the position feed gives the distance"
                        self._warn(Caution("no_positions", text, "check the feed, or give --distance-m"))
                elif trigger := self.schedule.due(self.clock.steady_s()):
                    self._attempt(trigger)
                    continue
                self._serve(min(self._steer() - self.clock.steady_s(), _TICK_S))
            self._readings.finish()
            if self._tracking:
                self._tracking.doubts.stop_waiting()
            self.outlet.pass_on_cautions()
            if self._failure and not self.reasons:
                raise self._failure
        finally:
            self.backend.cancelled.set()
            self._radios.shutdown()

    # ---- Listening, which goes on while the radios are busy

    def _serve(self, duration_s: float) -> None:
        until_s, wish = self.clock.steady_s() + duration_s, self._wish
        while message := self.subscriber.receive(self.clock.wait_s(until_s)):
            self._hear(message)
            if self._wish is not wish:  # wait no longer, but a newer one may be queued behind it
                until_s = min(until_s, self.clock.steady_s())
            if self.clock.steady_s() > until_s + _TICK_S:
                break
        for position in self.motion.poll():
            self.outlet.publisher.publish("position", position)
        if self.sweep_now.is_set():
            self.sweep_now.clear()
            self.request_sweep()
        if self.motion.has_settled_anew():
            self.schedule.raise_trigger(Trigger("new_hover", "the drone has settled in a new hover"))
        for index, peer in enumerate(self.subscriber.peers):
            if (state := peer.state) != self._states[index]:
                self._states[index] = state
                self.outlet.event("peer", f"the {peer.role or 'publisher'} at {peer.endpoint} is {state}")
                if state == "silent":
                    text = f"{peer.endpoint}: has fallen silent, and the controller carries on without it"
                    warn(Caution("peer_silent", text, "check the flowgraph"))
        self.outlet.pass_on_cautions()
        if self.stop.is_set() or self.clock.steady_s() >= self._deadline_s:
            self.stop.set()
            self.backend.cancelled.set()

    def _hear(self, message: Message) -> None:
        body = message.body
        if message.topic == "metrics":
            sender = str(body.get("sender"))[:40]
            if sender not in self._detectors:
                self._detectors = dict(list(self._detectors.items())[1 - _MAX_FLOWGRAPHS :])
                self._detectors[sender] = self.new_detector()
            if trigger := self._detectors[sender].update(body, self.clock.steady_s()):
                self.schedule.raise_trigger(trigger)
        elif message.topic == "event" and body.get("kind") == "sweep_request":
            self.request_sweep()
        elif message.topic == "beam" and self._candidates:
            self._hear_wish(self._candidates, self._clients.wish(body, self._candidates.sweep))
        elif message.topic == "beam" and body.get("sweep_id") is None:
            self._early = body

    def _hear_wish(self, candidates: Candidates, wish: Wish | None) -> None:
        if wish is None:
            return
        if wish.pair and wish.answers:
            self.outlet.score(candidates, candidates.of_other(wish.method, wish.pair))
        if self.method == EXTERNAL:
            self._wish = wish
        elif not wish.answers:
            text = f"a client ({wish.method}) asks for beams, and they are not its to set"
            self._warn(Caution("beam_refused", text, "run the controller with --method external"))

    def _call(self, method: Callable[..., _T], *arguments: Any) -> _T:
        future = self._radios.submit(own.call, method, *arguments)
        while not wait([future], _TICK_S).done:
            self._serve(0.0)
        return future.result()

    # ---- A sweep, and the pair that follows from it

    def _attempt(self, trigger: Trigger) -> None:
        self.outlet.event("trigger", f"sweeping: {trigger.text}", reason=trigger.reason)
        try:
            if (sweep := self._sweep()) is not None:
                self._choose(sweep, trigger)
        except SkySounderError as error:
            if self.stop.is_set() and isinstance(error, DeviceError):
                return
            if not (self._swept or isinstance(error, NoLinkError)):
                self.outlet.event("failure", str(error), reason=trigger.reason)
                raise
            self._fail(error, trigger.reason)
            self.failures, self._failure = self.failures + 1, error
        else:
            self._swept = True
            self.schedule.finished(self.clock.steady_s())

    def _fail(self, error: SkySounderError, reason: str) -> None:
        self.outlet.event("failure", str(error), reason=reason)
        if not isinstance(error, RefusedPairError):
            warn(_backend_failed(error))
        self.schedule.finished(self.clock.steady_s(), failed=True)

    def _sweep(self) -> Sweep | None:
        started_ns = self.clock.utc_ns()
        sweep = self._call(self.backend.sweep)
        if sweep is None:
            self._end()
            return None
        self._had_sweep = True
        span_ns = started_ns, self.clock.utc_ns()
        if self.backend.live:
            sweep = timed(sweep, *span_ns, source=self.backend.name)
            span_ns = sweep_span_ns(sweep) or span_ns
        self._serve(0.0)
        while self.motion.awaits_fix(span_ns[1]):
            self._serve(_TICK_S / 2)
        # A lab's commands may only be pretending.
        self.backend.simulated = sweep.simulated or self._declared_simulated
        sweep_id = self.outlet.logbook.next_sweep_id()
        sweep = self.motion.located(replace(sweep, sweep_id=sweep_id, simulated=self.backend.simulated))
        self.outlet.sweep(sweep, span_ns)
        return sweep

    def _end(self) -> None:
        text = "the back end's sweep returned None"
        remedy = "return a Sweep, or raise NoLinkError to be asked again"
        if not self._had_sweep:
            raise DeviceError(text, remedy=remedy)
        if self.backend.live and not self.stop.is_set():
            warn(Caution("no_more_sweeps", f"{text}, which ends the run", remedy))
        self.outlet.event("end", "there are no more sweeps to replay")
        self.stop.set()

    def _choose(self, sweep: Sweep, trigger: Trigger) -> None:
        if not len(sweep.decoded()):
            raise NoLinkError("no pair of the sweep was decoded; check that the radios face each other")
        link, self.outlet.hover_fields = self.motion.link_for(sweep)
        angle_sign = (self._tracking or self).angle_sign
        self._candidates = candidates = Candidates(sweep, link, trigger.reason, angle_sign=angle_sign)
        for choice in candidates.choices.values():
            self.outlet.score(candidates, choice)
        if self._early:
            self._hear_wish(candidates, self._clients.wish(self._early, sweep))
            self._early = None
        if self.method == EXTERNAL:
            self._grant(candidates, self._await_wish())
        else:
            self._decide(candidates, self.method)

    def _await_wish(self) -> Wish:
        """A client that steers need not answer each sweep: its last pair stands."""
        self._swept = True  # the radios work, and the selector may simply not have started yet
        standing, self._wish = self._wish or self._standing, None
        deadline_s = self.clock.steady_s() + ANSWER_S
        while not (self._wish or self.stop.is_set()) and self.clock.steady_s() < deadline_s:
            self._serve(_TICK_S)
        wish, self._wish = self._wish or (standing if standing and not standing.answers else None), None
        if wish is None or self.stop.is_set():
            raise DeviceError(f"no beam message answered the sweep in {ANSWER_S:g} s; start the selector")
        return wish

    def _grant(self, candidates: Candidates, wish: Wish) -> None:
        if wish.pair is None:
            raise RefusedPairError
        self._standing = wish
        self.outlet.score(candidates, candidates.of_other(wish.method, wish.pair))
        self._decide(candidates, wish.method, wish.pair)

    def _decide(self, candidates: Candidates, method: str, pair: Pair | None = None) -> None:
        choice = candidates.choices[method] if pair is None else candidates.of_other(method, pair)
        self._decision = None  # if the radios refuse, nothing is known of their beams
        self._steering.forget()
        decision = Decision(candidates, self._settled(candidates, choice), self.backend.noise_dbm)
        if self._tracking and (pair := self._tracking.begin(decision)):
            decision.start_with(self._settled(candidates, candidates.of_other(TRACK, pair)))
        self._steering.set((decision.choice.tx_beam, decision.choice.rx_beam), decision.choice.method)
        self._decision = decision
        self._forecast_s = self.clock.steady_s() + _FORECAST_S
        self.reasons[candidates.reason] += 1
        if self._tracking:
            self._tracking.doubt_choice(decision)
        else:
            for caution in decision.choice.cautions:
                self._warn(caution)
        self.outlet.decision(decision)

    def _settled(self, candidates: Candidates, choice: Selection) -> Selection:
        return candidates.settled(choice, self._call(self.backend.settable, choice.tx_beam, choice.rx_beam))

    # ---- Between sweeps

    def _steer(self) -> float:
        """Do what is due, and return when more will be."""
        try:
            if self._wish and self.clock.steady_s() >= self._steering.next_set_s:
                wish, self._wish = self._wish, None
                self._obey(wish)
            if self._decision and self._due_s() <= self.clock.steady_s():
                self._step(self._decision)
        except SkySounderError as error:
            self._decision = None
            if not self.stop.is_set():
                self._fail(error, "moved")
        step_s = self._due_s() if self._decision else math.inf
        return min(step_s, self._steering.next_set_s if self._wish else math.inf)

    def _due_s(self) -> float:
        return self._steering.clear_s(max(self._step_s, self.clock.steady_s()))

    def _obey(self, wish: Wish) -> None:
        assert self._candidates is not None
        if wish.pair is None:
            return
        if self._decision is None or self._decision.candidates is not self._candidates:
            self._grant(self._candidates, wish)
            self.schedule.cancel_retry()
        else:
            self._standing = wish
            self._move(self._decision, wish.pair, wish.method)

    def _move(self, decision: Decision, pair: Pair, method: str) -> None:
        last, pair = self._steering.last, self._call(self.backend.settable, *pair)
        if last is None or (pair, method) != (last.pair, last.method):
            self.outlet.move(decision, self._steering.set(pair, method))

    def _step(self, decision: Decision) -> None:
        self._step_s = self.clock.steady_s() + (1 / self.rate_hz if self.rate_hz else REPORT_S)
        heard = self._read()
        self.outlet.link(decision, heard)
        heard = self._readings.usable(decision, heard)
        if self._tracking:
            self._follow(self._tracking, decision, heard)
        now_s = self.clock.steady_s()
        if heard is not None:
            loss_db = decision.hover_loss_db(heard.reading)
            self.schedule.watch_link(
                now_s, math.inf if loss_db is None else loss_db, decision.forecast.high_hover_db
            )
        if now_s >= self._forecast_s:
            self._forecast_s = now_s + _FORECAST_S
            link, self.outlet.hover_fields = self.motion.link_for(decision.sweep)
            decision.follow(link)

    def _follow(self, tracking: Tracking, decision: Decision, heard: LinkReading | None) -> None:
        if pair := tracking.step(decision, heard):
            self._move(decision, pair, TRACK)
        elif tracking.refused:
            self._move(decision, (decision.fixed.tx_beam, decision.fixed.rx_beam), decision.fixed.method)
        if trigger := tracking.trigger():
            self.schedule.raise_trigger(trigger)

    def _read(self) -> LinkReading | None:
        try:
            return self._steering.read()
        except SkySounderError as error:
            if not self.stop.is_set():
                self._warn(_backend_failed(error))
            return None
