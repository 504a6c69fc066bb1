"""The settings of a simulated day of flying, the flights that follow from them, and their truth."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from skysounder.errors import InputError
from skysounder.models import elevation_published as published
from skysounder.models.chamber import EffectivePattern
from skysounder.simulation.flight_link import ANTENNAS, Airframe, Sight
from skysounder.simulation.flight_plan import Plan, elevation_stops, plan_through, xpd_stops
from skysounder.simulation.rough import Trouble
from skysounder.utc import NS_PER_S, format_utc

EXPERIMENTS = tuple(ANTENNAS)

_FIRST_TAKEOFF_UTC_NS = 1_717_255_800 * NS_PER_S  # 2024-06-01 15:30
_BETWEEN_FLIGHTS_S = 600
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
        From 1000 to 1e6.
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

    def __post_init__(self) -> None:
        names = set(self.experiments)
        if not names or not names <= set(EXPERIMENTS) or len(names) < len(self.experiments):
            raise InputError(f"the experiments are {self.experiments}; give some of {EXPERIMENTS}, once each")
        if self.transmitter not in ("ground", "drone"):
            raise InputError(f"the transmitter is {self.transmitter!r}; give ground or drone")
        ranges = {
            "hover_s": (8, 3600),
            "clock_offset_s": (-86_400, 86_400),
            "sample_rate_hz": (1000, 1e6),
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
        return published.POWER_DBM - self.airframe.loss_db(sight) - self.scenario.dbm_offset_db

    def truth(self) -> dict[str, Any]:
        """The values at the commanded places, about which the drones wander by a few centimetres."""
        keys = list(self.plan.hover_keys)
        sight = self.hover_sight()
        loss_db, antennas = self.airframe.loss_db(sight), ANTENNAS[self.name]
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
            "k_db": self.k_db(sight).T,
            "loss_db": loss_db.T,
            "rss_dbfs": self.level_dbfs(sight).T,
            "xpd_db": {"VH": 1, "HD": -1}.get(antennas, np.nan) * (loss_db[1] - loss_db[0]),
            "scatter_correlation": self.airframe.scatter_correlation(sight),
        }
        if self.trouble:
            columns |= sight.attitude_deg() | {
                "faults": [[name] if name else [] for name in self.trouble.of_hovers]
            }
        rounded = [v if isinstance(v, list) else np.round(v, 6) + 0.0 for v in columns.values()]
        lines = []
        if self.name != "XPD":
            level_db = self.airframe.loss_db(Sight.of(self.plan.poses[keys]))
            gamma_db = (level_db[:, 1::2] - level_db[:, ::2])[:, ~overhead[::2]]
            lines = np.round(np.polyfit(sight.elevation_deg[~overhead][::2], gamma_db.T, 1).T, 6) + 0.0
        return {
            "name": self.name,
            "antennas": list(antennas),
            "transmitter": self.airframe.transmitter,
            "clock_offset_s": self.scenario.clock_offset_s,
            "rotational_loss": [
                {"channel": channel, "slope_db_per_deg": slope, "intercept_db": intercept}
                for channel, (slope, intercept) in enumerate(lines)
            ],
            **({"faults": list(self.trouble.of_flight)} if self.trouble else {}),
            "hovers": [dict(zip(columns, row, strict=True)) for row in zip(*rounded, strict=True)],
        }


def plan_flights(scenario: Scenario) -> Iterator[SimulatedFlight]:
    """One flight per experiment. Its random draws do not depend on which others are flown."""
    takeoff_utc_ns = _FIRST_TAKEOFF_UTC_NS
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
        takeoff_utc_ns += (math.ceil(plan.time_s[-1]) + _BETWEEN_FLIGHTS_S) * NS_PER_S
