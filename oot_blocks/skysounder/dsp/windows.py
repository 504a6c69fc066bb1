"""The raw values of each window: RSS, K, XPD, envelope correlation, tone frequency and SNR."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from skysounder.dsp import rice
from skysounder.dsp.bursts import measure_steps
from skysounder.dsp.envelope import Envelopes, pearson
from skysounder.dsp.flags import Flag
from skysounder.dsp.kernels import compiled_solver, kernels
from skysounder.dsp.numpy_kernels import MAX_AMPLITUDE
from skysounder.dsp.quiet import quietly
from skysounder.dsp.settings import MIN_WINDOW, check_k_method
from skysounder.dsp.spectrum import DC_SPUR_RATIO, Spectra, coherent_k, dc_clearance_hz
from skysounder.errors import InputError
from skysounder.units import to_db


@dataclass(frozen=True)
class Windows:
    """The raw values of consecutive windows. An unknown value is NaN, and ``len`` counts the windows.

    Attributes
    ----------
    sample_start, time_s : ndarray, shape (windows,)
        The index and the time of each window's first sample.
    utc_ns : ndarray, shape (windows,), or None
        Its date, in int64 nanoseconds since 1970. ``None`` without a date.
    rss_dbfs : ndarray, shape (channels, windows)
        The mean power, noise included; ``-inf`` for a window of zeros.
    rss_dbm : ndarray, shape (channels, windows), or None
        The same at the calibrated level. ``None`` without a calibration.
    k_db : ndarray, shape (channels, windows)
        The Rician K, in which noise counts as scatter. Rayleigh fading is ``-inf``.
    snr_db, tone_hz : ndarray, shape (channels, windows)
        The SNR over the whole band, and the tone's frequency from its centre. NaN without a tone.
    xpd_db : ndarray, shape (windows,)
        The pair's co-polar less cross-polar level, plus ``Settings.xpd_offset_db``. NaN for one channel.
    rho : ndarray, shape (windows,)
        Pearson's correlation of the pair's envelopes. NaN for one channel.
    flags : ndarray, shape (channels, windows)
        Bits of `Flag`; `flag_names` spells them out.
    """

    sample_start: np.ndarray
    time_s: np.ndarray
    utc_ns: np.ndarray | None
    rss_dbfs: np.ndarray
    rss_dbm: np.ndarray | None
    k_db: np.ndarray
    snr_db: np.ndarray
    tone_hz: np.ndarray
    xpd_db: np.ndarray
    rho: np.ndarray
    flags: np.ndarray

    def __len__(self) -> int:
        return len(self.sample_start)

    @staticmethod
    def join(parts: Sequence["Windows"]) -> "Windows":
        """Put parts end to end.

        Parameters
        ----------
        parts : sequence of Windows
            One or more, with the same number of channels.

        Returns
        -------
        Windows
            A field that one part lacks is ``None`` in the whole.
        """
        if len(parts) == 1:
            return parts[0]
        columns = ([getattr(part, field.name) for part in parts] for field in fields(Windows))
        joined = (None if any(a is None for a in c) else np.concatenate(c, axis=-1) for c in columns)
        return Windows(*joined)  # type: ignore[arg-type]


def _k_db(
    channels: Sequence[np.ndarray], envelopes: Envelopes, method: str, peak_turns: np.ndarray | None
) -> np.ndarray:
    if method == "mle":
        return to_db(envelopes.likelihood_k())
    if method == "moment":
        return to_db(rice.moment_k(envelopes.relative_power_variance))
    if peak_turns is None:
        peak_turns = Spectra(channels, 1.0).peak_hz
    k = np.full(len(envelopes.usable), np.nan)
    for row in np.flatnonzero(envelopes.usable):
        channel, window = divmod(row, envelopes.windows)
        k[row] = min(coherent_k(channels[channel][window], peak_turns[row]), rice.MAX_K)
    return to_db(k)


class Batch:
    """Everything that is measured on (windows, samples) arrays, one per channel. Arrays of its own have
    shape (channels, windows).

    A remnant shorter than ``MIN_WINDOW`` has no spectrum: its ``noise`` is NaN. Nor has it ``k_db``
    without a ``k_method``. Nothing here depends on earlier windows, so batches can be made in any thread.
    """

    def __init__(
        self,
        channels: Sequence[np.ndarray],
        sample_rate_hz: float,
        pair: tuple[int, int] | None,
        k_method: str | None = None,
    ) -> None:
        self._sample_rate_hz = sample_rate_hz
        self.envelopes = envelopes = Envelopes(channels)
        self.width = channels[0].shape[1]
        self.shape = shape = (len(channels), envelopes.windows)
        self.usable, self.power = envelopes.usable.reshape(shape), envelopes.power.reshape(shape)
        self.covariance = envelopes.covariance(*pair) if pair else np.full(shape[1], np.nan)
        flags = envelopes.broken * Flag.NON_FINITE.value | envelopes.clipped() * Flag.CLIPPED.value
        self.flags = flags.reshape(shape)
        self.steps = measure_steps(envelopes)
        self.step_product = (
            envelopes.step_product(*pair) if pair and self.steps is not None else np.full(shape[1], np.nan)
        )
        self.noise = self.hidden_noise = self.other_lines = np.full(shape, np.nan)
        self.snr = self.tone_hz = self.dc = self._peak_hz = self.k_db = self.noise
        if self.width >= MIN_WINDOW:
            self._read(Spectra(channels, sample_rate_hz))
        if k_method:
            turns = self._peak_hz.ravel() / sample_rate_hz
            self.k_db = _k_db(channels, envelopes, k_method, turns).reshape(shape)

    def _read(self, spectra: Spectra) -> None:
        shape = self.shape
        self._peak_hz, self.dc = spectra.peak_hz.reshape(shape), spectra.dc.reshape(shape)
        self.noise = np.where(self.usable, spectra.noise.reshape(shape), np.nan)
        self.hidden_noise = spectra.hidden_noise.reshape(shape)
        self.other_lines, line = spectra.other_lines.reshape(shape), spectra.line.reshape(shape)
        found = spectra.has_tone.reshape(shape) & self.usable
        with quietly:
            clear_of_dc = found & (np.abs(self._peak_hz) >= dc_clearance_hz(self._sample_rate_hz, self.width))
            # A dead chain still shows its DC offset, which is no tone when another chain has one far from it.
            elsewhere = (clear_of_dc & (np.abs(self._peak_hz) > self._sample_rate_hz / 100)).any(axis=0)
            only_dc = found & ~clear_of_dc & elsewhere
            found &= ~only_dc
            if len(found) > 1:
                # Nor is a faint spur, far from the tone that another chain hears well.
                best = np.where(found, line, 0).argmax(axis=0), np.arange(shape[1])
                is_apart = np.abs(self._peak_hz - self._peak_hz[best]) > self._sample_rate_hz / 100
                found &= ~(is_apart & (line < self.noise) & (line[best] > 10 * line))
            signal = np.fmax(self.power - self.noise, line)
            spur = clear_of_dc & spectra.dc_stands_out.reshape(shape)
            spur &= np.abs(self.dc) ** 2 > DC_SPUR_RATIO * signal
            self.snr = np.where(found, np.minimum(signal / self.noise, rice.MAX_K), np.nan)
        self.tone_hz = np.where(found, self._peak_hz, np.nan)
        silent = ~found & ~self.envelopes.broken.reshape(shape)
        self.flags |= silent * Flag.NO_TONE.value | (spur | only_dc) * Flag.DC_SPUR.value

    def rss_dbfs(self) -> np.ndarray:
        """The level of each window; ``-inf`` for one of zeros."""
        return to_db(np.where(self.usable | self.envelopes.broken.reshape(self.shape), self.power, 0.0))


def _as_windows(*arrays: ArrayLike) -> list[np.ndarray]:
    windows = [np.ascontiguousarray(np.atleast_2d(np.asarray(array)), np.complex64) for array in arrays]
    shapes = {array.shape for array in windows}
    if len(shapes) > 1 or windows[0].ndim != 2 or windows[0].shape[1] == 0:
        raise InputError(f"samples of shape {sorted(shapes)} cannot be used; give (windows, samples) alike")
    return windows


def window_rss_dbfs(samples: ArrayLike) -> np.ndarray:
    """The received level of each row, ``10 log10 mean(|x|^2)``.

    Parameters
    ----------
    samples : array_like
        Complex, of shape (windows, samples), or (samples,) for one window. Full scale is ``|x| = 1``.

    Returns
    -------
    ndarray, shape (windows,)
        In dBFS; ``-inf`` for a row of zeros, and NaN for one that is not finite or impossibly large.

    Raises
    ------
    InputError
        If the rows are empty, or there are more than two dimensions.

    Examples
    --------
    >>> round(float(window_rss_dbfs([0.1, 0.1j, -0.1, -0.1j])[0]), 2)
    -20.0
    """
    with quietly:
        power = kernels().mean_power(*_as_windows(samples))
    return to_db(np.where(power <= MAX_AMPLITUDE**2, power, np.nan))


def window_k_db(samples: ArrayLike, method: str = "mle") -> np.ndarray:
    """The Rician K-factor of each row: steady power over scattered power, in which noise counts as scatter.

    Parameters
    ----------
    samples : array_like
        Complex, of shape (windows, samples), or (samples,) for one window.
    method : {"mle", "moment", "iq"}
        ``"mle"`` maximises the Rice likelihood of the envelope, ``"moment"`` uses the variance of the power,
        and ``"iq"`` is ``|mean x|^2 / var(x)`` after removing the tone's frequency (Badi et al. 2020, eq. 7).

    Returns
    -------
    ndarray, shape (windows,)
        In dB, up to about 140. ``-inf`` is Rayleigh, and NaN a row of zeros or one that is not finite.

    Raises
    ------
    InputError
        If the method is unknown, the shape cannot be used, or ``"iq"`` gets rows of under 32 samples.
    """
    check_k_method(method)
    windows = _as_windows(samples)
    if method == "mle" and (solver := compiled_solver()):
        return to_db(solver.k_of_samples(*windows))
    if method == "iq" and windows[0].shape[1] < MIN_WINDOW:
        raise InputError(f"the iq method must find the tone; give windows of {MIN_WINDOW} samples or more")
    return _k_db(windows, Envelopes(windows), method, None)


def level_difference_db(co_dbfs: np.ndarray, cross_dbfs: np.ndarray) -> np.ndarray:
    """The difference of two levels, and NaN where either channel is all zeros."""
    with quietly:
        difference = co_dbfs - cross_dbfs
    return np.where(np.isfinite(difference), difference, np.nan)


def window_xpd_db(co: ArrayLike, cross: ArrayLike) -> np.ndarray:
    """The cross-polar discrimination of each pair of rows, ``10 log10(P_co / P_cross)``, noise included.

    Parameters
    ----------
    co, cross : array_like
        The co-polar and the cross-polar samples. Complex, of shape (windows, samples), or (samples,) for one
        window.

    Returns
    -------
    ndarray, shape (windows,)
        In dB. NaN where either row is all zeros or not finite.

    Raises
    ------
    InputError
        If the shapes differ or cannot be used.
    """
    return level_difference_db(*map(window_rss_dbfs, _as_windows(co, cross)))


def window_rho(a: ArrayLike, b: ArrayLike) -> np.ndarray:
    """Pearson's correlation of the envelopes of each pair of rows (Badi et al. 2020, eq. 9).

    Parameters
    ----------
    a, b : array_like
        Simultaneous samples of two channels. Complex, of shape (windows, samples), or (samples,) for one
        window.

    Returns
    -------
    ndarray, shape (windows,)
        From -1 to 1, with no correction for noise. NaN where an envelope is constant.

    Raises
    ------
    InputError
        If the shapes differ or cannot be used.
    """
    with quietly:
        return pearson(*kernels().envelope_sums(*_as_windows(a, b)).T)
