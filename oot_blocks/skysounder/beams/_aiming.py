"""Turn the tracker's belief into a pair: the least expected loss, less the worth of what it would teach."""

from typing import NamedTuple

import numpy as np

from skysounder.beams._belief import FELT, SIGNS, Belief
from skysounder.beams._lobes import Lobe
from skysounder.beams.sweep import Sweep

# What is learnt of the angle now goes on paying for about this many steps.
LESSON_STEPS = 2.5
SWITCH_COST_DB = 0.02
_CAUTION, _VAGUE_DB = 0.15, 3.0
_LOBE_DB = 12.0
_SHORTLIST = 5
_NODES = np.linspace(-3.2, 3.2, 15)
_NODE_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


class Lesson(NamedTuple):
    """A reading's deviation, and each model's transition from it to the first pair that it can change."""

    noise_db: float
    move: np.ndarray


class Aiming:
    """Chooses among the swept beams that share the elevations of ``pair``."""

    def __init__(self, sweep: Sweep, pair: tuple[int, int], lobes: tuple[Lobe, Lobe]) -> None:
        # Without positions, the fixed pair aims at where the drone happened to be.
        self._lobes, self._fixed = lobes, (-1, -1) if sweep.displacement_m is None else pair
        self._beams, self._beams_deg = [], []
        ends = (sweep.tx_codebook, sweep.tx_beam), (sweep.rx_codebook, sweep.rx_beam)
        for (codebook, swept), beam in zip(ends, pair, strict=True):
            beams = np.unique(swept)
            self._beams.append(beams[codebook.elevation(beams) == codebook.elevation(beam)])
            self._beams_deg.append(codebook.azimuth(self._beams[-1]))
        self._db_per_deg2 = sum(12 / lobe.width_deg**2 for lobe in lobes)

    def best(
        self, belief: Belief, yaw_deg: np.ndarray, held: tuple[int, int], lesson: Lesson | None
    ) -> tuple[int, int]:
        """The pair for the time of ``belief``. There is a ``lesson`` if that pair will be read."""
        likely = belief.weight > 1e-3 * belief.weight.max()
        felt, spread = belief.mean[likely] @ FELT.T, FELT @ belief.cov[likely] @ FELT.T
        sign = np.broadcast_to(SIGNS, likely.shape)[likely]
        share = belief.weight[likely] / belief.weight[likely].sum()
        weight = np.outer(share, _NODE_WEIGHTS).ravel()
        along = spread[:, 0] / np.sqrt(spread[:, 0, :1])
        angle, split, level = (felt.T[..., None] + along.T[..., None] * _NODES).reshape(3, -1)

        beams, losses = [], []
        for end, side in enumerate((1, -1)):
            aligned_deg = angle + side * split + np.repeat(sign * yaw_deg[end], _NODES.size)
            loss_db = self._lobes[end].loss_db(self._beams_deg[end][:, None] - aligned_deg)
            shortlist = np.argsort(loss_db @ weight, kind="stable")[:_SHORTLIST]
            beams.append(self._beams[end][shortlist])
            losses.append(loss_db[shortlist])
        loss_db = losses[0][:, None] + losses[1]
        cost_db = loss_db @ weight + SWITCH_COST_DB * ((beams[0] != held[0])[:, None] | (beams[1] != held[1]))
        # A forecast that is this vague is trusted less, so it must beat the fixed pair by a margin.
        margin_db = _CAUTION * max(cost_db.min() - _VAGUE_DB, 0)
        cost_db -= margin_db * ((beams[0] == self._fixed[0])[:, None] & (beams[1] == self._fixed[1]))
        if lesson is not None:
            ahead = np.broadcast_to((FELT[0] @ lesson.move)[:, None], belief.mean.shape)[likely]
            later_along = (ahead * (belief.cov[likely] @ FELT[0])).sum(axis=1) / along[:, 0]
            later = (
                (ahead * belief.mean[likely]).sum(axis=1)[:, None] + later_along[:, None] * _NODES
            ).ravel()
            heard_db = level - loss_db
            heard_db -= (heard_db @ weight)[..., None]
            variance = (
                heard_db**2 @ weight + lesson.noise_db**2 + share @ (spread[:, 2, 2] - along[:, 2] ** 2)
            )
            # Beyond the main lobe the loss stops growing with the square of the error.
            doubt_db = self._db_per_deg2 * (angle - angle @ weight) ** 2 @ weight
            worth = LESSON_STEPS * self._db_per_deg2 / (1 + doubt_db / _LOBE_DB) ** 2
            cost_db -= worth * (heard_db @ (weight * later)) ** 2 / variance
        i, j = np.unravel_index(cost_db.argmin(), cost_db.shape)
        return int(beams[0][i]), int(beams[1][j])
