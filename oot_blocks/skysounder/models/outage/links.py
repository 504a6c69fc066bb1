"""The distribution of the SNR on a direct link and through an amplify-and-forward relay."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skysounder.checks import one_of, within
from skysounder.errors import InputError
from skysounder.models import qam
from skysounder.models.outage._quadrature import GainLaw, Resolution, fading_cdf, fading_density
from skysounder.models.outage._relay import LOUDEST_FADE, combined_hops
from skysounder.models.outage.linear import LinearArray
from skysounder.models.outage.square import SquareArray
from skysounder.units import to_db

Array = LinearArray | SquareArray

M_RANGE = (0.5, 1000.0)
MODULATIONS = {"bpsk": 2, "qpsk": 4, "16qam": 16, "64qam": 64, "256qam": 256}
MAX_SNR_DB = 1e6
LOG_PER_DB = math.log(10) / 10
_CAPACITY_MARGIN = 20.0
_CHUNK = 2**20


class _Mixture(NamedTuple):
    """``ln SNR = log_peak - L + X``: L follows ``law``, and X has this CDF and density."""

    log_peak: float
    law: GainLaw
    cdf: Callable[[Any], Any]
    density: Callable[[Any], Any]

    def mean_of(self, kernel: Callable[[Any], Any], log_snr: Any) -> Any:
        used = self.law.weight != 0
        shift, weight = self.law.loss[used] - self.log_peak, self.law.weight[used]
        parts = np.array_split(np.ravel(log_snr), 1 + np.size(log_snr) * shift.size // _CHUNK)
        means = np.concatenate([kernel(part[:, None] + shift) @ weight for part in parts])
        return means.reshape(np.shape(log_snr))[()]


def level(name: str, value_db: ArrayLike) -> Any:
    """The natural logarithm of a checked level in dB, which may lie on either side of any link's SNR."""
    return within(name, value_db, -2 * MAX_SNR_DB, 2 * MAX_SNR_DB, "dB") * LOG_PER_DB


@lru_cache
def _error_steps(modulation: str) -> tuple[np.ndarray, np.ndarray]:
    """SNRs, and how far the error rate in Gaussian noise falls about each. By parts, they weigh the CDF."""
    order = MODULATIONS[modulation]
    edges_db = np.concatenate([np.arange(-60, -6, 1.5), np.arange(-6, 42, 0.25)])
    # BPSK is one axis of QPSK, with all of the power.
    rates = qam.bit_error_rate(edges_db + (order == 2) * to_db(2), np.inf, order=max(order, 4))
    rates[0], used = 0.5, rates[:-1] > 1e-30
    return ((edges_db[1:] + edges_db[:-1]) / 2)[used], -np.diff(rates)[used]


