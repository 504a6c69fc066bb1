"""Where the two ends of a link stand to each other. Angles are in degrees, headings clockwise from north."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymap3d
from numpy.typing import ArrayLike

from skysounder.checks import listed, within
from skysounder.errors import InputError
from skysounder.units import wrap_deg


@dataclass(frozen=True)
class Position:
    """A place on WGS 84 and, if known, where the nose points. The fields are floats, or arrays alike.

    Attributes
    ----------
    latitude, longitude : float or ndarray
        Degrees north and east.
    height_m : float or ndarray
        Above any datum. Positions that are compared must share it.
    heading_deg : float, ndarray or None
        Clockwise from north.
    """

    latitude: Any
    longitude: Any
    height_m: Any
    heading_deg: Any = None


@dataclass(frozen=True)
class LinkGeometry:
    """The receiver as seen from the transmitter. The fields are floats, or arrays alike.

    Attributes
    ----------
    horizontal_m, distance_m : float or ndarray
        The range over the ground, and the slant range.
    elevation_deg : float or ndarray
        Positive when the receiver is the higher end.
    bearing_deg : float or ndarray
        Clockwise from north, from 0 to 360.
    relative_heading_deg : float, ndarray or None
        The receiver's, from -180 to 180: 0 faces the transmitter, and 90 is a quarter turn clockwise from
        there. ``None`` without a heading.
    """

    horizontal_m: Any
    distance_m: Any
    elevation_deg: Any
    bearing_deg: Any
    relative_heading_deg: Any

    def elevation_sigma_deg(self, horizontal_sigma_m: ArrayLike, vertical_sigma_m: ArrayLike) -> Any:
        """The deviation of the elevation from independent errors in range and height, to first order.

        Parameters
        ----------
        horizontal_sigma_m, vertical_sigma_m : array_like
            The standard deviations of the horizontal range and of the difference in height.

        Returns
        -------
        float or ndarray
            One standard deviation, in degrees.
        """
        theta = np.radians(self.elevation_deg)
        across_m = np.hypot(np.sin(theta) * horizontal_sigma_m, np.cos(theta) * vertical_sigma_m)
        return np.degrees(np.arctan2(across_m, self.distance_m))


def check_position(name: str, place: Position) -> None:
    """Refuse a place that is not on Earth."""
    within(f"the latitude of {name}", place.latitude, -90, 90, "degrees")
    within(f"the longitude of {name}", place.longitude, -360, 360, "degrees")
    within(f"the height of {name}", place.height_m, -1e5, 1e5, "m")


def as_position(name: str, given: Position | Sequence[float]) -> Position:
    """A place on Earth, which may be given as its latitude, longitude and height."""
    if not isinstance(given, Position):
        if len(values := listed(given)) != 3:
            raise InputError(f"{name} is {given!r:.40}; give a latitude, a longitude and a height")
        given = Position(*values)
    check_position(name, given)
    return given


def compass_deg(angle_deg: ArrayLike) -> Any:
    """The same direction, from 0 up to 360."""
    # Twice, because a tiny negative angle first rounds to 360.
    return np.asarray(angle_deg, dtype=np.float64) % 360.0 % 360.0


def mean_direction_deg(angle_deg: np.ndarray) -> float | None:
    """The mean on the circle, from 0 up to 360, of those angles that are known."""
    known = np.radians(angle_deg[np.isfinite(angle_deg)])
    if not known.size:
        return None
    return float(compass_deg(np.degrees(np.arctan2(np.sin(known).sum(), np.cos(known).sum()))))


def offset_enu_m(position: Position, origin: Position) -> np.ndarray:
    """East, north and up from ``origin``, along the last axis. Both heights must be on one datum.

    Up is the difference of the heights: the Earth's curvature, 8 cm at 1 km, is left out.
    """
    east, north, _ = pymap3d.geodetic2enu(
        position.latitude, position.longitude, 0.0, origin.latitude, origin.longitude, 0.0
    )
    return np.stack(np.broadcast_arrays(east, north, position.height_m - origin.height_m), axis=-1)


def link_geometry(transmitter: Position, receiver: Position) -> LinkGeometry:
    """Range and angles of a link. Both heights must be on one datum.

    Parameters
    ----------
    transmitter, receiver : Position
        Arrays broadcast. Only the receiver's heading is used.

    Returns
    -------
    LinkGeometry
        The Earth's curvature, 8 cm of height at 1 km, is left out.

    Examples
    --------
    >>> link = link_geometry(Position(48.0, 11.0, 2.0), Position(48.0002, 11.0, 22.0))
    >>> round(float(link.distance_m), 1), round(float(link.elevation_deg), 1)
    (29.9, 42.0)
    """
    east, north, up = np.moveaxis(offset_enu_m(receiver, transmitter), -1, 0)
    horizontal_m = np.hypot(east, north)
    bearing_deg = compass_deg(np.degrees(np.arctan2(east, north)))
    heading_deg = receiver.heading_deg
    return LinkGeometry(
        horizontal_m,
        np.hypot(horizontal_m, up),
        np.degrees(np.arctan2(up, horizontal_m)),
        bearing_deg,
        None if heading_deg is None else wrap_deg(heading_deg - bearing_deg - 180.0),
    )
