"""Find where the beams are aligned, by fitting the antenna patterns to a whole sweep.

With ``y`` the level of reading ``k`` and (x, a, e) the range, azimuth and elevation that the motion adds::

    q_k = 10^((y_k + hel_T(e_k) + hel_R(e_k) + 20 log10(1 + x_k/d)) / 20)
    f_k = 10^(-(haz_T(T_k - bT - a_k) + haz_R(R_k - bR - a_k)) / 20)

The offsets (bT, bR) maximise ``sum q f / sqrt(sum f^2)``, which is least squares on amplitudes with a free
gain. Amplitudes weight the main lobe, where the assumed pattern is nearest the truth; decibels would weight
the nulls. ``f`` separates by end, which turns the grid search into two matrix products.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skysounder.beams._pattern_table import STEP_DEG, PatternTable, steps, table_of
from skysounder.beams.sweep import Sweep
from skysounder.errors import InputError
from skysounder.models.hover_loss import HoverLink

SEARCH_STEP_DEG = 0.1
SEARCH_MARGIN_DEG = 2.0
# The sign is judged only if the drone's azimuth had a deviation of this many beamwidths during the sweep,
# and one sign leaves this many times less of the sweep unexplained than the other.
SIGN_MOTION_BEAMWIDTHS = 0.15
SIGN_RESIDUAL_RATIO = 2.0
SIGN_MIN_READINGS = 30

_COARSE_STEPS_PER_BEAMWIDTH = 5
_COARSE_SLACK = 0.03  # twice what a peak can lose by lying between coarse nodes
_MAX_CONTENDERS = 16
_BLOCK_CELLS = 2**20


@dataclass(frozen=True)
class BeamFit:
    """The steering angles at which each end is aligned when the drone is at the centre of its hover.

    Attributes
    ----------
    tx_offset_deg, rx_offset_deg : float
        Those angles, searched in steps of 0.1 degrees to 2 degrees beyond the swept beams.
    peak_db : float
        The level of a perfectly aligned pair, on the scale of ``Sweep.level_db``.
    explained : float
        The share of the sweep's power that the patterns account for, from 0 to 1. It is NaN with under 9
        readings, where the strongest stands in for the fit.
    angle_sign : int
        The sign that was used, +1 or -1; see `select`.
    sign_check : str
        The data's verdict on it: ``confirmed``, ``contradicted`` or ``undetermined``.
    """

    tx_offset_deg: float
    rx_offset_deg: float
    peak_db: float
    explained: float
    angle_sign: int
    sign_check: str


class Motion(NamedTuple):
    """Each reading's displacement along the link, and the azimuth and elevation that it adds."""

    x_m: np.ndarray
    a_deg: np.ndarray
    e_deg: np.ndarray

    @classmethod
    def of(cls, sweep: Sweep, distance_m: float) -> "Motion":
        x, y, z = np.zeros((3, len(sweep))) if sweep.displacement_m is None else sweep.displacement_m.T
        return cls(x, np.degrees(np.arctan2(y, distance_m)), np.degrees(np.arctan2(z, distance_m)))


def _is_unswept(table: PatternTable, beam_deg: np.ndarray, a_deg: np.ndarray) -> bool:
    """One beam and no motion: every offset fits such an end equally well, so it is taken as aligned."""
    return bool(
        (beam_deg == beam_deg[0]).all() and a_deg.std() < SIGN_MOTION_BEAMWIDTHS * table.beamwidth_deg
    )


class _Axis(NamedTuple):
    """One end's side of the search. Angles are in table steps."""

    table: PatternTable
    pointing: np.ndarray
    offsets: np.ndarray
    stride: int

    @classmethod
    def of(cls, table: PatternTable, beam_deg: np.ndarray, a_deg: np.ndarray) -> "_Axis":
        first = math.floor((beam_deg.min() - SEARCH_MARGIN_DEG) / SEARCH_STEP_DEG + 1e-6)
        last = math.ceil((beam_deg.max() + SEARCH_MARGIN_DEG) / SEARCH_STEP_DEG - 1e-6)
        offsets = steps(SEARCH_STEP_DEG * np.arange(first, last + 1))
        if _is_unswept(table, beam_deg, a_deg):
            offsets = steps(beam_deg[:1])
        stride = int(table.beamwidth_deg / _COARSE_STEPS_PER_BEAMWIDTH / SEARCH_STEP_DEG)
        return cls(table, steps(beam_deg - a_deg), offsets, min(max(stride, 1), 10))

    def coarse(self) -> "_Axis":
        return self._replace(offsets=np.r_[self.offsets[: -1 : self.stride], self.offsets[-1]])

    def near(self, offsets: np.ndarray) -> "_Axis":
        gap = np.abs(self.offsets[:, None] - offsets).min(axis=1)
        return self._replace(offsets=self.offsets[gap < self.stride * steps(SEARCH_STEP_DEG)])


