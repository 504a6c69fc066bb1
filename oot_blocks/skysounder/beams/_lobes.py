"""The main lobes of a link as its sweep shows them, which is as much of a pattern as a tracker can trust."""

from typing import NamedTuple

import numpy as np

from skysounder.beams._pattern_table import table_of
from skysounder.beams.fit import BeamFit, Motion
from skysounder.beams.sweep import Sweep
from skysounder.models.hover_loss import HoverLink
from skysounder.models.patterns import Pattern

_STEPS_PER_WIDTH = 100
_REACH_WIDTHS = 12
_STRETCHES = 2.0 ** np.linspace(-1, 3, 65)
_SHIFTS = np.linspace(-0.2, 0.2, 21)
_STRONGEST = 120
_MIN_READINGS = 20


class Lobe:
    """A pattern with its angles stretched, and a smooth envelope in place of its nulls and side lobes."""

    def __init__(self, pattern: Pattern, stretch: float = 1.0) -> None:
        own_deg = table_of(pattern).beamwidth_deg
        self.width_deg = stretch * own_deg
        self._half = half = _REACH_WIDTHS * _STEPS_PER_WIDTH
        widths = np.arange(-half, half + 1) / _STEPS_PER_WIDTH
        loss_db = np.asarray(pattern.azimuth(np.clip(widths * own_deg, -180, 180)), dtype=np.float64)
        peak = int((loss_db + 1e-9 * np.abs(widths)).argmin())
        outward = np.r_[
            np.maximum.accumulate(loss_db[peak::-1])[:0:-1], np.maximum.accumulate(loss_db[peak:])
        ]
        envelope_db = np.minimum(15 + 4 * np.log2(np.maximum(np.abs(widths - widths[peak]), 1)), 26)
        loss_db = np.minimum(outward, envelope_db)
        self._step_deg = self.width_deg / _STEPS_PER_WIDTH
        doubt_db = np.minimum(0.06 * loss_db + 0.01 * loss_db**2, 4.0)
        self._table = np.array([loss_db, np.gradient(loss_db, self._step_deg), doubt_db])

    def at(self, off_deg: np.ndarray) -> np.ndarray:
        """The loss in dB, its slope in dB a degree, and the deviation of a real array's loss from it."""
        return self._table.take(self._rows(off_deg), axis=1, mode="clip")

    def loss_db(self, off_deg: np.ndarray) -> np.ndarray:
        """The first of `at`."""
        return self._table[0].take(self._rows(off_deg), mode="clip")

    def _rows(self, off_deg: np.ndarray) -> np.ndarray:
        return (off_deg / self._step_deg + (self._half + 0.5)).astype(np.intp)


class Alignment(NamedTuple):
    """Each end's offset and how much wider it is than its pattern, and the rest as in `BeamFit`."""

    offsets_deg: np.ndarray
    stretches: np.ndarray
    peak_db: float
    explained: float


def align(sweep: Sweep, link: HoverLink, fit: BeamFit) -> Alignment:
    """Refine a fit by letting each end's width vary too, one end at a time, on the strongest readings."""
    offsets_deg, stretches = np.array([fit.tx_offset_deg, fit.rx_offset_deg]), np.ones(2)
    if len(sweep) < _MIN_READINGS:
        return Alignment(offsets_deg, stretches, fit.peak_db, 0.5)
    sweep = sweep.take(np.argsort(-sweep.level_db)[:_STRONGEST])
    x_m, a_deg, e_deg = Motion.of(sweep, link.distance_m)
    level_db = sweep.level_db + link.range_loss_db(x_m)
    level_db += link.tx.pattern.elevation(e_deg) + link.rx.pattern.elevation(e_deg)
    field = 10 ** ((level_db - level_db.max()) / 20)
    aims_deg = np.array([sweep.tx_deg, sweep.rx_deg]) - fit.angle_sign * a_deg
    lobes = Lobe(link.tx.pattern), Lobe(link.rx.pattern)
    fields = [10 ** (-lobes[end].loss_db(aims_deg[end] - offsets_deg[end]) / 20) for end in (0, 1)]
    for end in (0, 1) * 3:
        offsets = offsets_deg[end] + _SHIFTS * lobes[end].width_deg * stretches[end]
        off_deg = (aims_deg[end] - offsets[:, None, None]) / _STRETCHES[:, None]
        own = np.exp(lobes[end].loss_db(off_deg) * (-np.log(10) / 20))
        energy = np.square(own) @ np.square(fields[1 - end])
        score = own @ (field * fields[1 - end]) / np.sqrt(energy)
        # Where the sweep cannot tell, as for an end that held one beam, the pattern stands.
        doubt = 1 - 1e-3 * (np.log2(_STRETCHES) ** 2 + _SHIFTS[:, None] ** 2)
        i, j = np.unravel_index((score * doubt).argmax(), score.shape)
        offsets_deg[end], stretches[end], fields[end] = offsets[i], _STRETCHES[j], own[i, j]
    peak_db = level_db.max() + 20 * np.log10(score[i, j] / np.sqrt(energy[i, j]))
    return Alignment(offsets_deg, stretches, float(peak_db), float(score[i, j] ** 2 / (field @ field)))
