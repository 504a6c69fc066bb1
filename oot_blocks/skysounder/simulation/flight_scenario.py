"""The settings of a simulated day of flying, the flights that follow from them, and their truth."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skysounder.checks import one_of
from skysounder.dsp import SequenceSettings
from skysounder.errors import InputError
from skysounder.models import elevation_published as published
from skysounder.models.chamber import EffectivePattern
from skysounder.simulation import flight_echoes
from skysounder.simulation.flight_link import ANTENNAS, Airframe, Sight
from skysounder.simulation.flight_plan import TRIPOD_M, Plan, elevation_stops, plan_through, xpd_stops
from skysounder.simulation.rough import Trouble
from skysounder.utc import NS_PER_S, format_utc

EXPERIMENTS = tuple(ANTENNAS)
ROUTES = ("line", "grid", "orbit")

FIRST_TAKEOFF_UTC_NS = 1_717_255_800 * NS_PER_S  # 2024-06-01 15:30
BETWEEN_FLIGHTS_S = 600
_MARGIN_S = 3.0  # recorded before the first hover and after the last
_DBM_OFFSET_DB = -40.0


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """What to fly. By default K, correlation and rotational loss are the published ones.

    Attributes
    ----------
    experiments : tuple of str
        Some of ``V-VV``, ``V-VH``, ``V-HD`` and ``XPD``, once each. Each is one flight.
    transmitter : {"ground", "drone"}
        In the XPD experiment it always flies.
    hover_s : float
        The length of each hover, from 8 to 3600.
    clock_offset_s : float
        Added to a recording's time, it gives the log's. Up to a day either way.
    sample_rate_hz : float
        From 1000 to 1e6, or to 1e9 with a sequence.
    k_db : float, optional
        One K for every hover and antenna, from -100 to 100, in place of the published ones.
    doppler_hz : float
        The half-width of the flat Doppler spectrum, up to half the sample rate. The default is wider than a
        calm hover's, so that a short hover holds enough independent fades to show a low K.
    snr_db : float
        That of a level of -20 dBFS over the whole band, from -20 to 200.
    offset_hz : float
        The tone's frequency from the centre, within half the sample rate.
    pattern : EffectivePattern, optional
        Stands in for the published rotational loss and, if it has one, XPD. It must go all the way round.
    seed : int
        0 or more. A flight's random draws do not depend on which others are flown.
    rough : bool
        Add at random what spoils real flights: up to 30 dB more noise, bursts, drop-outs, wind, bad GPS and
        more. The truth lists the faults of each flight and hover.
    route : {"line", "grid", "orbit"}, optional
        Fly one moving flight in place of the hovers: a pass over reflecting ground, a grid at two heights
        through shadowing, or an orbit with a fixed heading. K is 12 dB unless it is given.
    route_s : float, optional
        About how long the route takes at 6 m/s, from 20 to 3600. By default 80, 480 or 120.
    sequence : SequenceSettings, optional
        Record bursts of its waveform in place of the tone. K is then the direct path over two steady echoes,
        which come later as the range grows.
    burst_interval_s : float
        From one such burst to the next, from 0.001 to 10.

    Raises
    ------
    InputError
        If a value is unknown or out of range, or the pattern has a hole.
    """

    experiments: tuple[str, ...] = EXPERIMENTS
    transmitter: str = "ground"
    hover_s: float = 12.0
    clock_offset_s: float = 0.0
    sample_rate_hz: float = 32_000.0
    k_db: float | None = None
    doppler_hz: float = 300.0
    snr_db: float = 55.0
    offset_hz: float = 1000.0
    pattern: EffectivePattern | None = None
    seed: int = 0
    rough: bool = False
    route: str | None = None
    route_s: float | None = None
    sequence: SequenceSettings | None = None
    burst_interval_s: float = 0.1

    def __post_init__(self) -> None:
        names = set(self.experiments)
        if not names or not names <= set(EXPERIMENTS) or len(names) < len(self.experiments):
            raise InputError(f"the experiments are {self.experiments}; give some of {EXPERIMENTS}, once each")
        if self.transmitter not in ("ground", "drone"):
            raise InputError(f"the transmitter is {self.transmitter!r}; give ground or drone")
        if self.route is not None:
            one_of("the route", self.route, ROUTES)
            if self.rough or self.experiments != EXPERIMENTS:
                raise InputError(
                    "experiments and rough flights are made of hovers; leave them out, or the route"
                )
        if self.sequence and self.rough:
            raise InputError("a rough flight sends a tone; leave out --rough, or the waveform")
        burst_s = self.sequence.samples / max(self.sample_rate_hz, 1000) if self.sequence else 0.0
        ranges = {
            "burst_interval_s": (max(0.001, 2 * burst_s), 10),
            "route_s": (20, 3600),
            "hover_s": (8, 3600),
            "clock_offset_s": (-86_400, 86_400),
            "sample_rate_hz": (1000, 1e9 if self.sequence else 1e6),
            "k_db": (-100, 100),
            "doppler_hz": (0, self.sample_rate_hz / 2),
            "snr_db": (-20, 200),
            "offset_hz": (-self.sample_rate_hz / 2, self.sample_rate_hz / 2),
            "seed": (0, math.inf),
        }
        for name, (low, high) in ranges.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise InputError(f"a flight's {name} is {value}; give a value from {low:g} to {high:g}")
        if (pattern := self.pattern) is not None:
            directions = np.arange(360.0)[:, None], np.arange(-90.0, 91.0, 5)
            tables = [pattern.gain_at] + ([] if pattern.xpd_db is None else [pattern.xpd_at])
            if any(np.isnan(table(*directions)).any() for table in tables):
                raise InputError("the pattern does not go all the way round; give a full circle of azimuths")

    @property
    def dbm_offset_db(self) -> float:
        """dBm less dBFS. The receiver's gain is turned down for an antenna that would clip it."""
        return _DBM_OFFSET_DB + (0.0 if self.pattern is None else max(0.0, float(self.pattern.gain_db.max())))


