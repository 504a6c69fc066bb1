"""A simulated flight through a measured channel: along a user's log, or one of our own courses."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.checks import within
from skysounder.errors import InputError
from skysounder.flight import write_log
from skysounder.missions.plan import FlightPlan
from skysounder.recording import CollectionWriter
from skysounder.simulation.channel_file import ChannelModel
from skysounder.simulation.channel_path import MAX_LOG_S, LoggedCourse, LogName, logged, standing
from skysounder.simulation.channel_player import ChannelPlayer
from skysounder.simulation.echoes import burst_starts, delayed_periods
from skysounder.simulation.flight_link import Airframe
from skysounder.simulation.flight_logs import write_logs
from skysounder.simulation.flight_scenario import (
    FIRST_TAKEOFF_UTC_NS,
    Scenario,
    SimulatedFlight,
    SimulatedRig,
    plan_flights,
)
from skysounder.simulation.planned import planned_flights
from skysounder.simulation.route import plan_route

CHANNEL_COPY = "played-channel.yaml"
_TYPICAL_DBFS, _STRONGEST_DBFS = -20.0, -15.0
_STANDING_S = 20.0
_CHUNK_SAMPLES = 2**15


@dataclass(frozen=True)
class _Antennas(Airframe):
    """Its ``experiment`` is the letters themselves."""

    @property
    def antennas(self) -> str:
        return self.experiment


@dataclass(frozen=True, kw_only=True)
class PlayedFlight(SimulatedFlight):
    """``scenario.snr_db`` is that of the first channel at the flight's median loss."""

    model: ChannelModel
    span_s: tuple[float, float]
    hovers: bool = False
    gain_db: float = 0.0

    @property
    def recorded_s(self) -> tuple[float, float]:
        return self.span_s

    @property
    def channels(self) -> int:
        return len(self.model.branches)

    @property
    def dbm_offset_db(self) -> float:
        return self.rig.power_dbm - self.gain_db

    @cached_property
    def player(self) -> ChannelPlayer:
        seed = np.random.SeedSequence(self.seed.entropy, spawn_key=(*self.seed.spawn_key, 2**18))
        return ChannelPlayer(self.model, self.plan, self.span_s, self.scenario.sample_rate_hz, seed)

    def write_logs(self, folder: Path) -> None:
        tracks = self.plan.tracks if isinstance(self.plan, LoggedCourse) else ()
        for name, track in zip(("log.csv", "transmitter.csv"), tracks, strict=False):
            write_log(folder / name, replace(track, simulated=True))
        if not tracks:
            write_logs(self, folder)

    def record(self, writer: CollectionWriter) -> Iterator[int]:
        """Write the tone, or the bursts of a sequence, yielding the samples that pass."""
        scenario, player = self.scenario, self.player
        player.gain_db = self.gain_db
        player.noise_dbfs = self.gain_db - float(np.median(player.loss_db[0])) - scenario.snr_db
        starts, size = range(0, self.samples, _CHUNK_SAMPLES), _CHUNK_SAMPLES
        paths = [np.ones((len(delays), 1)) for delays in player.delays]
        if sequence := scenario.sequence:
            period, size = sequence.waveform.samples, sequence.samples
            if max(map(np.ptp, player.delays)) > len(period) / 2:
                raise InputError(f"{self.model.source}: a tap is over half a period late; raise --length")
            starts = burst_starts(self.samples, scenario.burst_interval_s, scenario.sample_rate_hz, size)
            paths = [delayed_periods(period, delays) for delays in player.delays]
        for start in starts:
            index = np.arange(start, min(start + size, self.samples))
            carrier = np.exp(2j * np.pi * (index * (scenario.offset_hz / scenario.sample_rate_hz) % 1))
            player.skip(start - player.position)
            if sequence:
                writer.start_capture(start)
            writer.write(player.mixed([own[:, index % own.shape[1]] * carrier for own in paths]))
            yield min(starts.step, self.samples - start)

    def truth(self) -> dict[str, Any]:
        """The channel file is the truth. This adds the loss that was drawn, second by second."""
        time_s = np.arange(self.span_s[0], self.span_s[1], max(1, math.ceil(np.ptp(self.span_s) / 10_000)))
        range_m, elevation_deg, *loss_db = np.round(self.player.state(time_s), 4)
        command = "campaign" if self.hovers else "survey"
        if not np.ptp(range_m):
            command = "multipath" if self.scenario.sequence else "analyze"
        return {
            "name": self.name,
            "channel": CHANNEL_COPY,
            "antennas": list(self.airframe.antennas),
            "transmitter": self.airframe.transmitter,
            "clock_offset_s": self.scenario.clock_offset_s,
            "measure_with": command,
            "played": {
                "time_s": time_s,
                "range_m": range_m,
                "elevation_deg": elevation_deg,
                "loss_db": loss_db,
            },
        }


