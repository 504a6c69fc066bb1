"""The array size with the least outage: more elements give more gain, and a narrower beam to miss with."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skysounder.checks import whole
from skysounder.errors import InputError
from skysounder.models.outage._quadrature import Resolution, fading_cdf, spread_on_grid
from skysounder.models.outage.links import LOG_PER_DB, DirectLink, Link, level
from skysounder.models.outage.square import SquareArray

_HEADROOM = 1.1


@dataclass(frozen=True, eq=False)
class Sizing:
    """The result of `best_elements`.

    Attributes
    ----------
    link : Link
        The link with the best sizes.
    outage : float
        Its probability of outage.
    outages : ndarray
        That of every size: at ``[n - 1]`` with one size for all nodes, and else at ``[nt - 1, nr - 1]``.
    """

    link: Link
    outage: float
    outages: np.ndarray

    @property
    def elements(self) -> tuple[int, ...]:
        """The best size of each node."""
        return tuple(array.elements for array in self.link.arrays)


def _resized(link: Link, sizes: list[int]) -> Link:
    sizes = sizes * (len(link.arrays) // len(sizes))
    return link.with_arrays([replace(array, elements=n) for array, n in zip(link.arrays, sizes, strict=True)])


def _pair_outages(link: DirectLink, sizes: range, log_threshold: float) -> np.ndarray:
    """Every pair of sizes, from one law for each end and size, and one table of the fading."""
    ends = [[replace(array, elements=n) for n in sizes] for array in link.arrays]
    # Each end's losses count from a little above its largest gain, so that its sizes share one grid.
    tops = [end[-1].peak_gain * _HEADROOM for end in ends]
    margin = link.snr_db * LOG_PER_DB + math.log(math.prod(tops)) - log_threshold
    resolution = Resolution.needed(link.m, margin)
    weights, blocked = np.empty((2, len(sizes), resolution.loss_grid.size)), np.empty((2, len(sizes)))
    for i, j in np.ndindex(blocked.shape):
        law, shift = ends[i][j]._law(resolution), math.log(tops[i] / ends[i][j].peak_gain)
        weights[i, j], blocked[i, j] = (
            spread_on_grid([(law.loss + shift, law.weight)], resolution),
            law.blocked,
        )
    fading = fading_cdf(np.arange(-2, 2 * weights.shape[2] - 3) * resolution.loss_step - margin, link.m)
    outages = np.array([np.correlate(fading, tx) for tx in weights[0]]) @ weights[1].T
    return (outages + np.add.outer(*blocked) - np.outer(*blocked)).clip(0, 1)


def best_elements(
    link: Link,
    *,
    threshold_db: float = 10.0,
    max_elements: int | None = None,
    same_size: bool | None = None,
    progress: Callable[[float], None] | None = None,
) -> Sizing:
    """Find the array size with the least outage, by trying every one. Of equal outages the largest wins.

    Parameters
    ----------
    link : Link
        Its own sizes are ignored.
    threshold_db : float
        The least SNR at which the link works.
    max_elements : int, optional
        The largest size to try, on a side for a square array. By default 64 for linear arrays and 18 for
        square ones, and at most 512 and 64. The first node's kind decides.
    same_size : bool, optional
        Whether all nodes get one size. By default linear arrays and relays do, and a direct link of square
        arrays gets one for each end.
    progress : callable, optional
        It is told each share of a search with one size, as it is done. The shares sum to 1.

    Returns
    -------
    Sizing
        The best link, and the outage of every size.

    Raises
    ------
    InputError
        If ``max_elements`` is out of range, or ``same_size`` is false for a relay.
    """
    kind = type(link.arrays[0])
    largest = kind.SEARCHED_ELEMENTS if max_elements is None else max_elements
    sizes = range(1, whole("the largest size", largest, 1, kind.MAX_ELEMENTS) + 1)
    if same_size is None:
        same_size = not (isinstance(link, DirectLink) and kind is SquareArray)
    if same_size:
        outages = np.empty(len(sizes))
        for n in sizes:
            outages[n - 1] = _resized(link, [n]).outage(threshold_db)
            if progress is not None:
                progress(1 / len(sizes))
    elif isinstance(link, DirectLink):
        outages = _pair_outages(link, sizes, float(level("the threshold", threshold_db)))
    else:
        raise InputError("a relay link is searched with one size for all three nodes; leave same_size out")
    best = np.unravel_index(outages.size - 1 - outages.ravel()[::-1].argmin(), outages.shape)
    sized = _resized(link, [sizes[i] for i in best])
    return Sizing(sized, float(sized.outage(threshold_db)), outages)
