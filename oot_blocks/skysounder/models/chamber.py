"""Body loss, XPD and the effective pattern of an antenna on a drone, from azimuth sweeps in a chamber.

Body loss is the bare antenna's power less the mounted one's, on VV sweeps. XPD is HH less VH (Badi,
Wensowitch, Rajan and Camp, 2020). Azimuth is the direction of the other end, clockwise from the nose.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skysounder.errors import InputError
from skysounder.units import from_db, to_db

__all__ = ["Cut", "EffectivePattern", "Mount", "compare_mounts", "mount_differences"]

BARE = "bare"
POLARISATIONS = ("VV", "HH", "VH")
# A sweep with a wider hole than this, or than three of its own steps, does not say what lies in it.
MAX_HOLE_DEG = 45.0
_AZIMUTH_DECIMALS = 6
# Repeats disagree if they typically lie this far apart, or anywhere this far: nulls scatter more.
TYPICAL_REPEAT_DB = 1.0
WORST_REPEAT_DB = 3.0


def _turned(azimuth_deg: ArrayLike) -> np.ndarray:
    return np.round(np.asarray(azimuth_deg, dtype=np.float64) % 360, _AZIMUTH_DECIMALS) % 360


class Disagreement(NamedTuple):
    """The widest gap between repeats of one direction."""

    azimuth_deg: float
    gap_db: float


def disagreement(azimuth_deg: np.ndarray, level_db: np.ndarray) -> Disagreement | None:
    """Where the repeats of a sweep's directions differ most, if they cannot be of one and the same cut."""
    azimuths, which, counts = np.unique(_turned(azimuth_deg), return_inverse=True, return_counts=True)
    if counts.max() < 2:
        return None
    high_db, low_db = np.full(len(azimuths), -np.inf), np.full(len(azimuths), np.inf)
    np.maximum.at(high_db, which, level_db)
    np.minimum.at(low_db, which, level_db)
    gap_db, off_db = high_db - low_db, level_db - (np.bincount(which, level_db) / counts)[which]
    # The rms gap between two repeats, which unlike the widest does not grow with their number.
    typical_db = np.sqrt(2 * np.bincount(which, off_db**2)[counts > 1] / (counts[counts > 1] - 1))
    if np.median(typical_db) <= TYPICAL_REPEAT_DB and gap_db.max() <= WORST_REPEAT_DB:
        return None
    return Disagreement(float(azimuths[gap_db.argmax()]), float(gap_db.max()))


@dataclass(frozen=True, eq=False)
class Cut:
    """One azimuth sweep, or the difference of two. `from_points` makes one from raw readings.

    A hole is a step between points of over 45 degrees and over three median steps, or any of 180 degrees or
    more. The cut says nothing of what lies in one.

    Attributes
    ----------
    azimuth_deg : ndarray
        Increasing, from 0 up to 360, clockwise from the nose.
    level_db : ndarray
        One for each azimuth.
    """

    azimuth_deg: np.ndarray
    level_db: np.ndarray

    @classmethod
    def from_points(cls, azimuth_deg: ArrayLike, level_db: ArrayLike) -> "Cut":
        """Points in any order. Repeats of a direction, such as 0 and 360, are averaged in power.

        Parameters
        ----------
        azimuth_deg, level_db : array_like
            One-dimensional, with one of each for a point. Azimuths are taken modulo 360.

        Returns
        -------
        Cut
            With one point for each direction.
        """
        azimuths, which, counts = np.unique(_turned(azimuth_deg), return_inverse=True, return_counts=True)
        return cls(azimuths, to_db(np.bincount(which, from_db(level_db)) / counts))

    @property
    def mean_db(self) -> float:
        """The mean of the dB values, each weighted by the arc that it stands for."""
        arcs = np.where(self._holes(), 0.0, self._arcs_deg())
        weights = arcs + np.roll(arcs, 1)
        return float(np.average(self.level_db, weights=weights if weights.any() else None))

    @property
    def is_full_circle(self) -> bool:
        """Whether the sweep goes all the way round without a hole."""
        return not self._holes().any()

    def at(self, azimuth_deg: ArrayLike) -> Any:
        """The level in any direction, linear in dB between points.

        Parameters
        ----------
        azimuth_deg : array_like
            Taken modulo 360.

        Returns
        -------
        float or ndarray
            In dB. NaN where the sweep did not go.
        """
        turned = np.asarray(azimuth_deg, dtype=np.float64) % 360
        before = np.searchsorted(self.azimuth_deg, turned, side="right") - 1
        unseen = self._holes()[before] & (turned != self.azimuth_deg[before])
        return np.where(unseen, np.nan, np.interp(turned, self.azimuth_deg, self.level_db, period=360))[()]

    def less(self, other: "Cut") -> "Cut":
        """This cut minus another, at those of this one's azimuths that both cover.

        Parameters
        ----------
        other : Cut
            It is interpolated, so its azimuths may differ.

        Returns
        -------
        Cut
            The difference in dB.

        Raises
        ------
        InputError
            If the two share no azimuth.
        """
        difference_db = self.level_db - other.at(self.azimuth_deg)
        known = np.isfinite(difference_db)
        if not known.any():
            raise InputError("two sweeps that are compared share no azimuth; sweep the same arc in both")
        return Cut(self.azimuth_deg[known], difference_db[known])

    def _arcs_deg(self) -> np.ndarray:
        return np.diff(self.azimuth_deg, append=self.azimuth_deg[0] + 360)

    def _holes(self) -> np.ndarray:
        arcs = self._arcs_deg()
        return (arcs > max(MAX_HOLE_DEG, 3 * np.median(arcs))) | (arcs >= 180)