def _airframe(model: ChannelModel, flies: bool) -> Airframe:
    """The simulated transmitter is vertical, so a channel's letter says how it lies to that."""
    letters = []
    for place, branch in enumerate(model.branches):
        is_cross = place in model.pair[1:] if not branch.link else set(branch.link) == {"V", "H"}
        letters.append("H" if is_cross else "D" if branch.link[1:] == "D" else "V")
    return _Antennas("".join(letters), "drone" if flies else "ground", None, model.frequency_hz)


def _on_course(flight: SimulatedFlight, model: ChannelModel) -> PlayedFlight:
    """One of our own flights, through the channel."""
    return PlayedFlight(
        flight.scenario,
        flight.name,
        flight.plan,
        _airframe(model, flight.plan.transmitter_flies),
        flight.takeoff_utc_ns,
        flight.seed,
        rig=flight.rig,
        model=model,
        span_s=flight.recorded_s,
        hovers=bool(flight.truth().get("hovers")),
    )


def _along(course: LoggedCourse, model: ChannelModel, scenario: Scenario, most_s: float) -> PlayedFlight:
    """The start of a logged course, or all of it."""
    origin = course.origin
    return PlayedFlight(
        scenario,
        "flight",
        course,
        _airframe(model, course.transmitter_flies),
        course.tracks[0].start_utc_ns if course.tracks else FIRST_TAKEOFF_UTC_NS,
        np.random.SeedSequence([scenario.seed, 2**18]),
        rig=SimulatedRig(
            latitude=float(origin.latitude),
            longitude=float(origin.longitude),
            height_m=float(origin.height_m),
        ),
        model=model,
        span_s=(0.0, min(float(course.time_s[-1]), most_s)),
        hovers=model.command == "campaign",
    )


def _at_one_gain(flights: list[PlayedFlight]) -> list[PlayedFlight]:
    """With the receiver's gain set so that none of them clips."""
    losses_db = [flight.player.loss_db for flight in flights]
    typical_db, least_db = np.median(np.hstack(losses_db)[0]), np.hstack(losses_db).min()
    gain_db = round(float(min(typical_db + _TYPICAL_DBFS, least_db + _STRONGEST_DBFS)))
    return [replace(flight, gain_db=gain_db) for flight in flights]


def _own_flights(
    model: ChannelModel, duration_s: float | None, settings: dict[str, Any]
) -> list[SimulatedFlight]:
    """The route or the hovers that were asked for, or those most like what was measured."""
    settings = {"transmitter": model.transmitter, **settings}
    if not settings.keys() & {"route", "experiments"}:
        at_one_range = model.branches[0].assumed.keys() & {"exponent", "loss"}
        hovers = {"experiments": ("V-VH" if at_one_range else "XPD",)}
        settings |= hovers if model.command == "campaign" else {"route": "grid"}
    if duration_s is not None:
        settings["route_s" if "route" in settings else "hover_s"] = duration_s
    scenario = Scenario(**settings)
    return [plan_route(scenario)] if scenario.route else list(plan_flights(scenario))


def played_flights(
    model: ChannelModel,
    log: LogName | None,
    other: Sequence[float] | LogName | None,
    plan: FlightPlan | None,
    duration_s: float | None,
    settings: dict[str, Any],
) -> list[PlayedFlight]:
    """The flights of `flight.fly_channel`, which describes the arguments."""
    is_ours = settings.keys() & {"route", "experiments", "transmitter"} or "range_m" in model.ranges
    settings = {**settings, "doppler_hz": 0.0}  # the scenario's own is not used, and need not fit the rate
    if plan:
        flights = [_on_course(flight, model) for flight in planned_flights(plan, Scenario(**settings))]
    elif is_ours and not log:
        flights = [_on_course(flight, model) for flight in _own_flights(model, duration_s, settings)]
    else:
        most_s = (
            MAX_LOG_S if duration_s is None else float(within("--duration", duration_s, 1, MAX_LOG_S, "s"))
        )
        course = logged(log, other) if log else standing(model, duration_s or _STANDING_S)
        flights = [_along(course, model, Scenario(**settings), most_s)]
    return _at_one_gain(flights)
