"""The simulator's drone as a position feed, so that it takes the same way in as a real one."""

import numpy as np
import pymap3d

from skysounder.control.backends import SimulatorBackend
from skysounder.control.position_feeds import TimedFix
from skysounder.flight import Fix, Position

_CENTRE = Position(45.0, 0.0, 10.0)


class SimulatedFeed:
    """The drone faces north, where the other end is: so x is south and y is east."""

    simulated = True

    def __init__(self, backend: SimulatorBackend) -> None:
        self._backend = backend
        self._rtk = backend.link.truth.tx.hover.name == "rtk"

    def poll(self) -> list[TimedFix]:
        if not (positions := self._backend.positions()):
            return []
        x, y, z = np.array([displacement for _, displacement in positions]).T
        latitude, longitude, _ = pymap3d.enu2geodetic(y, -x, 0 * z, _CENTRE.latitude, _CENTRE.longitude, 0.0)
        places = np.column_stack([latitude, longitude, _CENTRE.height_m + z]).tolist()
        return [
            TimedFix(time_ns, Fix(time_ns, north, east, up, "takeoff", heading_deg=0.0, rtk=self._rtk))
            for (time_ns, _), (north, east, up) in zip(positions, places, strict=True)
        ]

    def close(self) -> None:
        """The back end owns the simulation."""
