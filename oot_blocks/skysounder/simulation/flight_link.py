"""The radio physics of a simulated flight.

It works with vectors, and shares no formula with `flight.geometry` or `models.elevation`, so that a campaign
which recovers this truth has checked them. Only the published numbers are common.
"""

from dataclasses import dataclass

import numpy as np

from skysounder.models import elevation_published as published
from skysounder.models.chamber import EffectivePattern
from skysounder.simulation.flight_plan import Pose
from skysounder.units import SPEED_OF_LIGHT_M_S

ANTENNAS = {"V-VV": "VV", "V-VH": "VH", "V-HD": "HD", "XPD": "VH"}
# Scatter fills a dipole's nulls to this share of its peak.
_NULL_FLOOR = 0.01
_GAMMA_FADES_DEG = (80.0, 88.0)
# With the transmitter ahead, to the right, behind and to the left. Only the two extremes are published.
_FLIGHT_XPD_DB = (published.FLIGHT_XPD_RANGE_DB[1], 7.0, published.FLIGHT_XPD_RANGE_DB[0], 5.0)


@dataclass(frozen=True)
class Sight:
    """The line between the ends, per moment. ``seen_deg`` is the transmitter, clockwise from the nose.

    ``nose`` and ``top`` are the receiver's own axes, along which its H and V antennas lie.
    """

    distance_m: np.ndarray
    ray: np.ndarray
    nose: np.ndarray
    top: np.ndarray
    elevation_deg: np.ndarray
    seen_deg: np.ndarray

    @classmethod
    def of(cls, poses: Pose, lean_deg: np.ndarray | None = None) -> "Sight":
        """``lean_deg`` is how far the receiver leans to the east and to the north at each moment."""
        line = poses[:, 1, :3] - poses[:, 0, :3]
        distance_m = np.linalg.norm(line, axis=1)
        ray, heading = line / distance_m[:, None], np.radians(poses[:, 1, 3])
        nose = np.column_stack([np.sin(heading), np.cos(heading), np.zeros(len(heading))])
        right = np.cross(nose, [0, 0, 1])
        seen_deg = np.degrees(np.arctan2(-np.sum(ray * right, axis=1), -np.sum(ray * nose, axis=1)))
        slope = np.zeros((len(poses), 2)) if lean_deg is None else np.tan(np.radians(lean_deg))
        top = np.column_stack([slope, np.ones(len(poses))])
        nose[:, 2] = -np.sum(nose * top, axis=1)
        nose, top = (axis / np.linalg.norm(axis, axis=1, keepdims=True) for axis in (nose, top))
        return cls(distance_m, ray, nose, top, np.degrees(np.arcsin(np.clip(ray[:, 2], -1, 1))), seen_deg)

    def attitude_deg(self) -> dict[str, np.ndarray]:
        """The receiver's pitch and roll, as an autopilot would log them."""
        right = np.cross(self.nose, self.top)
        pitch, roll = np.arcsin(self.nose[:, 2]), np.arctan2(-right[:, 2], self.top[:, 2])
        return {"pitch_deg": np.degrees(pitch), "roll_deg": np.degrees(roll)}


@dataclass(frozen=True)
class Airframe:
    """The receiver of one experiment. A ``pattern`` stands in for the published effects of the body."""

    experiment: str
    transmitter: str
    pattern: EffectivePattern | None
    frequency_hz: float = published.FREQUENCY_HZ

    @property
    def antennas(self) -> str:
        return ANTENNAS.get(self.experiment, self.experiment[-2:])

    def loss_db(self, sight: Sight) -> np.ndarray:
        """Mean path loss, shape (2, moments)."""
        up = np.array([0.0, 0.0, 1.0])
        # A vertical dipole radiates the part of its axis that lies across the ray. Each antenna's gain is
        # its axis projected on that direction, and both projections together give the power, as published.
        field = up - sight.ray * sight.ray[:, 2:]
        vertical = np.maximum(np.linalg.norm(field, axis=1), 1e-9)
        horizontal, upright = (
            np.abs(np.sum(field * axis, axis=1)) / vertical for axis in (sight.nose, sight.top)
        )
        spreading = (SPEED_OF_LIGHT_M_S / self.frequency_hz / (4 * np.pi * sight.distance_m)) ** 2
        losses_db = []
        for channel, antenna in enumerate(self.antennas):
            gain = vertical * (horizontal if antenna == "H" else upright)
            if antenna == "H":
                gain = gain + vertical * upright * 10 ** (-self._xpd_db(sight) / 10)
            if self.pattern is not None and self.pattern.elevation_deg is not None:
                gain = gain / vertical
            body_db = self._body_loss_db(sight, channel)
            losses_db.append(body_db - 10 * np.log10(spreading * np.maximum(gain, _NULL_FLOOR)))
        return np.array(losses_db)

    def k_db(self, sight: Sight) -> np.ndarray:
        """The Rician K, shape (2, moments)."""
        links = ["VH" if antenna == "H" else "VV" for antenna in self.antennas]
        return np.array([_by_elevation(sight, published.K_DB[self.transmitter, link]) for link in links])

    def scatter_correlation(self, sight: Sight) -> np.ndarray:
        """That of the two channels' scatter, which their envelopes approach as K grows."""
        flown = (
            self.antennas if self.antennas in ANTENNAS.values() else "VH" if "H" in self.antennas else "VV"
        )
        facing, away = (_by_elevation(sight, published.RHO[flown, side]) for side in ("facing", "away"))
        return facing + (away - facing) * _turned(sight)

    def _xpd_db(self, sight: Sight) -> np.ndarray:
        if self.pattern is not None and self.pattern.xpd_db is not None:
            return self.pattern.xpd_at(sight.seen_deg, -sight.elevation_deg)
        if self.experiment == "XPD":
            return np.interp(sight.seen_deg, (0, 90, 180, 270), _FLIGHT_XPD_DB, period=360)
        return np.full(len(sight.seen_deg), np.inf)

    def _body_loss_db(self, sight: Sight, channel: int) -> np.ndarray:
        if self.pattern is not None:
            return -self.pattern.gain_at(sight.seen_deg, -sight.elevation_deg)
        if self.experiment == "XPD":  # the same for both antennas, so that the XPD is the one set above
            line = published.ROTATIONAL_LOSS["V-VH", "VV", 1]
        else:
            line = published.rotational_loss_of(self.antennas, channel)
        theta = np.abs(sight.elevation_deg)
        gamma_db = (line.slope_db_per_deg * theta + line.intercept_db) * np.interp(
            theta, _GAMMA_FADES_DEG, (1, 0)
        )
        return gamma_db * _turned(sight)


def _turned(sight: Sight) -> np.ndarray:
    """0 facing the transmitter, and 1 facing away."""
    return np.sin(np.radians(sight.seen_deg) / 2) ** 2


def _by_elevation(sight: Sight, values: tuple[float, ...]) -> np.ndarray:
    return np.interp(np.abs(sight.elevation_deg), published.ELEVATIONS_DEG, values)
