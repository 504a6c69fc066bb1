"""Line-of-sight path loss of 3GPP TR 38.901 and TR 36.777, free space, and oxygen. Metres, hertz and dB.

Distances are 3-D. ``base_height_m`` is the standards' base station and ``height_m`` their terminal, the
aircraft. The formulas follow public implementations (ns-3 for TR 38.901), not the standards' own text.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy import log10
from numpy.typing import ArrayLike

from skysounder.checks import within
from skysounder.errors import InputError
from skysounder.models.pathloss import (
    ANY,
    Span,
    beyond,
    checked_distance_m,
    checked_frequency_hz,
    span_text,
    warn_outside,
)
from skysounder.units import SPEED_OF_LIGHT_M_S, free_space_loss_db

__all__ = ["STANDARDS", "StandardModel", "oxygen_loss_db"]

MIN_HEIGHT_M = 0.01
_ENVIRONMENT_HEIGHT_M = 1.0
_OXYGEN_FIRST_GHZ = 52
_OXYGEN_DB_PER_KM = (0, 1, 2.2, 4, 6.6, 9.7, 12.6, 14.6, 15, 14.6, 14.3, 10.5, 6.8, 3.9, 1.9, 1, 0)


def oxygen_loss_db(distance_m: ArrayLike, frequency_hz: ArrayLike) -> Any:
    """Absorption at sea level: 15 dB/km at 60 GHz, linear between whole GHz, and 0 outside 52 to 68 GHz.

    The table is that of Terragraph's link planner.

    Parameters
    ----------
    distance_m, frequency_hz : array_like
        The path's length, from 1e-3 to 1e8, and the carrier, from 1e6 to 1e13. They broadcast.

    Returns
    -------
    float or ndarray
        The loss in dB over the whole path.

    Raises
    ------
    InputError
        If a value is out of range.
    """
    table_ghz = _OXYGEN_FIRST_GHZ + np.arange(len(_OXYGEN_DB_PER_KM))
    db_per_km = np.interp(checked_frequency_hz(frequency_hz) / 1e9, table_ghz, _OXYGEN_DB_PER_KM)
    return db_per_km * checked_distance_m(distance_m) / 1e3


class _Link(NamedTuple):
    distance_m: Any
    ground_m: Any
    ghz: Any
    base_height_m: Any
    height_m: Any
    building_height_m: Any


_Formula = Callable[[_Link], tuple[Any, Any]]  # gives the loss and the shadowing deviation


def _free_space(link: _Link) -> tuple[Any, Any]:
    """``20 log10(4 pi d f / c)``."""
    return free_space_loss_db(link.distance_m, link.ghz * 1e9), 0.0


def rural_first_slope_db(distance_m: Any, frequency_ghz: Any, building_height_m: Any) -> Any:
    """RMa up to its breakpoint, without checks or warnings."""
    d, h = distance_m, building_height_m
    loss_db = 20 * log10(40 * np.pi * d * frequency_ghz / 3) + np.minimum(0.03 * h**1.72, 10) * log10(d)
    return loss_db - np.minimum(0.044 * h**1.72, 14.77) + 0.002 * d * log10(h)


def _rma(link: _Link) -> tuple[Any, Any]:
    """Rural macro. The slope turns to 40 dB a decade at ``2 pi hBS hUT f / c``."""
    break_m = 2 * np.pi * link.base_height_m * link.height_m * link.ghz * 1e9 / SPEED_OF_LIGHT_M_S
    far = link.ground_m > break_m
    d = np.where(far, break_m, link.distance_m)
    near_db = rural_first_slope_db(d, link.ghz, link.building_height_m)
    return near_db + 40 * log10(link.distance_m / d), np.where(far, 6.0, 4.0)


def _urban_db(link: _Link, intercept_db: float, slope_db: float) -> Any:
    """The slope turns to 40 dB a decade at ``4 (hBS - 1)(hUT - 1) f / c``."""
    above = [np.maximum(h - _ENVIRONMENT_HEIGHT_M, MIN_HEIGHT_M) for h in (link.base_height_m, link.height_m)]
    break_m = 4 * above[0] * above[1] * link.ghz * 1e9 / SPEED_OF_LIGHT_M_S
    at_break_m = np.hypot(break_m, link.base_height_m - link.height_m)
    beyond_db = np.where(link.ground_m > break_m, (40 - slope_db) * log10(link.distance_m / at_break_m), 0.0)
    return intercept_db + slope_db * log10(link.distance_m) + 20 * log10(link.ghz) + beyond_db


def _uma(link: _Link) -> tuple[Any, Any]:
    """Urban macro: ``28 + 22 log d + 20 log f`` up to the breakpoint."""
    return _urban_db(link, 28.0, 22.0), 4.0


def _umi(link: _Link) -> tuple[Any, Any]:
    """Urban micro, street canyon: ``32.4 + 21 log d + 20 log f`` up to the breakpoint."""
    return _urban_db(link, 32.4, 21.0), 4.0


def _indoor(link: _Link) -> tuple[Any, Any]:
    return 32.4 + 17.3 * log10(link.distance_m) + 20 * log10(link.ghz), 3.0


def _rma_aerial(link: _Link) -> tuple[Any, Any]:
    slope_db = np.maximum(23.9 - 1.8 * log10(link.height_m), 20)
    loss_db = slope_db * log10(link.distance_m) + 20 * log10(40 * np.pi * link.ghz / 3)
    return loss_db, 4.2 * np.exp(-0.0046 * link.height_m)


def _uma_aerial(link: _Link) -> tuple[Any, Any]:
    return 28 + 22 * log10(link.distance_m) + 20 * log10(link.ghz), 4.64 * np.exp(-0.0066 * link.height_m)


def _umi_aerial(link: _Link) -> tuple[Any, Any]:
    loss_db = 30.9 + (22.25 - 0.5 * log10(link.height_m)) * log10(link.distance_m) + 20 * log10(link.ghz)
    return np.maximum(loss_db, _free_space(link)[0]), np.maximum(5 * np.exp(-0.01 * link.height_m), 2)


def _above(height_m: float, aerial: _Formula, ground: _Formula) -> _Formula:
    """TR 36.777 hands a low aircraft over to TR 38.901."""

    def formula(link: _Link) -> tuple[Any, Any]:
        high, low = aerial(link), ground(link)
        flying = link.height_m > height_m
        return np.where(flying, high[0], low[0]), np.where(flying, high[1], low[1])

    return formula


@dataclass(frozen=True)
class StandardModel:
    """One of ``STANDARDS``. Outside its ranges it answers, and `loss_db` gives one ``RangeWarning``.

    Attributes
    ----------
    title : str
        The standard and its scenario, such as ``TR 38.901 UMa``.
    distance_range_m, frequency_range_hz, base_height_range_m, height_range_m : (float, float)
        The lowest and the highest value that it holds for; infinite where it sets no limit.
    """

    title: str
    _formula: _Formula
    distance_range_m: Span = ANY
    frequency_range_hz: Span = ANY
    base_height_range_m: Span = ANY
    height_range_m: Span = ANY

    def loss_db(self, distance_m: ArrayLike, frequency_hz: ArrayLike, **heights_m: Any) -> Any:
        """The mean loss in line of sight, without oxygen. All arguments broadcast.

        Parameters
        ----------
        distance_m, frequency_hz : array_like
            The 3-D distance, from 1e-3 to 1e8, and the carrier, from 1e6 to 1e13.
        **heights_m : array_like
            ``height_m``, the aircraft's, is required. Optional are ``base_height_m`` (by default the same
            height, for an air-to-air link) and ``building_height_m`` (5; RMa only). Each is 0.01 or more.

        Returns
        -------
        float or ndarray
            In dB.

        Raises
        ------
        InputError
            If a value is beyond those limits, or a distance is less than the heights differ.

        Warns
        -----
        RangeWarning
            If a value lies outside the model's own ranges.
        """
        link = _link(distance_m, frequency_hz, **heights_m)
        warn_outside(self.title, self._outside(link))
        return self._formula(link)[0][()]

    def sigma_db(self, distance_m: ArrayLike, frequency_hz: ArrayLike, **heights_m: Any) -> Any:
        """The standard deviation of the shadowing. It gives no warning outside the model's ranges.

        Parameters
        ----------
        distance_m, frequency_hz, **heights_m
            As for `loss_db`.

        Returns
        -------
        float or ndarray
            In dB; 0 for free space.
        """
        link = _link(distance_m, frequency_hz, **heights_m)
        return self._formula(link)[1] + np.zeros_like(link.distance_m)

    def outside(self, distance_m: ArrayLike, frequency_hz: ArrayLike, **heights_m: Any) -> list[str]:
        """Those of the model's ranges that these arguments leave, in words.

        Parameters
        ----------
        distance_m, frequency_hz, **heights_m
            As for `loss_db`.

        Returns
        -------
        list of str
            Such as ``"carrier 0.5 to 6 GHz"``. Empty if the model holds for them all.
        """
        return self._outside(_link(distance_m, frequency_hz, **heights_m))

    def _outside(self, link: _Link) -> list[str]:
        ranges = (
            (link.distance_m, self.distance_range_m, "distance", "m", 1.0),
            (link.ghz * 1e9, self.frequency_range_hz, "carrier", "GHz", 1e9),
            (link.base_height_m, self.base_height_range_m, "base height", "m", 1.0),
            (link.height_m, self.height_range_m, "height", "m", 1.0),
        )
        return [span_text(w, span, unit, k) for values, span, w, unit, k in ranges if beyond(values, span)]


def _link(
    distance_m: ArrayLike,
    frequency_hz: ArrayLike,
    *,
    height_m: ArrayLike,
    base_height_m: ArrayLike | None = None,
    building_height_m: ArrayLike = 5.0,
) -> _Link:
    distance, frequency, base, height, building = np.broadcast_arrays(
        checked_distance_m(distance_m),
        checked_frequency_hz(frequency_hz),
        within("the height", height_m if base_height_m is None else base_height_m, MIN_HEIGHT_M, 1e6, "m"),
        within("the height", height_m, MIN_HEIGHT_M, 1e6, "m"),
        within("the building height", building_height_m, MIN_HEIGHT_M, 1e3, "m"),
    )
    rise = np.abs(base - height)
    for short in distance[distance < rise * (1 - 1e-9)][:1]:
        raise InputError(f"a distance of {short:g} m is less than the heights differ; give the 3-D distance")
    return _Link(
        distance, np.sqrt(np.maximum(distance**2 - rise**2, 0)), frequency / 1e9, base, height, building
    )


_NR_HZ = (0.5e9, 100e9)
_LTE_HZ = (0.5e9, 6e9)  # TR 36.777 is a study of LTE
_RMA_AV, _UMA_AV, _UMI_AV = (
    _above(10.0, _rma_aerial, _rma),
    _above(22.5, _uma_aerial, _uma),
    _above(22.5, _umi_aerial, _umi),
)

STANDARDS: Mapping[str, StandardModel] = {
    "free-space": StandardModel("Free space", _free_space),
    "rma": StandardModel("TR 38.901 RMa", _rma, (10, 10e3), (0.5e9, 30e9), (10, 150), (1, 10)),
    "uma": StandardModel("TR 38.901 UMa", _uma, (10, 5e3), _NR_HZ, (25, 25), (1.5, 22.5)),
    "umi": StandardModel("TR 38.901 UMi", _umi, (10, 5e3), _NR_HZ, (10, 10), (1.5, 22.5)),
    "indoor": StandardModel("TR 38.901 indoor office", _indoor, (1, 150), _NR_HZ),
    "rma-av": StandardModel("TR 36.777 RMa-AV", _RMA_AV, (0, 10e3), _LTE_HZ, ANY, (1, 300)),
    "uma-av": StandardModel("TR 36.777 UMa-AV", _UMA_AV, (0, 4e3), _LTE_HZ, ANY, (1.5, 300)),
    "umi-av": StandardModel("TR 36.777 UMi-AV", _UMI_AV, (0, 4e3), _LTE_HZ, ANY, (1.5, 300)),
}