class Link(ABC):
    """What every link answers. Quadrature is good to 0.5 % down to an outage of 1e-10."""

    m: float

    @property
    @abstractmethod
    def arrays(self) -> tuple[Array, ...]:
        """The nodes, from source to destination."""

    @abstractmethod
    def with_arrays(self, arrays: Sequence[Array]) -> "Link":
        """The same link between other arrays.

        Parameters
        ----------
        arrays : sequence of LinearArray or SquareArray
            One for each node, from source to destination.

        Returns
        -------
        Link
            A copy, with the same snr0 and fading.
        """

    @abstractmethod
    def _log_peaks(self) -> tuple[float, ...]:
        """ln of each hop's mean SNR when it is aligned."""

    @abstractmethod
    def _mixture(self, resolution: Resolution) -> _Mixture: ...

    @abstractmethod
    def _draw_log_snr(self, generator: np.random.Generator, count: int) -> np.ndarray: ...

    def _resolution(self, log_snr: Any) -> Resolution:
        lowest = np.min(log_snr, where=np.isfinite(log_snr), initial=max(self._log_peaks()))
        return Resolution.needed(self.m, max(self._log_peaks()) - lowest)

    def _cdf(self, log_snr: Any) -> Any:
        mixture = self._mixture(self._resolution(log_snr))
        return np.clip(mixture.law.blocked + mixture.mean_of(mixture.cdf, log_snr), 0.0, 1.0)

    def _density(self, log_snr: Any) -> Any:
        mixture = self._mixture(self._resolution(log_snr))
        return np.maximum(mixture.mean_of(mixture.density, log_snr), 0.0)

    def _draw_fade(self, generator: np.random.Generator, count: int) -> np.ndarray:
        return generator.gamma(self.m, 1 / self.m, count)

    @property
    def aligned_snr_db(self) -> float:
        """The mean SNR of the weakest hop, were its arrays aligned."""
        return min(self._log_peaks()) / LOG_PER_DB

    def outage(self, threshold_db: ArrayLike = 10.0) -> Any:
        """``Pr(SNR < threshold) = E[P(m, m threshold / (snr0 Gt Gr))]``: the CDF, with the SNR in dB.

        Parameters
        ----------
        threshold_db : array_like
            The least SNR at which the link works.

        Returns
        -------
        float or ndarray
            The probability of outage at each threshold.
        """
        return self._cdf(level("the threshold", threshold_db))

    def cdf(self, snr: ArrayLike) -> Any:
        """The CDF of the SNR as a ratio.

        Parameters
        ----------
        snr : array_like
            Power ratios, not dB; 0 or more.

        Returns
        -------
        float or ndarray
            Probabilities. At 0 it is the chance that an idealised pattern has no gain.
        """
        with np.errstate(divide="ignore"):
            return self._cdf(np.log(within("the SNR", snr, 0, np.inf)))

    def pdf(self, snr: ArrayLike) -> Any:
        """The density of the SNR as a ratio.

        Parameters
        ----------
        snr : array_like
            Power ratios, not dB; above 0.

        Returns
        -------
        float or ndarray
            Probability per unit of the ratio. It lacks the point mass ``cdf(0)``.
        """
        ratio = within("the SNR", snr, 1e-300, 1e300)
        return self._density(np.log(ratio)) / ratio

    def pdf_per_db(self, snr_db: ArrayLike) -> Any:
        """The density of the SNR in dB.

        Parameters
        ----------
        snr_db : array_like
            Finite levels at which to evaluate it.

        Returns
        -------
        float or ndarray
            Probability per dB. It lacks the point mass ``cdf(0)``.
        """
        return self._density(level("the SNR", snr_db)) * LOG_PER_DB

    def bit_error_rate(self, modulation: str = "bpsk") -> float:
        """The bit error rate of ideal coherent detection without coding, averaged over jitter and fading.

        The SNR is taken as that of one symbol.

        Parameters
        ----------
        modulation : str
            ``bpsk``, ``qpsk``, ``16qam``, ``64qam`` or ``256qam``, with Gray coding.

        Returns
        -------
        float
            From 0 to 0.5.
        """
        one_of("the modulation", modulation, MODULATIONS)
        snr_db, falls = _error_steps(modulation)
        return float(self.outage(snr_db) @ falls)

    def capacity_bps_hz(self) -> float:
        """Ergodic capacity ``E[log2(1 + SNR)]``. Halve it for a relay that takes turns in time."""
        resolution = Resolution.needed(self.m, _CAPACITY_MARGIN)
        # The logarithm is smooth in the gain whatever m is. Only a relay's table must resolve the fading.
        mixture = self._mixture(resolution if len(self.arrays) > 2 else replace(resolution, refinement=1))
        # The fade's lower tail falls as exp(m x), and a relay's table ends at the greatest loss.
        step = 4 * resolution.loss_step
        fade = np.arange(-2 * resolution.max_loss, LOUDEST_FADE, step)
        chance = mixture.density(fade) * step
        fade, chance = fade[chance > 1e-14], chance[chance > 1e-14]
        flipped = mixture._replace(
            log_peak=-mixture.log_peak, law=replace(mixture.law, loss=-mixture.law.loss)
        )
        return max(float(chance @ flipped.mean_of(partial(np.logaddexp, 0), fade)) / math.log(2), 0.0)