@dataclass(frozen=True, kw_only=True)
class SimulatedRig:
    """Where a ground transmitter stands and what it sends. Each recorded channel has a ``more_noise_db``."""

    latitude: float = 36.4
    longitude: float = -105.6
    height_m: float = TRIPOD_M
    takeoff_height_m: float = 0.0
    power_dbm: float = published.POWER_DBM
    full_scale_dbm: float = _DBM_OFFSET_DB
    more_noise_db: tuple[float, ...] = (0.0, 0.0)


@dataclass(frozen=True)
class SimulatedFlight:
    """One experiment of a scenario. Times count from take-off, on the log's clock."""

    scenario: Scenario
    name: str
    plan: Plan
    airframe: Airframe
    takeoff_utc_ns: int
    seed: np.random.SeedSequence
    trouble: Trouble | None = None
    rig: SimulatedRig = field(default_factory=SimulatedRig)

    @property
    def channels(self) -> int:
        return len(self.rig.more_noise_db)

    @property
    def dbm_offset_db(self) -> float:
        return self.scenario.dbm_offset_db - _DBM_OFFSET_DB + self.rig.full_scale_dbm

    @property
    def recorded_s(self) -> tuple[float, float]:
        keys = self.plan.hover_keys
        return self.plan.time_s[keys[0]] - _MARGIN_S, self.plan.time_s[keys[-1] + 1] + _MARGIN_S

    @property
    def samples(self) -> int:
        return round(np.ptp(self.recorded_s) * self.scenario.sample_rate_hz)

    def utc_ns(self, time_s: Any) -> Any:
        return self.takeoff_utc_ns + np.round(np.multiply(time_s, 1e6)).astype(np.int64) * 1000

    def sight(self, time_s: np.ndarray) -> Sight:
        """The link as it was flown."""
        return Sight.of(
            self.plan.flown(time_s), self.trouble.lean_at_deg(self.plan, time_s) if self.trouble else None
        )

    def hover_sight(self) -> Sight:
        """The link at each hover's commanded place."""
        return Sight.of(
            self.plan.poses[list(self.plan.hover_keys)], self.trouble.lean_deg if self.trouble else None
        )

    def k_db(self, sight: Sight) -> np.ndarray:
        k_db = self.airframe.k_db(sight)
        return k_db if self.scenario.k_db is None else np.full_like(k_db, self.scenario.k_db)

    def level_dbfs(self, sight: Sight) -> np.ndarray:
        return self.rig.power_dbm - self.airframe.loss_db(sight) - self.dbm_offset_db

    def level_at_dbfs(self, time_s: np.ndarray) -> np.ndarray:
        return self.level_dbfs(self.sight(time_s))

    def scatter_correlation(self, sight: Sight) -> np.ndarray:
        return self.airframe.scatter_correlation(sight)

    def delay_turns(self, time_s: np.ndarray) -> np.ndarray | None:
        """The path in wavelengths, where its Doppler shift is simulated."""
        return None

    def delay_spread_ns(self, distance_m: np.ndarray, k_db: np.ndarray) -> np.ndarray:
        assert self.scenario.sequence
        return (
            flight_echoes.spread_samples(distance_m, k_db, self.scenario.sequence)
            * 1e9
            / self.scenario.sample_rate_hz
        )

    def rotational_loss(self) -> list[dict[str, Any]]:
        """Each channel's true line, in level flight."""
        if self.name == "XPD":
            return []
        sight = Sight.of(self.plan.poses[list(self.plan.hover_keys)])
        loss_db, aside = self.airframe.loss_db(sight), sight.elevation_deg[::2] <= 89
        gamma_db = (loss_db[:, 1::2] - loss_db[:, ::2])[:, aside]
        lines = np.round(np.polyfit(sight.elevation_deg[::2][aside], gamma_db.T, 1).T, 6) + 0.0
        return [
            {"channel": channel, "slope_db_per_deg": slope, "intercept_db": intercept}
            for channel, (slope, intercept) in enumerate(lines)
        ]

    def truth(self) -> dict[str, Any]:
        """The values at the commanded places, about which the drones wander by a few centimetres."""
        keys = list(self.plan.hover_keys)
        sight = self.hover_sight()
        loss_db, antennas = self.airframe.loss_db(sight), self.airframe.antennas[: self.channels]
        overhead = sight.elevation_deg > 89
        east, north, _ = sight.ray.T
        columns = {
            "start_utc": [format_utc(utc_ns) for utc_ns in self.utc_ns(self.plan.time_s[keys])],
            "duration_s": np.diff(self.plan.time_s)[keys],
            "horizontal_m": np.hypot(east, north) * sight.distance_m,
            "distance_m": sight.distance_m,
            "elevation_deg": sight.elevation_deg,
            "bearing_deg": np.where(overhead, np.nan, np.degrees(np.arctan2(east, north)) % 360),
            "relative_heading_deg": np.where(
                overhead, np.nan, (180 - np.round(sight.seen_deg, 6)) % 360 - 180
            ),
            "k_db": self.k_db(sight)[: self.channels].T,
            "loss_db": loss_db[: self.channels].T,
            "rss_dbfs": self.level_dbfs(sight)[: self.channels].T,
            "xpd_db": {"VH": 1, "DH": 1, "HD": -1, "HV": -1}.get(antennas, np.nan)
            * (loss_db[1] - loss_db[0]),
            "scatter_correlation": self.airframe.scatter_correlation(sight),
        }
        if self.scenario.sequence:
            columns["delay_spread_ns"] = self.delay_spread_ns(sight.distance_m, self.k_db(sight)).T
        if self.trouble:
            columns |= sight.attitude_deg() | {
                "faults": [[name] if name else [] for name in self.trouble.of_hovers]
            }
        rounded = [v if isinstance(v, list) else np.round(v, 6) + 0.0 for v in columns.values()]
        return {
            "name": self.name,
            "antennas": list(antennas),
            "transmitter": self.airframe.transmitter,
            "clock_offset_s": self.scenario.clock_offset_s,
            "rotational_loss": self.rotational_loss(),
            **({"faults": list(self.trouble.of_flight)} if self.trouble else {}),
            "hovers": [dict(zip(columns, row, strict=True)) for row in zip(*rounded, strict=True)],
        }


