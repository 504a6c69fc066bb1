"""The echoes of a simulated flight: a direct path, and two that share the rest of the power by K."""

import numpy as np

from skysounder.dsp import SequenceSettings
from skysounder.simulation.echoes import delayed_periods
from skysounder.units import from_db

_LATENESS, _ECHO_SHARES = np.array([0, 1, 2.3]), np.array([0.7, 0.3])
_FIRST_SAMPLES, _SAMPLES_PER_M = 6.0, 0.05


def _paths(
    distance_m: np.ndarray, k_db: np.ndarray, sequence: SequenceSettings
) -> tuple[np.ndarray, np.ndarray]:
    """Delays in samples, and shares of the power, along a last axis. All lie in a quarter of the period."""
    latest = len(sequence.waveform.samples) / 4 / _LATENESS[-1]
    delays = np.minimum(_FIRST_SAMPLES + _SAMPLES_PER_M * distance_m, latest)[..., None] * _LATENESS
    rest = 1 / (1 + from_db(k_db))[..., None]
    return delays, np.concatenate([1 - rest, rest * _ECHO_SHARES], axis=-1)


def spread_samples(distance_m: np.ndarray, k_db: np.ndarray, sequence: SequenceSettings) -> np.ndarray:
    """The rms spread of the paths within the sequence's dynamic range."""
    delays, shares = _paths(distance_m, k_db, sequence)
    shares = shares * (shares >= shares.max(axis=-1, keepdims=True) * from_db(-sequence.dynamic_range_db))
    mean, square = (np.sum(shares * delays**n, axis=-1) / shares.sum(axis=-1) for n in (1, 2))
    return np.asarray(np.sqrt(np.maximum(square - mean**2, 0)))


def burst(
    distance_m: np.ndarray, k_db: np.ndarray, sequence: SequenceSettings, rng: np.random.Generator
) -> np.ndarray:
    """One snapshot of unit power for each channel's K, from a random start and with random phases."""
    (delays, shares), period = _paths(distance_m, k_db, sequence), sequence.waveform.samples
    gains = np.sqrt(shares) * np.exp(2j * np.pi * rng.random(shares.shape))
    return np.tile(gains @ delayed_periods(period, delays + rng.random() * len(period)), sequence.periods)
