"""Fitted paths that lie closer than the resolution, as the one path that they look like.

A droop of 1 dB in a radio's response is fitted exactly by two paths half a sample apart. Their own powers add
up to little over half of what arrived, which would make every other echo look that much stronger.
"""

from typing import NamedTuple

import numpy as np

from skysounder.dsp.phasors import power_of
from skysounder.dsp.wideband.band import Band
from skysounder.dsp.wideband.paths import Fit

_ONE_PATH = 0.88  # of the resolution


class Resolved(NamedTuple):
    """Arrays of (rows, n), with an entry for each fitted path, in order of delay.

    ``delays`` and ``gains`` are those of the whole path that an entry belongs to, of which ``leads`` marks
    the first entry. ``own_delays`` and ``own_powers`` keep the parts, scaled to the whole's power.
    """

    delays: np.ndarray
    gains: np.ndarray
    leads: np.ndarray
    own_delays: np.ndarray
    own_powers: np.ndarray


def resolve(band: Band, fit: Fit) -> Resolved:
    width = max(int(fit.counts.max(initial=0)), 1)
    found = np.arange(width) < fit.counts[:, None]
    order = np.argsort(np.where(found, fit.delays[:, :width], np.inf), axis=1)
    own, gains = (
        np.take_along_axis(np.where(found, v[:, :width], 0), order, 1) for v in (fit.delays, fit.gains)
    )
    leads = found & (np.diff(own, prepend=-np.inf) >= _ONE_PATH * band.resolution)
    delays, powers = own.copy(), power_of(gains)
    if len(rows := np.flatnonzero((leads != found).any(axis=1))):
        path = np.cumsum(leads[rows] | ~found[rows], axis=1)
        together = path[:, :, None] == path[:, None]

        def summed(values: np.ndarray) -> np.ndarray:
            return np.asarray(np.sum(together * values[:, None], axis=2))

        parts, raw = gains[rows], np.maximum(summed(powers[rows]), 1e-300)
        overlap = together * band.overlaps(own[rows])[0]
        power = np.maximum(summed((parts.conj() * np.sum(overlap * parts[:, None], axis=2)).real), 0)
        delays[rows] = summed(powers[rows] * own[rows]) / raw
        gains[rows] = np.sqrt(power) * np.exp(1j * np.angle(summed(parts)))
        powers[rows] *= power / raw
    return Resolved(delays, gains, leads, own, powers)