@dataclass(frozen=True)
class DirectLink(Link):
    """One hop: U2U, A2A, or G2A and A2G with a steady array at the ground end.

    Attributes
    ----------
    tx, rx : LinearArray or SquareArray
        The two ends, which jitter independently.
    snr_db : float
        snr0, the mean SNR with 0 dBi antennas. `LinkBudget` gives one.
    m : float
        The Nakagami parameter, from 0.5 to 1000; 1 is Rayleigh fading. `nakagami_m` gives it from K.

    Raises
    ------
    InputError
        If the SNR or m is out of range.

    Examples
    --------
    In Rayleigh fading, a steady link with 10 dB of margin is out for ``1 - exp(-0.1)`` of the time.

    >>> link = DirectLink(LinearArray(10), LinearArray(10), snr_db=0, m=1)
    >>> round(float(link.outage(threshold_db=10)), 4)
    0.0952
    """

    tx: Array
    rx: Array
    snr_db: float
    _: KW_ONLY
    m: float = 3.0

    def __post_init__(self) -> None:
        within("the SNR", self.snr_db, -MAX_SNR_DB, MAX_SNR_DB, "dB")
        within("m", self.m, *M_RANGE)

    @property
    def arrays(self) -> tuple[Array, ...]:
        return self.tx, self.rx

    def with_arrays(self, arrays: Sequence[Array]) -> "DirectLink":
        tx, rx = arrays
        return replace(self, tx=tx, rx=rx)

    def _log_peaks(self) -> tuple[float, ...]:
        return (self.snr_db * LOG_PER_DB + math.log(self.tx.peak_gain * self.rx.peak_gain),)

    def _mixture(self, resolution: Resolution) -> _Mixture:
        law = self.tx._law(resolution).times(self.rx._law(resolution), resolution)
        return _Mixture(
            self._log_peaks()[0], law, partial(fading_cdf, m=self.m), partial(fading_density, m=self.m)
        )

    def _draw_log_snr(self, generator: np.random.Generator, count: int) -> np.ndarray:
        gain = self.tx.draw_gains(generator, count) * self.rx.draw_gains(generator, count)
        return self.snr_db * LOG_PER_DB + np.log(gain * self._draw_fade(generator, count))


@dataclass(frozen=True)
class RelayLink(Link):
    """Two hops through an amplify-and-forward drone: U2U2U, or G2U2G with steady arrays at both ends.

    The end-to-end SNR is ``y1 y2 / (y1 + y2)``, where y1 and y2 are those of the hops.

    Attributes
    ----------
    source, relay, destination : LinearArray or SquareArray
        The three nodes. Both of the relay's antennas share one pointing error.
    snr_db : float or (float, float)
        snr0, the mean SNR with 0 dBi antennas: of both hops, or of each from the source's. It is kept as a
        pair.
    m : float
        The Nakagami parameter of both hops, from 0.5 to 1000. They fade independently.
    min_bound : bool
        Take the SNR as ``min(y1, y2)``, the paper's bound, which is optimistic.

    Raises
    ------
    InputError
        If an SNR or m is out of range, or there are more than two SNRs.
    """

    source: Array
    relay: Array
    destination: Array
    snr_db: float | tuple[float, float]
    _: KW_ONLY
    m: float = 3.0
    min_bound: bool = False

    def __post_init__(self) -> None:
        if within("the SNR", self.snr_db, -MAX_SNR_DB, MAX_SNR_DB, "dB").size not in (1, 2):
            raise InputError(f"the SNR has {np.size(self.snr_db)} values; give one, or one for each hop")
        object.__setattr__(self, "snr_db", tuple(np.resize(self.snr_db, 2).astype(float).tolist()))
        within("m", self.m, *M_RANGE)

    @property
    def arrays(self) -> tuple[Array, ...]:
        return self.source, self.relay, self.destination

    def with_arrays(self, arrays: Sequence[Array]) -> "RelayLink":
        source, relay, destination = arrays
        return replace(self, source=source, relay=relay, destination=destination)

    def _hops(self) -> list[tuple[float, Array]]:
        """ln snr0 and the outer array of each hop."""
        return list(zip(np.ravel(self.snr_db) * LOG_PER_DB, (self.source, self.destination), strict=True))

    def _log_peaks(self) -> tuple[float, ...]:
        return tuple(
            log_snr + math.log(end.peak_gain * self.relay.peak_gain) for log_snr, end in self._hops()
        )

    def _mixture(self, resolution: Resolution) -> _Mixture:
        return _relay_mixture(self, resolution)

    def _draw_log_snr(self, generator: np.random.Generator, count: int) -> np.ndarray:
        first, second = (
            log_snr + np.log(end.draw_gains(generator, count) * self._draw_fade(generator, count))
            for log_snr, end in self._hops()
        )
        both = np.minimum(first, second) if self.min_bound else -np.logaddexp(-first, -second)
        return both + np.log(self.relay.draw_gains(generator, count))


@lru_cache(maxsize=8)
def _relay_mixture(link: RelayLink, resolution: Resolution) -> _Mixture:
    # The relay's gain multiplies both hops, so it comes out as a factor of the end-to-end SNR.
    hops = zip(link._log_peaks(), (link.source, link.destination), strict=True)
    (weak_peak, weak), (strong_peak, strong) = sorted(hops, key=lambda hop: hop[0])
    table = combined_hops(
        weak._law(resolution),
        strong._law(resolution),
        strong_peak - weak_peak,
        link.m,
        resolution,
        link.min_bound,
    )
    return _Mixture(weak_peak, link.relay._law(resolution), table.cdf, table.density)
