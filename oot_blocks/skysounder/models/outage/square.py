"""A square array, half a wave between elements, with two independent Gaussian tilts.

After Dabiri, Rezaee, Maham, Saad and Hong, "3D Channel Characterization and Performance Analysis of
UAV-Assisted Millimeter Wave Links" (2020).
"""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import i0e

from skysounder.checks import one_of, whole, within
from skysounder.errors import InputError
from skysounder.models.outage._quadrature import (
    REACH_SIGMAS,
    STEADY_RAD,
    GainLaw,
    Resolution,
    graded_rule,
    spread_on_grid,
)

MAX_SIGMA_DEG = 15.0
MAX_OFFSET_DEG = 30.0
MAX_SECTORS = 1000
# The element of 3GPP TR 38.901, 12 (angle/65 deg)^2 dB down to 30 dB, in nepers of power and radians.
_ELEMENT_SLOPE = 1.2 * math.log(10) / math.radians(65) ** 2
_ELEMENT_FLOOR = 3 * math.log(10)
_MAX_TILT_RAD = 1.55
_THINNEST = 0.01
_MOST_NODES = 4000
_CHUNK_NODES = 16_384
_RICE_REACH_SIGMAS = 12.0
_RICE_RULE = np.polynomial.legendre.leggauss(64)


def _array_factor(elements: int, direction_cosine: Any) -> Any:
    return (np.sinc(elements / 2 * direction_cosine) / np.sinc(direction_cosine / 2)) ** 2


def _element_loss(azimuth_rad: Any, elevation_rad: Any) -> Any:
    return np.minimum(_ELEMENT_SLOPE * azimuth_rad**2 + _ELEMENT_SLOPE * elevation_rad**2, _ELEMENT_FLOOR)


def _direction_cosines(tilt_x_rad: Any, tilt_y_rad: Any) -> tuple[Any, Any]:
    tan_x, tan_y = np.tan(tilt_x_rad), np.tan(tilt_y_rad)
    w = 1 / np.sqrt(1 + tan_x**2 + tan_y**2)
    return w * tan_x, w * tan_y


@lru_cache(maxsize=128)
def _directivity(elements: int) -> float:
    """The midpoint rule on one octant, with the mirror direction behind the array added in."""
    count = 32 + 2 * elements
    angle = (np.arange(count) + 0.5) * (math.pi / 2 / count)
    azimuth, elevation = angle[None, :], angle[:, None]
    element = np.exp(-_element_loss(azimuth, elevation)) + np.exp(
        -_element_loss(math.pi - azimuth, elevation)
    )
    across = _array_factor(elements, np.cos(elevation) * np.sin(azimuth))
    per_elevation = (element * across).mean(axis=1) * _array_factor(elements, np.sin(angle)) * np.cos(angle)
    return float(4 / math.pi / per_elevation.mean())


def _pair(name: str, value: Any, low: float, high: float) -> tuple[float, float]:
    values = within(name, value, low, high, "degrees").ravel()
    if values.size not in (1, 2):
        raise InputError(f"{name} has {values.size} values; give one, or one for each of the two axes")
    return float(values[0]), float(values[-1])


