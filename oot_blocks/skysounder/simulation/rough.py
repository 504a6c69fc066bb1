"""What goes wrong on a real flight, drawn at random: in the air, in the samples and in the log."""

from dataclasses import dataclass

import numpy as np

from skysounder.simulation.flight_plan import Plan
from skysounder.units import from_db

# Each hover's chance of each fault. At most one befalls it.
_HOVER_FAULTS = {
    "tilt": 0.08,
    "few_bursts": 0.08,
    "many_bursts": 0.06,
    "drop_outs": 0.06,
    "spike": 0.04,
    "drift": 0.04,
    "transmitter_off": 0.03,
}
_FLIGHT_FAULTS = {
    "raised_floor": 0.4,
    "battery_change": 0.5,
    "heading_in_radians": 0.3,
    "heading_is_course": 0.2,
}
_MOST_NOISE_DB = 30.0
_MOST_BREEZE_DEG = 4.0
_GUST_DEG = (10.0, 16.0)
_GPS_SHIFT_M = 2.0
_GPS_SPIKES, _GPS_SPIKE_M = (5, 16), (2.0, 40.0)
_PARKED_DRIFT_M = (0.6, 2.0)
_DRIFT_DB = (3.0, 6.0)
# How many a second, and the range of their lengths in seconds.
_EVENTS = {
    "few_bursts": (0.4, (0.0005, 0.02)),
    "many_bursts": (30.0, (0.0005, 0.004)),
    "drop_outs": (0.4, (0.003, 0.3)),
}
_BURST_DBC = (-3.0, 10.0)
_SPIKE_S, _SPIKE_DBFS = 0.0002, -8.0


def _vector(rng: np.random.Generator, size: float) -> np.ndarray:
    angle = rng.uniform(0, 2 * np.pi)
    return size * np.array([np.sin(angle), np.cos(angle)])


@dataclass(frozen=True)
class Trouble:
    """One flight's faults. ``lean_deg`` holds each hover's lean towards the east and the north."""

    of_flight: tuple[str, ...]
    of_hovers: tuple[str | None, ...]
    noise_db: float
    lean_deg: np.ndarray
    battery_after: int | None
    seed: int

    @classmethod
    def draw(cls, seed: np.random.SeedSequence, hovers: int) -> "Trouble":
        rng = np.random.default_rng(seed)
        of_flight = [name for name, chance in _FLIGHT_FAULTS.items() if rng.random() < chance]
        if {"heading_in_radians", "heading_is_course"} <= set(of_flight):
            of_flight.remove("heading_in_radians")
        names, chances = [*_HOVER_FAULTS, None], [*_HOVER_FAULTS.values(), 1 - sum(_HOVER_FAULTS.values())]
        of_hovers = tuple(names[index] for index in rng.choice(len(names), hovers, p=chances))
        breeze = _vector(rng, rng.uniform(0, _MOST_BREEZE_DEG))
        lean_deg = [_vector(rng, rng.uniform(*_GUST_DEG)) if name == "tilt" else breeze for name in of_hovers]
        return cls(
            ("noise", "start_up_spike", "parked", "gps_spikes", *of_flight),
            of_hovers,
            rng.uniform(0, _MOST_NOISE_DB),
            np.array(lean_deg),
            # Between the two halves of a pair, where it hurts.
            2 * int(rng.integers(max(hovers // 2 - 1, 1))) + 1 if "battery_change" in of_flight else None,
            int(rng.integers(2**63)),
        )

    def lean_at_deg(self, plan: Plan, time_s: np.ndarray) -> np.ndarray:
        """The receiver's lean, of shape (times, 2). It changes between hovers, and is none on the ground."""
        keys_deg = np.zeros((len(plan.time_s), 2))
        for key, lean_deg in zip(plan.hover_keys, self.lean_deg, strict=True):
            keys_deg[key : key + 2] = lean_deg
        return np.column_stack([np.interp(time_s, plan.time_s, axis) for axis in keys_deg.T])

    def log_error_m(self, plan: Plan, time_s: np.ndarray, parked: np.ndarray) -> np.ndarray:
        """What the receiver's log adds to east, north and up, of shape (times, 3)."""
        rng, error_m = np.random.default_rng([self.seed, 0]), np.zeros((len(time_s), 3))
        error_m[parked, 2] = rng.choice([-1, 1]) * rng.uniform(*_PARKED_DRIFT_M)
        if self.battery_after is not None:
            changed_s = plan.time_s[plan.hover_keys[self.battery_after] - 2 :][:2].mean()
            error_m[time_s > changed_s, :2] += _vector(rng, _GPS_SHIFT_M)
        for row in rng.choice(np.flatnonzero(~parked), rng.integers(*_GPS_SPIKES), replace=False):
            direction = rng.normal(size=3)
            error_m[row] += rng.uniform(*_GPS_SPIKE_M) * direction / np.linalg.norm(direction)
        return error_m


class Interference:
    """The faults of a flight's samples, applied chunk by chunk. Spans count samples from the first."""

    def __init__(self, trouble: Trouble, spans: np.ndarray, level_dbfs: np.ndarray, rate_hz: float) -> None:
        rng = self._rng = np.random.default_rng([trouble.seed, 1])
        spike = max(1, round(_SPIKE_S * rate_hz))
        # Each event is a span, with the tone's gain at its two ends, a burst's power and a DC offset.
        self._events = [(500, 500 + spike, 1.0, 1.0, float(from_db(_SPIKE_DBFS)), 0.0)]
        for name, (start, stop), dbfs in zip(trouble.of_hovers, spans.tolist(), level_dbfs, strict=True):
            inner = start + round(rate_hz), stop - round(1.5 * rate_hz)
            if name in _EVENTS:
                per_second, lengths_s = _EVENTS[name]
                power = 0.0 if name == "drop_outs" else float(from_db(dbfs + rng.uniform(*_BURST_DBC)))
                for first in rng.integers(*inner, round(per_second * (stop - start) / rate_hz)).tolist():
                    last = first + max(1, round(rate_hz * np.exp(rng.uniform(*np.log(lengths_s)))))
                    self._events.append((first, last, float(power > 0), float(power > 0), power, 0.0))
            elif name == "spike":
                first = int(rng.integers(*inner))
                self._events.append((first, first + spike, 1.0, 1.0, float(from_db(_SPIKE_DBFS)), 0.0))
            elif name == "drift":
                gain = float(from_db(rng.choice([-1, 1]) * rng.uniform(*_DRIFT_DB) / 4))
                self._events.append((start, stop, 1 / gain, gain, 0.0, 0.0))
            elif name == "transmitter_off":
                margin = round(rate_hz)
                self._events.append(
                    (start - margin, stop + margin, 0.0, 0.0, 0.0, float(from_db(dbfs / 2)) / 3)
                )

    def apply(self, samples: np.ndarray, first: int) -> None:
        """Spoil (2, n) samples in place, before the receiver's noise is added. Both antennas hear a burst."""
        for start, stop, gain, last_gain, power, dc in self._events:
            index = np.arange(max(start, first), min(stop, first + samples.shape[1]))
            if len(index):
                burst = self._rng.normal(size=2 * len(index)).view(complex) * np.sqrt(power / 2)
                samples[:, index - first] *= np.interp(index, (start, stop), (gain, last_gain))
                samples[:, index - first] += burst + dc
