"""Levels and geometry of made-up flights, far quicker to make than recordings."""

import numpy as np

from skysounder.campaign.level_regression import STEP_S
from skysounder.flight import LinkGeometry

_FINE = 25  # fading samples in each step


def flight(rng, *, elevations_deg=(3, 23, 45, 55), hover_s=20.0, jitter_s=2.0):
    """A function of time that gives elevation and heading, and the flight's length."""
    stops = [(e, h) for i, e in enumerate(elevations_deg) for h in ((0, 180), (180, 0))[i % 2]]
    steps_s = np.tile([hover_s, 3.0], len(stops))[:-1] + rng.uniform(0, jitter_s, 2 * len(stops) - 1)
    times_s, keys = np.append(0, np.cumsum(steps_s)), np.repeat(stops, 2, axis=0).T
    return lambda at_s: [np.interp(at_s, times_s, key) for key in keys], times_s[-1]


def geometry(path, duration_s):
    elevation_deg, heading_deg = path(np.arange(STEP_S / 2, duration_s, STEP_S))
    flat = np.zeros_like(elevation_deg)
    return LinkGeometry(20 + flat, 20 / np.cos(np.radians(elevation_deg)), elevation_deg, flat, heading_deg)


def levels(
    rng, path, duration_s, offset_s, *, strength=1.0, k_db=10.0, doppler_hz=20.0, channels=2, ripple_db=0.0
):
    """Levels whose first time stamp is 0, by a recorder whose clock is ``offset_s`` behind the log's.

    The body's shadow is a narrow lobe, which none of the estimator's shapes matches; nor do they match the
    ``ripple_db`` of ground reflections and of the airframe's small lobes.
    """
    count = int(duration_s / STEP_S) * _FINE
    elevation_deg, heading_deg = path((np.arange(count) + 0.5) * STEP_S / _FINE + offset_s)
    shadow_db = (0.06 * elevation_deg + 1.5) * np.exp(-(((180 - heading_deg) / 70) ** 2))
    mean_db = strength * (40 * np.log10(np.cos(np.radians(elevation_deg))) - shadow_db)
    phases = rng.uniform(0, 7, (2, channels, 1))
    mean_db = mean_db + ripple_db * (
        np.sin(elevation_deg / 2 + phases[0]) + np.sin(heading_deg / 15 + phases[1])
    )
    band = np.abs(np.fft.fftfreq(count, STEP_S / _FINE)) <= doppler_hz
    scatter = np.fft.ifft(rng.standard_normal((channels, 2 * count)).view(complex) * band)
    power = np.abs(10 ** (k_db / 20) + scatter / scatter.std()) ** 2 * 10 ** (mean_db / 10)
    return 10 * np.log10(power.reshape(channels, -1, _FINE).mean(axis=2))