@dataclass(frozen=True)
class SquareArray:
    """N x N elements, half a wave apart, with independent tilts ``tx, ty ~ Normal(offset, sigma^2)``.

    With ``(u, v) = (tan tx, tan ty) / sqrt(1 + tan^2 tx + tan^2 ty)`` and D ``sectors``, the gain is::

        exact   D0(N) AF(u) AF(v) E(tx, asin v),  AF(u) = (sinc(N u/2) / sinc(u/2))^2
        sector  D0(N) sinc^2(i/(2D))  for i <= D N hypot(tx, ty) < i + 1 and i < reach * D, else 0

    E is the element of TR 38.901 and D0 the directivity, so every size radiates the same power and the
    element's 8 dBi is already counted. A ground end has no jitter and no offset.

    Attributes
    ----------
    elements : int
        N, the number on a side, from 1 to 64.
    sigma_deg, offset_deg : float or (float, float)
        The tilts' standard deviation, from 0 to 15, and their mean, within +-30. Each is one value for both
        axes or a pair, and is kept as a pair.
    pattern : {"exact", "sector"}
        Which gain above is used. The sector form takes the rms of unequal jitters.
    sectors : int
        D, from 1 to 1000. Only the sector pattern uses it and ``reach``.
    reach : int
        The paper's j, from 1 to 8: 2 is the whole main lobe.

    Raises
    ------
    InputError
        If a value is out of range, or the pattern is unknown.
    """

    elements: int
    sigma_deg: float | tuple[float, float] = 0.0
    offset_deg: float | tuple[float, float] = 0.0
    _: KW_ONLY
    pattern: str = "exact"
    sectors: int = 25
    reach: int = 2

    PATTERNS: ClassVar = ("exact", "sector")
    MAX_ELEMENTS: ClassVar = 64
    SEARCHED_ELEMENTS: ClassVar = 18

    def __post_init__(self) -> None:
        whole("the number of elements on a side", self.elements, 1, self.MAX_ELEMENTS)
        object.__setattr__(self, "sigma_deg", _pair("the jitter", self.sigma_deg, 0, MAX_SIGMA_DEG))
        offsets = _pair("the offset", self.offset_deg, -MAX_OFFSET_DEG, MAX_OFFSET_DEG)
        object.__setattr__(self, "offset_deg", offsets)
        one_of("a square array's pattern", self.pattern, self.PATTERNS)
        whole("the number of sectors", self.sectors, 1, MAX_SECTORS)
        whole("the sectors' reach", self.reach, 1, 8)

    @property
    def peak_gain(self) -> float:
        """The directivity D0(N), as a ratio."""
        return _directivity(int(self.elements))

    @property
    def steady(self) -> bool:
        """True without jitter."""
        return bool(np.radians(self.sigma_deg).max() < STEADY_RAD)

    def gain(self, tilt_x_deg: ArrayLike, tilt_y_deg: ArrayLike = 0.0) -> Any:
        """The gain at these tilts.

        Parameters
        ----------
        tilt_x_deg, tilt_y_deg : array_like
            Angles from boresight, which broadcast. The array's own offset is not added.

        Returns
        -------
        float or ndarray
            A power ratio, ``peak_gain`` on boresight.
        """
        n, tilt_x, tilt_y = self.elements, np.radians(tilt_x_deg), np.radians(tilt_y_deg)
        if self.pattern == "sector":
            lobe = np.floor(np.hypot(tilt_x, tilt_y) * n * self.sectors) / self.sectors
            return self.peak_gain * np.sinc(lobe / 2) ** 2 * (lobe < self.reach)
        u, v = _direction_cosines(tilt_x, tilt_y)
        element = np.exp(-_element_loss(tilt_x, np.arcsin(v)))
        return self.peak_gain * _array_factor(n, u) * _array_factor(n, v) * element

    def draw_gains(self, generator: np.random.Generator, count: int) -> Any:
        """The gains at ``count`` random pairs of tilts.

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
        tilts = generator.normal(self.offset_deg, self.sigma_deg, (1 if self.steady else count, 2))
        return self.gain(*tilts.T)

    def _law(self, resolution: Resolution) -> GainLaw:
        return _gain_law(self, resolution)


@lru_cache(maxsize=256)
def _gain_law(array: SquareArray, resolution: Resolution) -> GainLaw:
    if array.steady:
        return GainLaw.steady(float(array.gain(*np.ravel(array.offset_deg))) / array.peak_gain)
    if array.pattern == "sector":
        return _sector_law(array)
    return GainLaw(resolution.loss_grid, spread_on_grid(_exact_nodes(array, resolution), resolution))


def _sector_law(array: SquareArray) -> GainLaw:
    """Differences of Marcum's Q function, integrated from the Rice density so that none cancels."""
    sigma = math.sqrt(np.mean(np.radians(array.sigma_deg) ** 2))
    centre = math.hypot(*np.radians(np.ravel(array.offset_deg))) / sigma
    lobe = np.arange(array.reach * array.sectors + 1) / array.sectors
    edges = np.clip(
        np.r_[lobe / (array.elements * sigma), np.inf] - centre, -_RICE_REACH_SIGMAS, _RICE_REACH_SIGMAS
    )
    node, weight = _RICE_RULE
    half = np.diff(edges) / 2
    excess = edges[:-1, None] + half[:, None] * (node + 1)
    radius = centre + excess
    mass = half * ((radius * np.exp(-0.5 * excess**2) * i0e(radius * centre)) @ weight)
    return GainLaw(-np.log(np.sinc(lobe[:-1] / 2) ** 2), mass[:-1], float(mass[-1]))


def _exact_nodes(array: SquareArray, resolution: Resolution) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Losses and weights on a product grid in (u, v), where the nulls are straight lines."""
    n, mean, sigma = (
        array.elements,
        np.radians(np.ravel(array.offset_deg)),
        np.radians(np.ravel(array.sigma_deg)),
    )
    sigma = np.maximum(sigma, _THINNEST * sigma.max())
    low, high = (
        np.clip(mean + side * REACH_SIGMAS * sigma, -_MAX_TILT_RAD, _MAX_TILT_RAD) for side in (-1, 1)
    )
    tilts = np.array([low, np.clip(0, low, high), high])
    extremes = _direction_cosines(tilts[:, 0, None], tilts[None, :, 1])
    # Off boresight the cloud shrinks in (u, v), and it leans, so that one axis needs the other's step too.
    far = np.minimum(np.abs(mean) + 4 * sigma, 1.25)
    lean = np.tan(far).prod()
    scales = np.cos(far).prod() * np.minimum(sigma, sigma[::-1] / lean)
    nulls = np.r_[-(n // 2) : 0, 1 : n // 2 + 1] * 2 / n
    (u, du), (v, dv) = (
        graded_rule((cosine.min(), cosine.max()), nulls, scale, resolution, _MOST_NODES)
        for cosine, scale in zip(extremes, scales, strict=True)
    )
    with np.errstate(divide="ignore"):
        loss_u, loss_v = -np.log(_array_factor(n, u)), -np.log(_array_factor(n, v))
    # The Jacobian from (tx, ty) to (u, v) is 1/((1 - u^2)(1 - v^2)).
    du, dv = du / (1 - u**2) / (2 * math.pi * sigma.prod()), dv / (1 - v**2)
    rows = max(1, _CHUNK_NODES // u.size)
    for start in range(0, v.size, rows):
        part = np.s_[start : start + rows, None]
        # The element's azimuth is tx itself. Nodes outside the unit circle land on +-90 degrees.
        sine_x, sine_y = u * (1 - v[part] ** 2) ** -0.5, v[part] * (1 - u**2) ** -0.5
        visible = np.abs(sine_x) < 1
        tilt_x, tilt_y = np.arcsin(sine_x.clip(-1, 1)), np.arcsin(sine_y.clip(-1, 1))
        distance = ((tilt_x - mean[0]) / sigma[0]) ** 2 + ((tilt_y - mean[1]) / sigma[1]) ** 2
        weight = np.exp(-0.5 * distance) * du * dv[part] * visible
        yield loss_u + loss_v[part] + _element_loss(tilt_x, np.arcsin(v[part])), weight
