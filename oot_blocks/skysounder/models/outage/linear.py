"""A uniform linear array with one Gaussian pointing error.

After Dabiri, Safi, Parsaeefard and Saad, "Analytical Channel Models for Millimeter Wave UAV Networks under
Hovering Fluctuations" (2020).
"""

import math
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from skysounder.checks import one_of, whole, within
from skysounder.models.outage._quadrature import (
    REACH_SIGMAS,
    STEADY_RAD,
    GainLaw,
    Resolution,
    graded_rule,
    normal_density,
    spread_on_grid,
)

MAX_ANGLE_MRAD = 500.0
MAX_SECTORS = 1000
_COSINE_POWER = 2.5
_MOST_NODES = 2_000_000


@dataclass(frozen=True)
class LinearArray:
    """N elements, ``spacing`` wavelengths apart, with a pointing error ``t ~ Normal(offset, sigma^2)``.

    With ``x = spacing * t`` (t in radians, and small) and M ``sectors``, the gain is::

        exact   sin^2(pi N x) / (N sin^2(pi x))
        cosine  N cos(pi N x/2)^2.5   for |x| < 1/N, else 0
        sector  N cos(pi i/(2M))^2.5  for i <= M N |x| < i + 1 and i < M, else 0

    A ground end has no jitter and no offset, so its gain is N.

    Attributes
    ----------
    elements : int
        N, from 1 to 512.
    sigma_mrad, offset_mrad : float
        The pointing error's standard deviation, from 0 to 500, and its mean, within +-500.
    spacing : float
        In wavelengths, from 0.05 to 4. The paper's main lobe amounts to 1; half-wave arrays need 0.5.
    pattern : {"exact", "cosine", "sector"}
        Which gain above is used. ``"sector"`` gives the paper's closed forms.
    sectors : int
        M, from 1 to 1000. Only the sector pattern uses it.

    Raises
    ------
    InputError
        If a value is out of range, or the pattern is unknown.
    """

    elements: int
    sigma_mrad: float = 0.0
    offset_mrad: float = 0.0
    _: KW_ONLY
    spacing: float = 1.0
    pattern: str = "exact"
    sectors: int = 20

    PATTERNS: ClassVar = ("exact", "cosine", "sector")
    MAX_ELEMENTS: ClassVar = 512
    SEARCHED_ELEMENTS: ClassVar = 64

    def __post_init__(self) -> None:
        whole("the number of elements", self.elements, 1, self.MAX_ELEMENTS)
        within("the jitter", self.sigma_mrad, 0, MAX_ANGLE_MRAD, "mrad")
        within("the offset", self.offset_mrad, -MAX_ANGLE_MRAD, MAX_ANGLE_MRAD, "mrad")
        within("the spacing", self.spacing, 0.05, 4, "wavelengths")
        one_of("the pattern", self.pattern, self.PATTERNS)
        whole("the number of sectors", self.sectors, 1, MAX_SECTORS)

    @property
    def peak_gain(self) -> float:
        """The gain on boresight, as a ratio."""
        return float(self.elements)

    @property
    def steady(self) -> bool:
        """True without jitter."""
        return self.sigma_mrad / 1e3 < STEADY_RAD

    def gain(self, error_mrad: ArrayLike) -> Any:
        """The gain at these pointing errors.

        Parameters
        ----------
        error_mrad : array_like
            Angles from boresight. The array's own offset is not added.

        Returns
        -------
        float or ndarray
            A power ratio, N on boresight.
        """
        n, x = self.elements, np.abs(np.multiply(error_mrad, self.spacing / 1e3))
        if self.pattern == "exact":
            x = x - np.round(x)  # the pattern repeats, and 0/0 at a grating lobe is avoided
            return n * (np.sinc(n * x) / np.sinc(x)) ** 2
        lobe = np.minimum(n * x, 1.0)
        if self.pattern == "sector":
            lobe = np.floor(lobe * self.sectors) / self.sectors
        return n * np.cos(np.pi / 2 * lobe) ** _COSINE_POWER * (lobe < 1)

    def draw_gains(self, generator: np.random.Generator, count: int) -> Any:
        """The gains at ``count`` random pointing errors.

        Parameters
        ----------
        generator : numpy.random.Generator
            The source of the draws.
        count : int
            How many to draw.

        Returns
        -------
        ndarray
            Power ratios of shape (count,), or (1,) for a steady array.
        """
        return self.gain(generator.normal(self.offset_mrad, self.sigma_mrad, 1 if self.steady else count))

    def _law(self, resolution: Resolution) -> GainLaw:
        return _gain_law(self, resolution)


@lru_cache(maxsize=256)
def _gain_law(array: LinearArray, resolution: Resolution) -> GainLaw:
    n, mean, sigma = array.elements, array.offset_mrad, array.sigma_mrad
    if array.steady:
        return GainLaw.steady(float(array.gain(mean)) / n)
    first_null = 1e3 / (n * array.spacing)

    def beyond(edge: Any) -> Any:
        return ndtr((mean - edge) / sigma) + ndtr((-mean - edge) / sigma)

    if array.pattern == "sector":
        lobe = np.arange(array.sectors + 1) / array.sectors
        loss = -_COSINE_POWER * np.log(np.cos(np.pi / 2 * lobe[:-1]))
        return GainLaw(loss, -np.diff(beyond(lobe * first_null)), float(beyond(first_null)))

    span = mean - REACH_SIGMAS * sigma, mean + REACH_SIGMAS * sigma
    order: np.ndarray = np.arange(math.floor(span[0] / first_null) - 2, math.ceil(span[1] / first_null) + 3)
    order = order[order % n != 0] if array.pattern == "exact" else np.array([-1, 1])
    error, weight = graded_rule(span, order * first_null, sigma, resolution, _MOST_NODES)
    weight = weight * normal_density(error, mean, sigma)
    blocked = 0.0
    if array.pattern == "cosine":
        weight, blocked = weight * (np.abs(error) < first_null), float(beyond(first_null))
    with np.errstate(divide="ignore"):
        loss = -np.log(array.gain(error) / n)
    return GainLaw(resolution.loss_grid, spread_on_grid([(loss, weight)], resolution), blocked)
