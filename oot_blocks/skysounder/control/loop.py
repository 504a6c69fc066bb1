"""The closed loop."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from skysounder.beams import Selection, Sweep, compare
from skysounder.beams.message_bodies import choice_fields, moment, sweep_body, sweep_span_ns
from skysounder.bridge import Message, Publisher, Subscriber
from skysounder.cautions import Caution, WarnOnce, warn
from skysounder.control.backends import Backend, NoLinkError, SimulatorBackend
from skysounder.control.backends.base import level_of
from skysounder.control.decision import Decision
from skysounder.control.logbook import Logbook
from skysounder.control.motion import LiveLink
from skysounder.control.schedule import Schedule
from skysounder.control.triggers import ChangeDetector, Trigger
from skysounder.errors import DeviceError, SkySounderError

EXTERNAL = "external"
"""The method that leaves the choice to a subscriber, such as the Beam Selector block."""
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
    and a link that is merely down, are reported and tried again.
    ``on_decision`` gets each row of decisions.csv. The caller closes the parts.
    """

    backend: Backend
    motion: LiveLink
    schedule: Schedule
    logbook: Logbook
    publisher: Publisher
    subscriber: Subscriber
    stop: threading.Event
    sweep_now: threading.Event
    new_detector: Callable[[], ChangeDetector] = ChangeDetector
    method: str = "model"
    angle_sign: int | None = None
    on_decision: Callable[[dict[str, Any]], None] = lambda _row: None

    def __post_init__(self) -> None:
        self.reasons: Counter[str] = Counter()
        self.failures = 0
        self._decision: Decision | None = None
        self._detectors: dict[str, ChangeDetector] = {}
        self._answer: dict[str, Any] | None = None
        self._states = [peer.state for peer in self.subscriber.peers]
        self._warn = WarnOnce()
        self._hover_fields: dict[str, Any] = {}
        self._deadline_s = math.inf
        self._report_s = self._forecast_s = 0.0
        self._swept = False
        self._failure: SkySounderError | None = None
        self._radios = ThreadPoolExecutor(1, "back end")
        self.publisher.status = lambda: {"backend": self.backend.name, "sweeps": self.reasons.total()}

    def request_sweep(self, text: str = "a sweep was requested") -> None:
        """Sweep as soon as the hold-off allows."""
        self.schedule.raise_trigger(Trigger("request", text))

    def run(self, *, duration_s: float = math.inf, max_sweeps: float = math.inf) -> None:
        started_s = time.monotonic()
        self._deadline_s = started_s + duration_s
        self.publisher.wait_for_subscriber(_GREETING_S)  # so that a waiting flowgraph hears the first sweep
        self._serve(0.0)
        try:
            while not self.stop.is_set() and self.reasons.total() + self.failures < max_sweeps:
                if self.motion.lacks_distance:
                    if time.monotonic() > started_s + _FIRST_FIX_S:
                        self._warn(
                            Caution(
                                "no_positions",
                                "no sweep until the position feed gives the distance",
                                "check the feed, or give --distance-m",
                            )
                        )
                elif trigger := self.schedule.due(time.monotonic()):
                    self._attempt(trigger)
                    continue
                self._report()
                self._serve(_TICK_S)
            if self._failure and not self.reasons:
                raise self._failure
        finally:
            self.backend.cancelled.set()
            self._radios.shutdown()

    def _serve(self, duration_s: float) -> None:
        """Follow the bridge and the feeds. This goes on while the radios are busy."""
        until_s = time.monotonic() + duration_s
        while message := self.subscriber.receive(max(until_s - time.monotonic(), 0.0)):
            self._hear(message)
            if time.monotonic() > until_s + _TICK_S:
                break
        for position in self.motion.poll():
            self.publisher.publish("position", position)
        if self.sweep_now.is_set():
            self.sweep_now.clear()
            self.request_sweep()
        if self.motion.has_settled_anew():
            self.schedule.raise_trigger(Trigger("new_hover", "the drone has settled in a new hover"))
        for index, peer in enumerate(self.subscriber.peers):
            if (state := peer.state) != self._states[index]:
                self._states[index] = state
                self._event("peer", f"the {peer.role or 'publisher'} at {peer.endpoint} is {state}")
                if state == "silent":
                    warn(
                        Caution(
                            "peer_silent",
                            f"{peer.endpoint}: has fallen silent, and the controller carries on without it",
                            "check the flowgraph",
                        )
                    )
        if self.stop.is_set() or time.monotonic() >= self._deadline_s:
            self.stop.set()
            self.backend.cancelled.set()

    def _hear(self, message: Message) -> None:
        body = message.body
        if message.topic == "metrics":
            sender = str(body.get("sender"))[:40]
            if sender not in self._detectors:
                self._detectors = dict(list(self._detectors.items())[1 - _MAX_FLOWGRAPHS :])
                self._detectors[sender] = self.new_detector()
            if trigger := self._detectors[sender].update(body, time.monotonic()):
                self.schedule.raise_trigger(trigger)
        elif message.topic == "event" and body.get("kind") == "sweep_request":
            self.request_sweep()
        elif message.topic == "beam":
            self._answer = body

    def _call(self, job: Callable[..., _T], *arguments: Any) -> _T:
        future = self._radios.submit(job, *arguments)
        while not wait([future], _TICK_S).done:
            self._serve(0.0)
        return future.result()

    def _attempt(self, trigger: Trigger) -> None:
        self._event("trigger", f"sweeping: {trigger.text}", reason=trigger.reason)
        try:
            if (sweep := self._sweep()) is not None:
                self._decide(sweep, trigger)
        except SkySounderError as error:
            if self.stop.is_set() and isinstance(error, DeviceError):
                return
            self._event("failure", str(error), reason=trigger.reason)
            if not (self._swept or isinstance(error, NoLinkError)):
                raise
            warn(_backend_failed(error))
            self.failures, self._failure = self.failures + 1, error
            self.schedule.finished(time.monotonic(), failed=True)
        else:
            self._swept = True
            self.schedule.finished(time.monotonic())

    def _sweep(self) -> Sweep | None:
        started_ns = time.time_ns()
        sweep = self._call(self.backend.sweep)
        if sweep is None:
            self._event("end", "there are no more sweeps to replay")
            self.stop.set()
            return None
        span_ns = (sweep_span_ns(sweep) if self.backend.live else None) or (started_ns, time.time_ns())
        self._serve(0.0)
        while self.motion.awaits_fix(span_ns[1]):
            self._serve(_TICK_S / 2)
        self.backend.simulated = sweep.simulated  # a lab's commands may only be pretending
        sweep = self.motion.located(replace(sweep, sweep_id=self.logbook.next_sweep_id()))
        self.logbook.add_sweep(sweep)
        self._answer = None
        self.publisher.publish("sweep", sweep_body(sweep, *span_ns))
        return sweep

    def _decide(self, sweep: Sweep, trigger: Trigger) -> None:
        if not len(sweep.decoded()):
            raise NoLinkError("no pair of the sweep was decoded; check that the radios face each other")
        link, self._hover_fields = self.motion.link_for(sweep)
        choices = compare(sweep, link, angle_sign=self.angle_sign)
        choice = (
            self._await_choice(sweep, choices["model"]) if self.method == EXTERNAL else choices[self.method]
        )
        self._decision = None  # if the radios refuse, nothing is known of their beams
        self._call(self.backend.set_beams, choice.tx_beam, choice.rx_beam)
        when = moment(time.time_ns())
        self._decision = Decision(sweep, choice, self.backend.noise_dbm)
        self._forecast_s = time.monotonic() + _FORECAST_S
        reading = level_of(sweep, choice.tx_beam, choice.rx_beam)
        levels = self._decision.fields(reading)
        beam = {**when, **choice_fields(choice), "reason": trigger.reason, **levels}
        row = {
            **beam,
            **self._hover_fields,
            **self._compared(choices),
            "backend": self.backend.name,
            "distance": sweep.distance_m,
            "altitude": sweep.altitude_m,
            "frequency_hz": sweep.frequency_hz,
            "pRx": reading.power_dbm,
            "path_loss": reading.path_loss_db,
            "warnings": choice.warnings,
        }
        self.logbook.add("decisions.csv", row)
        self.publisher.publish("beam", beam)
        self._publish_link(levels, "sweep")
        self.reasons[trigger.reason] += 1
        for caution in choice.cautions:
            self._warn(caution)
        self.on_decision(row)

    def _await_choice(self, sweep: Sweep, own: Selection) -> Selection:
        self._swept = True  # the radios work, and the selector may simply not have started yet
        deadline_s = time.monotonic() + ANSWER_S
        while not self.stop.is_set() and time.monotonic() < deadline_s:
            self._serve(_TICK_S)
            answer, self._answer = self._answer, None
            # A new answer need not name its sweep, but a repeated one may be to an earlier sweep.
            if (
                not answer
                or str(answer.get("sweep_id", answer.get("repeat") or sweep.sweep_id)) != sweep.sweep_id
            ):
                continue
            tx, rx = answer.get("tx_beam"), answer.get("rx_beam")
            if not (
                type(tx) is type(rx) is int and tx in sweep.tx_beam.tolist() and rx in sweep.rx_beam.tolist()
            ):
                raise DeviceError("the external selector chose beams that were not swept; check its codebook")
            tx_deg, rx_deg = float(sweep.tx_codebook.azimuth(tx)), float(sweep.rx_codebook.azimuth(rx))
            return replace(own, method=EXTERNAL, tx_beam=tx, rx_beam=rx, tx_deg=tx_deg, rx_deg=rx_deg)
        raise DeviceError(
            f"no beam message answered the sweep in {ANSWER_S:g} s; start the selector's flowgraph"
        )

    def _compared(self, choices: dict[str, Selection]) -> dict[str, Any]:
        """What each selector would have fixed and, where the truth is known, what that costs."""
        fields: dict[str, Any] = {}
        for method, choice in choices.items():
            fields |= {f"{method}_tx_beam": choice.tx_beam, f"{method}_rx_beam": choice.rx_beam}
            if isinstance(self.backend, SimulatorBackend):
                regret_db = self.backend.link.regret_db(choice.tx_beam, choice.rx_beam)
                fields[f"{method}_regret_db"] = abs(round(float(regret_db), 6))
        return fields

    def _report(self) -> None:
        decision = self._decision
        if decision is None or time.monotonic() < self._report_s:
            return
        try:
            reading = self._call(self.backend.measure)
        except SkySounderError as error:
            reading = None
            if not self.stop.is_set():
                self._warn(_backend_failed(error))
        now_s = time.monotonic()
        self._report_s = now_s + REPORT_S
        if now_s >= self._forecast_s:
            self._forecast_s = now_s + _FORECAST_S
            link, self._hover_fields = self.motion.link_for(decision.sweep)
            decision.follow(link)
        if reading is None:
            swept = level_of(decision.sweep, decision.choice.tx_beam, decision.choice.rx_beam)
            self._publish_link(decision.fields(swept), "sweep", new=False)
            return
        self._publish_link(decision.fields(reading), "link")
        loss_db = decision.hover_loss_db(reading)
        self.schedule.watch_link(
            now_s, math.inf if loss_db is None else loss_db, decision.forecast.high_hover_db
        )

    def _publish_link(self, levels: dict[str, Any], source: str, *, new: bool = True) -> None:
        body = {
            "kind": "link",
            **moment(time.time_ns()),
            "measured_from": source,
            **levels,
            **self._hover_fields,
        }
        self.publisher.publish("event", body)
        if new:
            self.logbook.add("link.csv", body)

    def _event(self, kind: str, text: str, **fields: Any) -> None:
        body = {
            "kind": kind,
            **moment(time.time_ns()),
            "text": text,
            "simulated": self.backend.simulated,
            **fields,
        }
        self.logbook.add("events.csv", body)
        self.publisher.publish("event", body)
