"""Where a drone was along a route, as the route's models see it."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Sightlines:
    """One row for each point. Indexing picks rows.

    ``enu_m`` is the receiver's east, north and up from the transmitter, and ``step_m`` how far that moved
    while the point was averaged; both are (n, 3). ``base_m`` is the transmitter's height above the ground.
    ``aspect_deg`` is its direction clockwise from the nose, and NaN where that is unknown.
    """

    enu_m: np.ndarray
    step_m: np.ndarray
    base_m: np.ndarray
    aspect_deg: np.ndarray

    def __len__(self) -> int:
        return len(self.enu_m)

    def __getitem__(self, rows: Any) -> "Sightlines":
        return Sightlines(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def range_m(self) -> np.ndarray:
        """The slant range. Nearer than 10 cm no model holds, and its logarithm must stay finite."""
        return np.maximum(np.linalg.norm(self.enu_m, axis=1), 0.1)

    @property
    def elevation_deg(self) -> np.ndarray:
        return np.degrees(np.arctan2(self.enu_m[:, 2], np.hypot(*self.enu_m[:, :2].T)))

    @property
    def height_m(self) -> np.ndarray:
        """The receiver's, above the ground."""
        return self.base_m + self.enu_m[:, 2]


def sample_rows(count: int, most: int) -> np.ndarray:
    """Up to ``most`` rows from all along a route, in pairs both near and far, so that every scale shows."""
    if count <= most:
        return np.arange(count)
    rng, stride = np.random.default_rng(0), count / (most // 2)
    lags = np.exp(rng.uniform(0, np.log(stride), most // 2)).astype(int)
    first = (stride * np.arange(most // 2) + rng.random(most // 2) * (stride - lags)).astype(int)
    return np.unique(np.minimum([first, first + lags], count - 1))


def spread_rows(count: int, most: int) -> np.ndarray:
    """Up to ``most`` rows at even steps."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
