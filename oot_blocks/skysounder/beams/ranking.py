"""From sweeps to path-loss points: the best sweep at each place, and its beam pairs in order of loss."""

from collections.abc import Iterable

import numpy as np

from skysounder.beams.sweep import Sweep


def _loss_db(sweep: Sweep) -> np.ndarray:
    return -sweep.level_db if sweep.path_loss_db is None else sweep.path_loss_db


def ranked_rows(sweep: Sweep) -> np.ndarray:
    """The rows of the decoded pairs, from the lowest loss up. A repeated pair counts once, at its best."""
    loss_db = _loss_db(sweep)
    order = np.argsort(loss_db, kind="stable")[: np.count_nonzero(~np.isnan(loss_db))]
    _, first = np.unique(sweep.tx_beam[order] * 2**32 + sweep.rx_beam[order], return_index=True)
    return order[np.sort(first)]


def best_sweeps(sweeps: Iterable[Sweep]) -> list[Sweep]:
    """At each distance, altitude and carrier, the sweep that holds the lowest loss.

    Parameters
    ----------
    sweeps : iterable of Sweep
        Places must be exactly equal to count as one. A sweep without losses is judged by its power.

    Returns
    -------
    list of Sweep
        One for each place at which a pair was decoded; the first of equally good ones.
    """
    best: dict[tuple[float | None, ...], tuple[float, Sweep]] = {}
    for sweep in sweeps:
        place = (sweep.distance_m, sweep.altitude_m, sweep.frequency_hz)
        lowest_db = np.fmin.reduce(_loss_db(sweep), initial=np.inf)
        if lowest_db < best.get(place, (np.inf,))[0]:
            best[place] = (lowest_db, sweep)
    return [sweep for _, sweep in best.values()]
