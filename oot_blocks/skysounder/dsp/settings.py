"""What a user can choose about the estimators."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from skysounder.errors import InputError

K_METHODS = ("mle", "iq", "moment")
MIN_WINDOW = 32
MAX_WINDOW = 1 << 22
MAX_CHANNELS = 64


def check_k_method(method: str) -> None:
    """Refuse a method that is not one of ``K_METHODS``."""
    if method not in K_METHODS:
        raise InputError(f"there is no K method {method!r}; choose from {', '.join(K_METHODS)}")


@dataclass(frozen=True)
class Settings:
    """Settings of a `Sounder`.

    Attributes
    ----------
    window : int
        Samples in each window, from 32 to 2^22.
    k_method : {"mle", "iq", "moment"}
        How each window's K is estimated; see `window_k_db`. A summary's pooled K is always the maximum
        likelihood one.
    pair : (int, int)
        The co-polar and the cross-polar channel, counted from 0, for XPD and correlation.
    dbm_offset_db : sequence of float or None, optional
        Per channel, what is added to dBFS to give dBm; ``None`` where it is unknown. By default no level is
        given in dBm.
    xpd_offset_db : float
        Added to XPD, to undo the imbalance of the two chains.

    Raises
    ------
    InputError
        If the window or the method cannot be used, the pair is not two different channels, or the XPD offset
        is not finite.
    """

    window: int = 3000
    k_method: str = "mle"
    pair: tuple[int, int] = (0, 1)
    dbm_offset_db: Sequence[float | None] | None = None
    xpd_offset_db: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.window, Integral) or not MIN_WINDOW <= self.window <= MAX_WINDOW:
            raise InputError(
                f"a window of {self.window} samples cannot be used; give {MIN_WINDOW} to {MAX_WINDOW}"
            )
        check_k_method(self.k_method)
        if len(self.pair) != 2 or min(self.pair) < 0 or self.pair[0] == self.pair[1]:
            raise InputError(f"the pair {self.pair} cannot be used; name two different channels, from 0 up")
        if not math.isfinite(self.xpd_offset_db):
            raise InputError(f"an XPD offset of {self.xpd_offset_db} dB cannot be used; give a finite one")

    @property
    def calibrated(self) -> bool:
        """Whether levels are also given in dBm."""
        return self.dbm_offset_db is not None

    def pair_among(self, channels: int) -> tuple[int, int] | None:
        """The pair, checked against a stream.

        Parameters
        ----------
        channels : int
            How many the stream has.

        Returns
        -------
        (int, int) or None
            ``None`` for a single channel with the default pair.

        Raises
        ------
        InputError
            If the pair names a channel that the stream lacks.
        """
        if channels == 1 and tuple(self.pair) == (0, 1):
            return None
        if max(self.pair) >= channels:
            raise InputError(
                f"the pair names channel {max(self.pair)}, but the channels are 0 to {channels - 1}; "
                "choose among those"
            )
        return self.pair[0], self.pair[1]