def _scores(q: np.ndarray, tx: _Axis, rx: _Axis) -> tuple[np.ndarray, np.ndarray]:
    """``sum q f / sqrt(sum f^2)`` and ``sqrt(sum f^2)`` at every pair of offsets."""
    match, energy = np.zeros((2, tx.offsets.size, rx.offsets.size), dtype=np.float32)
    block = max(1, _BLOCK_CELLS // max(tx.offsets.size, rx.offsets.size))
    for start in range(0, q.size, block):
        part = slice(start, start + block)
        transmit = tx.table.amplitude(tx.pointing[part], tx.offsets)
        receive = rx.table.amplitude(rx.pointing[part], rx.offsets)
        match += (transmit * q[part]) @ receive.T
        energy += np.square(transmit) @ np.square(receive).T
    norm = np.sqrt(energy)
    return match / norm, norm


class _Found(NamedTuple):
    tx_deg: float
    rx_deg: float
    gain: float
    explained: float


def _contenders(score: np.ndarray) -> np.ndarray:
    best = np.argsort(-score, kind="stable")[:_MAX_CONTENDERS]
    return best[score[best] >= (1 - _COARSE_SLACK) * score.max()]


def _search(q: np.ndarray, tx: _Axis, rx: _Axis) -> _Found:
    """A coarse grid first, then every step around whatever came near its best."""
    coarse_tx, coarse_rx = tx.coarse(), rx.coarse()
    score, _ = _scores(q, coarse_tx, coarse_rx)
    tx = tx.near(coarse_tx.offsets[_contenders(score.max(axis=1))])
    rx = rx.near(coarse_rx.offsets[_contenders(score.max(axis=0))])
    score, norm = _scores(q, tx, rx)
    i, j = np.unravel_index(score.argmax(), score.shape)
    return _Found(
        round(STEP_DEG * float(tx.offsets[i]), 6),
        round(STEP_DEG * float(rx.offsets[j]), 6),
        float(score[i, j] / norm[i, j]),
        min(float(score[i, j]) ** 2 / float(q @ q), 1.0),
    )


def _favoured_sign(found: dict[int, _Found]) -> int | None:
    left = {sign: 1.001 - fit.explained for sign, fit in found.items()}
    return next((sign for sign in found if SIGN_RESIDUAL_RATIO * left[sign] < left.get(-sign, 0)), None)


def fit_beams(sweep: Sweep, link: HoverLink, angle_sign: int | None) -> BeamFit:
    """Fit a sweep whose readings all have a level and, if any has one, a position."""
    if isinstance(angle_sign, np.ndarray) or angle_sign not in (1, -1, None):
        raise InputError(f"the angle sign is {angle_sign!r:.40}; give +1 or -1, or leave it out")
    x_m, a_deg, e_deg = Motion.of(sweep, link.distance_m)
    level_db = sweep.level_db + link.range_loss_db(x_m)
    level_db += link.tx.pattern.elevation(e_deg) + link.rx.pattern.elevation(e_deg)
    strongest_db = float(level_db.max())
    q = np.maximum(10 ** ((level_db - strongest_db) / 20), 1e-9).astype(np.float32)

    tx, rx = table_of(link.tx.pattern), table_of(link.rx.pattern)
    moved = a_deg.std() >= SIGN_MOTION_BEAMWIDTHS * min(tx.beamwidth_deg, rx.beamwidth_deg)
    found = {
        sign: _search(q, _Axis.of(tx, sweep.tx_deg, sign * a_deg), _Axis.of(rx, sweep.rx_deg, sign * a_deg))
        for sign in ((1, -1) if moved and len(sweep) >= SIGN_MIN_READINGS else (angle_sign or 1,))
    }
    favoured = _favoured_sign(found)
    sign = angle_sign or favoured or 1
    check = "undetermined" if favoured is None else "confirmed" if favoured == sign else "contradicted"
    best = found[sign]
    return BeamFit(
        best.tx_deg, best.rx_deg, strongest_db + 20 * math.log10(best.gain), best.explained, sign, check
    )
