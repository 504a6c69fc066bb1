"""What the controller needs of a pair of radios."""

import threading
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skysounder.beams.sweep import Sweep
from skysounder.errors import DeviceError

SOUNDER_NOISE_DBM = -91.0
"""The median of pRx less stf_snr in the air-to-air sounder data of Polese et al. (2020)."""


class NoLinkError(DeviceError):
    """The radios could not hear each other. That is normal before take-off, and worth trying again."""


class Reading(NamedTuple):
    """The fixed pair's level now. Either may be unknown, and is then ``None``.

    Attributes
    ----------
    power_dbm : float or None
        The received power.
    path_loss_db : float or None
        As the radios give it, or the EIRP less that power.
    """

    power_dbm: float | None
    path_loss_db: float | None


class Backend(ABC):
    """What the controller needs of a pair of radios. A subclass gives `sweep` and `set_beams`.

    Its methods are called one at a time, may block, and raise ``SkySounderError`` when they fail.

    Parameters
    ----------
    noise_dbm : float
        Turns a sweep's power into SNR. By default -91, the median in the air-to-air sounder data of Polese et
        al. (2020).

    Attributes
    ----------
    name : str
        The kind of back end.
    live : bool
        Whether its sweeps are joined to the position feed.
    simulated : bool
        Whether its sweeps are.
    cancelled : threading.Event
        Set when the controller is stopping. A long sweep should then give up.
    """

    name = "custom"
    live = True
    simulated = False

    def __init__(self, *, noise_dbm: float = SOUNDER_NOISE_DBM) -> None:
        self.noise_dbm = noise_dbm
        self.cancelled = threading.Event()

    @abstractmethod
    def sweep(self) -> Sweep | None:
        """Measure the beam pairs, with times on this machine's clock. ``None`` if there are no more."""

    @abstractmethod
    def set_beams(self, tx_beam: int, rx_beam: int) -> None:
        """Fix this pair.

        Parameters
        ----------
        tx_beam, rx_beam : int
            Each end's beam, by its number in the codebook.

        Raises
        ------
        SkySounderError
            If the radios cannot be steered.
        """

    def measure(self) -> Reading | None:
        """The fixed pair's level, or ``None`` if these radios cannot tell it between sweeps."""
        return None

    def close(self) -> None:  # noqa: B027  (most have nothing to undo)
        """Leave the radios as they were found."""


def level_of(sweep: Sweep, tx_beam: int, rx_beam: int) -> Reading:
    """A pair's strongest reading in a sweep."""
    rows = np.flatnonzero((sweep.tx_beam == tx_beam) & (sweep.rx_beam == rx_beam) & ~np.isnan(sweep.level_db))
    if not rows.size:
        return Reading(None, None)
    row = rows[sweep.level_db[rows].argmax()]
    columns = (sweep.power_dbm, sweep.path_loss_db)
    return Reading(
        *(None if values is None or np.isnan(values[row]) else float(values[row]) for values in columns)
    )


def unplaceable(sweep: Sweep) -> Sweep:
    """Mark the positions as unknown, for a sweep whose times are too rough to be joined to a feed."""
    return replace(sweep, displacement_m=np.full(3, np.nan))


def with_path_loss(sweep: Sweep, eirp_dbm: float | None) -> Sweep:
    """Fill in the path loss from the power, where the user has given the EIRP."""
    if eirp_dbm is None or sweep.path_loss_db is not None:
        return sweep
    return replace(sweep, path_loss_db=eirp_dbm - sweep.power_dbm)
