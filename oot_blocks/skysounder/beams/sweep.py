"""One beam sweep: what each pair of beams received, and when and where."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skysounder.beams.codebooks import SOUNDER_CODEBOOK, Codebook, whole_indices
from skysounder.errors import InputError

MAX_LEVEL_DB = 400.0
MAX_DISPLACEMENT_M = 1e5
_PER_READING = ("tx_beam", "rx_beam", "power_dbm", "path_loss_db", "utc_ns", "displacement_m")


@dataclass(frozen=True, eq=False)
class Sweep:
    """One beam sweep, with one entry for each of its n readings. Pairs may repeat or be missing.

    Attributes
    ----------
    tx_beam, rx_beam : array_like of int, shape (n,)
        Each reading's indices in the codebooks.
    power_dbm, path_loss_db : array_like, shape (n,), optional
        The received power and the path loss, within +-400. Give one or both. NaN marks a pair that was not
        decoded.
    utc_ns : array_like of int, shape (n,), optional
        Nanoseconds since 1970, or one value for the whole sweep. The lowest int64 marks an unknown time.
    displacement_m : array_like, shape (n, 3), optional
        (x, y, z) of the transmitter from the centre of its hover, relative to the receiver: x away from it, y
        to the right when facing it, and z up. It may be one (3,) value for the whole sweep. NaN marks an
        unknown position.
    tx_codebook, rx_codebook : Codebook
        Where each end's beams point. By default the sounder's.
    sweep_id : str
        Its name in a file.
    distance_m, altitude_m, frequency_hz : float, optional
        The link's length, altitude and carrier. ``None`` is unknown.
    simulated : bool
        Marks readings that were not measured.

    Raises
    ------
    InputError
        If there are no levels, an array has the wrong shape or an absurd value, or a beam is not in its
        codebook.
    """

    tx_beam: Any
    rx_beam: Any
    _: KW_ONLY
    power_dbm: Any = None
    path_loss_db: Any = None
    utc_ns: Any = None
    displacement_m: Any = None
    tx_codebook: Codebook = SOUNDER_CODEBOOK
    rx_codebook: Codebook = SOUNDER_CODEBOOK
    sweep_id: str = ""
    distance_m: float | None = None
    altitude_m: float | None = None
    frequency_hz: float | None = None
    simulated: bool = False

    def __post_init__(self) -> None:
        if self.power_dbm is None and self.path_loss_db is None:
            raise InputError("the sweep has no levels; give power_dbm or path_loss_db")
        count = whole_indices(self.tx_beam, "tx_beam").size
        for name in ("tx_beam", "rx_beam"):
            object.__setattr__(self, name, whole_indices(getattr(self, name), name))
            self._shape(name, np.int64, (count,))
        self._shape("power_dbm", np.float64, (count,), MAX_LEVEL_DB)
        self._shape("path_loss_db", np.float64, (count,), MAX_LEVEL_DB)
        self._shape("utc_ns", np.int64, (count,), shared=True)
        self._shape("displacement_m", np.float64, (count, 3), MAX_DISPLACEMENT_M, shared=True)
        _ = self.tx_deg, self.rx_deg  # refuses a beam that its codebook lacks

    def _shape(
        self, name: str, dtype: Any, shape: tuple[int, ...], limit: float = math.inf, *, shared: bool = False
    ) -> None:
        if getattr(self, name) is None:
            return
        try:
            values = np.asarray(getattr(self, name), dtype=dtype)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"the sweep's {name} holds something that is no number; give numbers") from None
        if shared and values.shape == shape[1:]:
            values = np.broadcast_to(values, shape)
        if values.shape != shape:
            raise InputError(
                f"the sweep's {name} has shape {values.shape}; give {shape}, one for each reading"
            )
        for absurd in values[np.abs(values) > limit][:1]:
            raise InputError(f"the sweep's {name} holds {absurd:g}; give values within {limit:g}, or NaN")
        object.__setattr__(self, name, values)

    def __len__(self) -> int:
        return len(self.tx_beam)

    @cached_property
    def tx_deg(self) -> np.ndarray:
        """The transmitter's steering angle at each reading."""
        return self.tx_codebook.azimuth(self.tx_beam)

    @cached_property
    def rx_deg(self) -> np.ndarray:
        """The receiver's steering angle at each reading."""
        return self.rx_codebook.azimuth(self.rx_beam)

    @cached_property
    def has_power(self) -> bool:
        """Whether ``level_db`` is received power in dBm."""
        return self.path_loss_db is None or (
            self.power_dbm is not None and not np.isnan(self.power_dbm).all()
        )

    @cached_property
    def level_db(self) -> np.ndarray:
        """Received power in dBm or, where the sweep has none, the negative of its path loss."""
        return self.power_dbm if self.has_power else -self.path_loss_db

    def take(self, rows: Any) -> "Sweep":
        """Some of the readings.

        Parameters
        ----------
        rows : array_like or slice
            A mask, or indices.

        Returns
        -------
        Sweep
            Those readings, with this sweep's codebooks, id and place.
        """
        arrays = {name: getattr(self, name) for name in _PER_READING}
        return replace(self, **{name: values[rows] for name, values in arrays.items() if values is not None})

    def decoded(self) -> "Sweep":
        """The readings that have a level."""
        known = ~np.isnan(self.level_db)
        return self if known.all() else self.take(known)

    def best_db(self, tx_beam: int, rx_beam: int) -> float:
        """The strongest level of one pair.

        Parameters
        ----------
        tx_beam, rx_beam : int
            The pair's indices.

        Returns
        -------
        float
            On the scale of ``level_db``, or NaN if it was never decoded.
        """
        levels = self.level_db[(self.tx_beam == tx_beam) & (self.rx_beam == rx_beam)]
        return float(np.fmax.reduce(levels, initial=np.nan))

    def level_map(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sweep as a grid, for plotting.

        Returns
        -------
        tx_deg, rx_deg : ndarray
            Each end's steering angles, ascending.
        level_db : ndarray, shape (tx angles, rx angles)
            The strongest level of each pair; NaN where none was decoded.
        """
        tx_deg, row = np.unique(self.tx_deg, return_inverse=True)
        rx_deg, column = np.unique(self.rx_deg, return_inverse=True)
        levels = np.full((tx_deg.size, rx_deg.size), np.nan)
        np.fmax.at(levels, (row, column), self.level_db)
        return tx_deg, rx_deg, levels


def pooled(sweeps: Sequence[Sweep]) -> Sweep:
    """Several sweeps of one hover as one, with the codebooks and the place of the last.

    Parameters
    ----------
    sweeps : sequence of Sweep
        One or more. A per-reading field that any of them lacks is ``None`` in the whole.

    Returns
    -------
    Sweep
        All readings in order, with the id ``"all"``. It is simulated if any part is.

    Raises
    ------
    InputError
        If they share neither power nor loss, or a beam is not in the last one's codebooks.
    """
    arrays: dict[str, Any] = {}
    for name in _PER_READING:
        parts = [getattr(sweep, name) for sweep in sweeps]
        arrays[name] = None if any(part is None for part in parts) else np.concatenate(parts)
    return replace(sweeps[-1], **arrays, sweep_id="all", simulated=any(s.simulated for s in sweeps))
