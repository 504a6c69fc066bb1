"""What the controller tells: the rows of its tables, and its messages on the bridge."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from skysounder.beams import Selection, Sweep
from skysounder.beams.message_bodies import choice_fields, moment, sweep_body
from skysounder.bridge import Publisher
from skysounder.cautions import Caution
from skysounder.control.backends import Backend, SimulatorBackend
from skysounder.control.backends.base import level_of
from skysounder.control.clock import LoopClock
from skysounder.control.decision import Candidates, Decision
from skysounder.control.logbook import Logbook
from skysounder.control.steering import Held, LinkReading
from skysounder.utc import NS_PER_S


@dataclass
class Outlet:
    """``cautions`` are the run's, and grow. ``hover_fields`` are the latest statistics of the motion."""

    backend: Backend
    logbook: Logbook
    publisher: Publisher
    clock: LoopClock
    cautions: Sequence[Caution] = ()
    hover_fields: dict[str, Any] = field(default_factory=dict)
    _told: int = field(default=0, init=False)

    def event(self, kind: str, text: str, **fields: Any) -> None:
        body = {"kind": kind, **self._now(), "text": text, "simulated": self.backend.simulated, **fields}
        self.logbook.add("events.csv", body)
        self.publisher.publish("event", body)

    def pass_on_cautions(self) -> None:
        """An event for each that is new."""
        for caution in self.cautions[self._told :]:
            self._told += 1
            self.event("caution", caution.text, reason=caution.code, remedy=caution.remedy)

    def sweep(self, sweep: Sweep, span_ns: tuple[int, int]) -> None:
        self.logbook.add_sweep(sweep)
        self.publisher.publish("sweep", sweep_body(sweep, *span_ns))

    def score(self, candidates: Candidates, choice: Selection) -> None:
        """A method's first choice from a sweep. Later ones could be made with hindsight."""
        if choice.method in candidates.scored:
            return
        candidates.scored.add(choice.method)
        sweep = candidates.sweep
        row = {
            **self._now(),
            **choice_fields(choice),
            "sweep_id": sweep.sweep_id,
            "pRx": level_of(sweep, choice.tx_beam, choice.rx_beam).power_dbm,
            "predicted_hover_loss_db": choice.predicted.hover_db,
            "regret_db": self._regret_db(choice),
            "simulated": sweep.simulated,
        }
        self.logbook.add("scores.csv", row)

    def decision(self, decision: Decision) -> None:
        sweep, choice = decision.sweep, decision.choice
        levels = decision.fields(decision.swept)
        beam = {**self._now(), **choice_fields(choice), "reason": decision.candidates.reason, **levels}
        row = {
            **beam,
            **self.hover_fields,
            "backend": self.backend.name,
            "distance": sweep.distance_m,
            "altitude": sweep.altitude_m,
            "frequency_hz": sweep.frequency_hz,
            "pRx": decision.swept.power_dbm,
            "path_loss": decision.swept.path_loss_db,
            "warnings": choice.warnings,
        }
        for method, other in decision.candidates.choices.items():
            row |= {f"{method}_tx_beam": other.tx_beam, f"{method}_rx_beam": other.rx_beam}
            if (regret_db := self._regret_db(other)) is not None:
                row[f"{method}_regret_db"] = regret_db
        self.publisher.publish("beam", beam)
        self.logbook.add("decisions.csv", row)
        self.logbook.add("link.csv", self._publish_link(levels, "sweep", choice.method))

    def move(self, decision: Decision, held: Held) -> None:
        """A change of pair between sweeps, dated when it takes effect."""
        sweep = decision.sweep
        body = {
            **choice_fields(decision.choice),
            **moment(self.clock.utc_ns() + round((held.since_s - self.clock.steady_s()) * NS_PER_S)),
            **decision.pair_fields(held.pair),
            "method": held.method,
            "reason": "moved",
            "sweep_id": sweep.sweep_id,
            "simulated": sweep.simulated,
        }
        self.publisher.publish("beam", body)

    def link(self, decision: Decision, heard: LinkReading | None) -> None:
        """A reading. Radios that give none have the sweep's repeated, on the bridge alone."""
        if heard is None:
            if not decision.has_readings:
                self._publish_link(decision.fields(decision.swept), "sweep", decision.choice.method)
            return
        decision.has_readings = True
        levels = decision.fields(heard.reading) | decision.pair_fields(heard.held.pair)
        body = self._publish_link(levels, "link", heard.held.method)
        if isinstance(self.backend, SimulatorBackend):  # only in the file, where a client cannot steer by it
            pairs = {
                method: (one.tx_beam, one.rx_beam) for method, one in decision.candidates.choices.items()
            }
            pairs["true"] = heard.held.pair
            losses_db = self.backend.hover_loss_db(list(pairs.values()))
            body |= {f"{name}_hover_loss_db": loss_db for name, loss_db in zip(pairs, losses_db, strict=True)}
        self.logbook.add("link.csv", body)

    def _publish_link(self, levels: dict[str, Any], source: str, method: str) -> dict[str, Any]:
        body = {"kind": "link", **self._now(), "measured_from": source, "method": method}
        body |= levels | self.hover_fields
        self.publisher.publish("event", body)
        return body

    def _regret_db(self, choice: Selection) -> float | None:
        if not isinstance(self.backend, SimulatorBackend):
            return None
        return abs(round(float(self.backend.link.regret_db(choice.tx_beam, choice.rx_beam)), 6))

    def _now(self) -> dict[str, str]:
        return moment(self.clock.utc_ns())