def plan_flights(scenario: Scenario) -> Iterator[SimulatedFlight]:
    """One flight per experiment. Its random draws do not depend on which others are flown."""
    takeoff_utc_ns = FIRST_TAKEOFF_UTC_NS
    for name in scenario.experiments:
        path_seed, seed, trouble_seed = np.random.SeedSequence(
            [scenario.seed, EXPERIMENTS.index(name)]
        ).spawn(3)
        flies = name == "XPD" or scenario.transmitter == "drone"
        stops, speed_m_s = (xpd_stops(), 8.0) if name == "XPD" else (elevation_stops(flies), 3.0)
        trouble = Trouble.draw(trouble_seed, len(stops)) if scenario.rough else None
        lands_after = trouble.battery_after if trouble else None
        plan = plan_through(
            stops,
            scenario.hover_s,
            flies,
            path_seed,
            speed_m_s=speed_m_s,
            parks=scenario.rough,
            lands_after=lands_after,
        )
        airframe = Airframe(name, "drone" if plan.transmitter_flies else "ground", scenario.pattern)
        yield SimulatedFlight(scenario, name, plan, airframe, takeoff_utc_ns, seed, trouble)
        takeoff_utc_ns += (math.ceil(plan.time_s[-1]) + BETWEEN_FLIGHTS_S) * NS_PER_S
