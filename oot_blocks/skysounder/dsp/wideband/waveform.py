"""The sequences that a wideband sounder sends, one period after another without pause."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from skysounder.checks import whole
from skysounder.errors import InputError
from skysounder.spelling import named_option, option

MIN_LENGTH, MAX_LENGTH = 31, 65_535
MIN_PERIODS, MAX_PERIODS, DEFAULT_PERIODS = 2, 256, 8
MAX_SNAPSHOT_SAMPLES = 1 << 21
DEFAULT_LENGTHS = {"zc": 1021, "pn": 1023}
# Chip n + m is chip n plus these later ones, modulo 2. They give the sequences of SciPy's max_len_seq.
_FEEDBACK = {
    **{5: (3,), 6: (5,), 7: (6,), 8: (7, 6, 1), 9: (5,), 10: (7,), 11: (9,), 12: (11, 10, 4)},
    **{13: (12, 11, 8), 14: (13, 12, 2), 15: (14,), 16: (15, 13, 4)},
}
# Fewer lines than this make a comb or a tone, whose echoes repeat within the period.
_LEAST_LINES = 16


@dataclass(frozen=True, eq=False)
class Waveform:
    """One period of a sounding sequence. `zadoff_chu`, `pn` and `of` make one.

    Attributes
    ----------
    kind : {"zc", "pn", "own"}
        Zadoff-Chu, maximal-length, or the user's own.
    samples : ndarray
        complex64, one sample a chip, with a largest magnitude of 1.
    root : int or None
        Of a Zadoff-Chu sequence.

    Examples
    --------
    >>> str(Waveform.zadoff_chu(401)), len(Waveform.pn(511).samples)
    ('Zadoff-Chu sequence of 401, root 1', 511)
    """

    kind: str
    samples: np.ndarray = field(repr=False)
    root: int | None = None

    @classmethod
    def zadoff_chu(cls, length: int = DEFAULT_LENGTHS["zc"], root: int = 1) -> "Waveform":
        """``exp(-j pi root n (n + 1) / length)``, whose spectrum is flat.

        Parameters
        ----------
        length : int
            Odd, from 31 to 65,535.
        root : int
            From 1 to ``length - 1``, sharing no factor with the length.

        Returns
        -------
        Waveform

        Raises
        ------
        InputError
            If either is not so.
        """
        length = whole(named_option("--length"), length, MIN_LENGTH, MAX_LENGTH)
        root = whole(named_option("--root"), root, 1, length - 1)
        if length % 2 == 0:
            raise InputError(f"{named_option('--length')} is {length}; give an odd one, such as 401 or 1021")
        if math.gcd(length, root) > 1:
            raise InputError(
                f"the root {root} shares a factor with the length {length}; give {option('--root', '1')}"
            )
        n = np.arange(length, dtype=np.int64)
        turns = root * (n * (n + 1) // 2 % length) % length / length
        return cls("zc", np.exp(-2j * np.pi * turns).astype(np.complex64), root)

    @classmethod
    def pn(cls, length: int = DEFAULT_LENGTHS["pn"]) -> "Waveform":
        """A maximal-length sequence of +1 and -1: the one that ``scipy.signal.max_len_seq`` gives.

        Parameters
        ----------
        length : int
            ``2**m - 1``, from 31 to 65,535.

        Returns
        -------
        Waveform

        Raises
        ------
        InputError
            If the length is not so.
        """
        length = whole(named_option("--length"), length, MIN_LENGTH, MAX_LENGTH)
        stages = length.bit_length()
        if length != 2**stages - 1:
            raise InputError(
                f"no PN sequence has {length} chips; give {option('--length', str(2**stages - 1))}, "
                "or another power of two less one"
            )
        chips = [1] * stages
        for n in range(length - stages):
            chips.append((chips[n] + sum(chips[n + tap] for tap in _FEEDBACK[stages])) % 2)
        return cls("pn", (2 * np.array(chips) - 1).astype(np.complex64))

    @classmethod
    def of(cls, samples: ArrayLike) -> "Waveform":
        """The user's own period, at the sample rate of the sounding. Its scale does not matter.

        Parameters
        ----------
        samples : array_like
            From 31 to 65,535 finite numbers.

        Returns
        -------
        Waveform

        Raises
        ------
        InputError
            If they are not so, hold a shorter period more than once, or are little more than a tone.
        """
        period = np.asarray(samples)
        if period.dtype.kind not in "iufc" or period.ndim != 1 or not MIN_LENGTH <= len(period) <= MAX_LENGTH:
            raise InputError(
                f"a sequence of {period.size} samples cannot be used; give one period of {MIN_LENGTH} to "
                f"{MAX_LENGTH}"
            )
        period = period.astype(np.complex128)
        if not 0 < np.abs(period).max() < math.inf:
            raise InputError("the sequence is all zeros, or holds NaN or infinity; check its datatype")
        period /= np.abs(period).max()
        power = np.abs(np.fft.fft(period))[1:] ** 2
        lines = np.flatnonzero(power > 1e-4 * max(power.max(), len(period))) + 1
        if len(lines) < _LEAST_LINES or power.sum() ** 2 < _LEAST_LINES / 2 * np.sum(power**2):
            raise InputError("the sequence is too narrow in frequency to show echoes; give a wideband one")
        if (repeats := math.gcd(len(period), *np.diff(lines).tolist())) > 1:
            raise InputError(
                f"the sequence repeats {repeats} times, so every path would too; give one period, its first "
                f"{len(period) // repeats} samples"
            )
        return cls("own", period.astype(np.complex64))

    def __str__(self) -> str:
        name = {"zc": "Zadoff-Chu sequence", "pn": "PN sequence"}.get(self.kind, "own sequence")
        return f"{name} of {len(self.samples)}" + f", root {self.root}" * (self.root is not None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Waveform) and np.array_equal(self.samples, other.samples)

    def __hash__(self) -> int:
        return hash(self.samples.tobytes())


def check_periods(periods: int, waveform: Waveform) -> int:
    """The periods of one snapshot. The carrier offset shows between them, so it needs two."""
    most = min(MAX_PERIODS, MAX_SNAPSHOT_SAMPLES // len(waveform.samples))
    return whole(named_option("--periods"), periods, MIN_PERIODS, most)
