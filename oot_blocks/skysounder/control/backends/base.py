"""What the controller needs of a pair of radios."""

import math
import threading
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skysounder.beams.sweep import Sweep
from skysounder.cautions import Caution, warn
from skysounder.errors import DeviceError
from skysounder.utc import NS_PER_S

SOUNDER_NOISE_DBM = -91.0
"""The median of pRx less stf_snr in the air-to-air sounder data of Polese et al. (2020)."""
MAX_UNTIMED_SWEEP_S = 2.0
"""A longer sweep without times cannot be given one position: a drone forgets its place in a few seconds."""


class NoLinkError(DeviceError):
    """The radios could not hear each other. That is normal before take-off, and worth trying again."""


class Reading(NamedTuple):
    """The fixed pair's level now. Either may be unknown, and is then ``None``.

    Give one that the sweeps have too, on their scale. With neither, the pair was not decoded.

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

    Its methods are called one at a time, may block, and raise ``SkySounderError`` when they fail. To run one,
    give it to `ControllerSettings`, or name its class to ``--backend``.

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
    latency_s : float
        How long after `set_beams` has returned the pair is in use. The controller times the call itself.
    max_rate_hz : float
        How often the beams may be set between sweeps. By default as often as the calls allow.
    cancelled : threading.Event
        Set when the controller is stopping. A long sweep should then give up.
    """

    name = "custom"
    live = True
    simulated = False
    latency_s = 0.0
    max_rate_hz = math.inf

    def __init__(self, *, noise_dbm: float = SOUNDER_NOISE_DBM) -> None:
        self.noise_dbm = noise_dbm
        self.cancelled = threading.Event()

    @abstractmethod
    def sweep(self) -> Sweep | None:
        """Measure the beam pairs, with any times on this machine's clock. ``None`` once there are no more."""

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

    def settable(self, tx_beam: int, rx_beam: int) -> tuple[int, int]:
        """The pair to fix in place of this one, for radios that sweep more beams than they can hold.

        Parameters
        ----------
        tx_beam, rx_beam : int
            The pair that was chosen.

        Returns
        -------
        tuple of int
            By default the same pair.
        """
        return tx_beam, rx_beam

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


def timed(sweep: Sweep, started_ns: int, ended_ns: int, *, source: object) -> Sweep:
    """A sweep without times takes the middle of the call that made it."""
    if sweep.utc_ns is not None:
        if not any(
            abs(float(sweep.utc_ns.max(initial=0)) * scale - ended_ns) < ended_ns / 100
            for scale in (1e3, 1e6, 1e9)
        ):
            return sweep
        text = f"{source}: its utc_ns is not in nanoseconds, so the sweep is taken to have no times"
        warn(Caution("sweep_untimed", text, "take it from time.time_ns()"))
    sweep = replace(sweep, utc_ns=(started_ns + ended_ns) // 2)
    if sweep.displacement_m is None and ended_ns - started_ns > MAX_UNTIMED_SWEEP_S * NS_PER_S:
        text = f"{source}: a slow sweep cannot be joined to positions without times"
        warn(Caution("sweep_untimed", text, "give each reading its time_utc"))
        return unplaceable(sweep)
    return sweep


def with_path_loss(sweep: Sweep, eirp_dbm: float | None) -> Sweep:
    """Fill in the path loss from the power, where the user has given the EIRP."""
    if eirp_dbm is None or sweep.path_loss_db is not None:
        return sweep
    return replace(sweep, path_loss_db=eirp_dbm - sweep.power_dbm)