@dataclass(frozen=True, eq=False)
class EffectivePattern:
    """A mounted antenna's gain over the bare one, and its XPD, as arrays of points.

    Attributes
    ----------
    azimuth_deg : ndarray
        Each point's direction, clockwise from the nose.
    gain_db : ndarray
        Each point's gain, which is negative where the body causes a loss.
    xpd_db : ndarray, optional
        Each point's XPD; NaN where it was not measured.
    elevation_deg : ndarray, optional
        Each point's elevation, positive above the drone; the nearest cut serves beyond the last. With it, the
        gain is relative to the bare antenna at the horizon and replaces the receiving dipole's. Without it
        the gain multiplies the dipole's at every elevation.
    """

    azimuth_deg: np.ndarray
    gain_db: np.ndarray
    _: KW_ONLY
    xpd_db: np.ndarray | None = None
    elevation_deg: np.ndarray | None = None

    def gain_at(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Any:
        """The gain towards a direction, linear in dB between points and between cuts.

        Parameters
        ----------
        azimuth_deg, elevation_deg : array_like
            The direction of the other end: clockwise from the nose, and positive above the drone. They
            broadcast.

        Returns
        -------
        float or ndarray
            In dB. NaN where it was not measured.
        """
        return self._at(self.gain_db, azimuth_deg, elevation_deg)

    def xpd_at(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Any:
        """The XPD towards a direction, linear in dB between points and between cuts.

        Parameters
        ----------
        azimuth_deg, elevation_deg : array_like
            The direction of the other end: clockwise from the nose, and positive above the drone. They
            broadcast.

        Returns
        -------
        float or ndarray
            In dB. NaN where it was not measured.

        Raises
        ------
        InputError
            If the pattern has no XPD.
        """
        if self.xpd_db is None:
            raise InputError("this pattern has no XPD; add HH and VH sweeps of the mounted antenna")
        return self._at(self.xpd_db, azimuth_deg, elevation_deg)

    def _at(self, level_db: np.ndarray, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Any:
        known = np.isfinite(level_db)
        heights = np.zeros(len(level_db)) if self.elevation_deg is None else self.elevation_deg
        rings = np.unique(heights[known])
        place = np.interp(np.asarray(elevation_deg, dtype=np.float64), rings, np.arange(len(rings)))
        result = np.zeros(np.broadcast(azimuth_deg, elevation_deg).shape)
        for index, ring in enumerate(rings):
            weight = np.maximum(1 - np.abs(place - index), 0.0)
            if weight.any():
                points = known & (heights == ring)
                cut = Cut.from_points(self.azimuth_deg[points], level_db[points])
                result += np.where(weight == 0, 0.0, weight * cut.at(azimuth_deg))
        return result[()]


@dataclass(frozen=True)
class Mount:
    """What the sweeps show of one mounting position, or of the bare antenna.

    Attributes
    ----------
    name : str
        The position, or ``"bare"``.
    body_loss : Cut or None
        The bare antenna's VV level less this one's. ``None`` for the bare antenna, or if a sweep is missing.
    xpd : Cut or None
        HH less VH. ``None`` if a sweep is missing.
    """

    name: str
    body_loss: Cut | None
    xpd: Cut | None

    def effective_pattern(self) -> EffectivePattern:
        """The pattern that the elevation model and the simulator take.

        Returns
        -------
        EffectivePattern
            Its gain is the negative of the body loss, and it has the XPD where that is known.

        Raises
        ------
        InputError
            If the mount has no body loss.
        """
        if self.body_loss is None:
            raise InputError(f"mount {self.name!r} has no body loss; add VV sweeps of it and of {BARE!r}")
        azimuth_deg = self.body_loss.azimuth_deg
        xpd_db = None if self.xpd is None else self.xpd.at(azimuth_deg)
        if xpd_db is not None and not np.isfinite(xpd_db).any():
            xpd_db = None
        return EffectivePattern(azimuth_deg, 0.0 - self.body_loss.level_db, xpd_db=xpd_db)


Sweeps = Mapping[tuple[str, str], Cut]


def compare_mounts(sweeps: Sweeps) -> list[Mount]:
    """Body loss and XPD of each mount.

    Parameters
    ----------
    sweeps : mapping of (str, str) to Cut
        Received levels on one scale, keyed by mount and polarisation: ``VV``, ``HH`` or ``VH``. The antenna
        without a drone is the mount ``"bare"``.

    Returns
    -------
    list of Mount
        The bare antenna first, and then in the order given.

    Raises
    ------
    InputError
        If two sweeps that are compared share no azimuth.
    """
    mounts = []
    for name in sorted(dict.fromkeys(name for name, _ in sweeps), key=lambda name: name != BARE):
        body_loss = xpd = None
        if name != BARE and (name, "VV") in sweeps and (BARE, "VV") in sweeps:
            gain = sweeps[name, "VV"].less(sweeps[BARE, "VV"])
            body_loss = Cut(gain.azimuth_deg, 0.0 - gain.level_db)
        if (name, "HH") in sweeps and (name, "VH") in sweeps:
            xpd = sweeps[name, "HH"].less(sweeps[name, "VH"])
        mounts.append(Mount(name, body_loss, xpd))
    return mounts


def mount_differences(sweeps: Sweeps) -> dict[tuple[str, str], Cut]:
    """For each two mounting positions, the first one's VV power less the second one's.

    Parameters
    ----------
    sweeps : mapping of (str, str) to Cut
        As for `compare_mounts`. The bare antenna is left out.

    Returns
    -------
    dict of (str, str) to Cut
        The differences in dB, keyed by the two positions in the order given.

    Raises
    ------
    InputError
        If two sweeps share no azimuth.
    """
    names = [name for name, polarisation in sweeps if polarisation == "VV" and name != BARE]
    return {(a, b): sweeps[a, "VV"].less(sweeps[b, "VV"]) for a, b in combinations(names, 2)}


def pattern_over_elevations(
    name: str, by_elevation: Mapping[float, Sweeps], horizon: Cut
) -> EffectivePattern:
    """One mount's VV cuts as one pattern, whose gain is over ``horizon``, the bare antenna's level there."""
    rings = []
    for elevation_deg, sweeps in by_elevation.items():
        gain = sweeps[name, "VV"].less(horizon)
        xpd_db = np.full(len(gain.level_db), np.nan)
        if (name, "HH") in sweeps and (name, "VH") in sweeps:
            xpd_db = sweeps[name, "HH"].less(sweeps[name, "VH"]).at(gain.azimuth_deg)
        rings.append([gain.azimuth_deg, gain.level_db, xpd_db, np.full(len(xpd_db), elevation_deg)])
    azimuth_deg, gain_db, xpd_db, heights_deg = np.concatenate(rings, axis=1)
    return EffectivePattern(
        azimuth_deg, gain_db, xpd_db=xpd_db if np.isfinite(xpd_db).any() else None, elevation_deg=heights_deg
    )
