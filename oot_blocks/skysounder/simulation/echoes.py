"""A channel of several paths, and a simulated recording of a sequence through it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.checks import listed, within
from skysounder.dsp import SequenceSettings
from skysounder.errors import InputError
from skysounder.recording import CollectionWriter
from skysounder.recording.limits import MAX_CAPTURES
from skysounder.recording.room import require_room
from skysounder.recording.sounding import FIELD, waveform_field
from skysounder.simulation.cw import checked_samples
from skysounder.simulation.rician import Fading, Link, complex_normal
from skysounder.units import from_db

__all__ = ["Echoes", "MultipathChannel", "write_sounding"]

MAX_ECHOES = 64
BURST_INTERVAL_S = 0.1
_MAX_DELAY_SAMPLES = 1 << 16
_FILTER_HALF = 24
_LONGEST_STREAM = 1 << 23  # samples; by default a longer recording is taken in bursts
_BLOCK = 1 << 16


@dataclass(frozen=True)
class Echoes:
    """The paths of a simulated channel.

    Attributes
    ----------
    delays_ns : sequence of float
        From 1 to 64 delays, each from 0 to 1e9. They need not lie on the sample grid.
    powers_db : sequence of float
        One for each, from -100 to 100. Only their differences matter.

    Raises
    ------
    InputError
        If they are not so.

    Examples
    --------
    >>> round(Echoes((0, 250), (0, -6)).delay_spread_ns, 1)
    100.1
    """

    delays_ns: Sequence[float] = (0.0, 250.0)
    powers_db: Sequence[float] = (0.0, -6.0)

    def __post_init__(self) -> None:
        for name, low, high in (("delays_ns", 0, 1e9), ("powers_db", -100, 100)):
            values = within(name, listed(getattr(self, name)), low, high).ravel()
            object.__setattr__(self, name, tuple(values.tolist()))
        if not 1 <= len(self.delays_ns) == len(self.powers_db) <= MAX_ECHOES:
            raise InputError(
                f"{len(self.delays_ns)} delays and {len(self.powers_db)} powers cannot be used; give one "
                f"power for each of 1 to {MAX_ECHOES} delays"
            )

    @property
    def shares(self) -> np.ndarray:
        """Each path's share of the power."""
        return np.asarray(from_db(self.powers_db) / from_db(self.powers_db).sum())

    @property
    def mean_delay_ns(self) -> float:
        """From the first path."""
        return float(self.shares @ self.delays_ns - min(self.delays_ns))

    @property
    def delay_spread_ns(self) -> float:
        """The rms spread, over every path however weak."""
        return math.sqrt(self.shares @ (np.subtract(self.delays_ns, self.shares @ self.delays_ns)) ** 2)


def delayed_periods(period: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """A period of unit power, late by each of ``delays`` in samples, exactly; (..., length)."""
    turns = np.fft.fftfreq(len(period), 1.0) * delays[..., None]
    spectrum = np.fft.fft(period) / np.sqrt(np.mean(np.abs(period) ** 2))
    return np.fft.ifft(spectrum * np.exp(-2j * np.pi * turns)).astype(np.complex64)


def check_delay(delay_ns: float, sample_rate_hz: float) -> None:
    if delay_ns * 1e-9 * sample_rate_hz > _MAX_DELAY_SAMPLES:
        raise InputError(f"a delay of {delay_ns:g} ns is over {_MAX_DELAY_SAMPLES} samples; shorten it")


class DelayLine:
    """Delays a stream by any part of a sample, and by 24 samples more."""

    def __init__(self) -> None:
        self._history = np.empty(0, np.complex64)

    def delayed(self, samples: np.ndarray, delays: np.ndarray) -> list[np.ndarray]:
        """The next samples, late by each of ``delays``."""
        reach = int(delays.max()) + 2 * _FILTER_HALF
        past = np.pad(self._history, (max(reach - len(self._history), 0), 0))[-reach:]
        known = np.concatenate([past, np.asarray(samples, np.complex64)])
        self._history, paths = known[-reach:], []
        for whole, part in zip(delays.astype(int), delays % 1, strict=True):
            lag = np.arange(-_FILTER_HALF, _FILTER_HALF + 1) - part
            taps = np.sinc(lag) * np.i0(7 * np.sqrt(1 - (lag / (_FILTER_HALF + 1)) ** 2)) / np.i0(7)
            piece = known[reach - whole - 2 * _FILTER_HALF : len(known) - whole]
            paths.append(np.convolve(piece, taps.astype(np.complex64), "valid"))
        return paths


class MultipathChannel:
    """One input through several paths to each of ``link.channels`` outputs, with an offset and noise.

    Each path has a random phase on each channel, and fades by itself with the link's K, Doppler spread and
    correlation. No result depends on how the samples are chunked.

    Parameters
    ----------
    sample_rate_hz : float
        Of the input and the output.
    link : Link
        As for `RicianChannel`. Its level and SNR are of all paths together, and a K of ``inf`` holds them
        steady. Kept as the attribute ``link``, which may be replaced in the same way.
    echoes : Echoes
        Kept as the attribute ``echoes``, which may be replaced while it runs.

    Raises
    ------
    InputError
        If the offset is beyond half the rate, or a delay is over 65,536 samples.
    """

    def __init__(self, sample_rate_hz: float, link: Link, echoes: Echoes) -> None:
        if not abs(link.offset_hz) < sample_rate_hz / 2 < math.inf:
            raise InputError(
                f"an offset of {link.offset_hz:g} Hz lies outside a band of {sample_rate_hz:g} S/s; lower it "
                "or raise the rate"
            )
        self._rate_hz, self._first_link, self.link = sample_rate_hz, link, link
        self._noise = [np.random.default_rng([link.seed, 0, channel]) for channel in range(link.channels)]
        self._phases = np.exp(
            2j * np.pi * np.random.default_rng([link.seed, 1]).random((MAX_ECHOES, link.channels))
        )
        self._fading: dict[tuple[int, int], Fading] = {}
        self._line, self._position, self._turns = DelayLine(), 0, 0.0
        self.echoes = echoes

    @property
    def echoes(self) -> Echoes:
        return self._echoes

    @echoes.setter
    def echoes(self, echoes: Echoes) -> None:
        check_delay(max(echoes.delays_ns), self._rate_hz)
        self._echoes = echoes

    def _scatter(self, path: int, channel: int, count: int) -> np.ndarray:
        if (fading := self._fading.get((path, channel))) is None:
            seed = np.random.SeedSequence([self._first_link.seed, 2, path, channel])
            fading = self._fading[path, channel] = Fading(self._rate_hz, self._first_link.doppler_hz, seed)
        return fading.take(count)

    def _mixed(self, paths: Sequence[np.ndarray], shares: np.ndarray) -> np.ndarray:
        """The outputs, from the input as each path delays it."""
        link, count = self.link, len(paths[0])
        steady, diffuse = math.sqrt(1 - link.scatter_share), math.sqrt(link.scatter_share)
        out = np.zeros((len(self._noise), count), np.complex64)
        for path, (samples, share) in enumerate(zip(paths, shares, strict=True)):
            scatter = first = self._scatter(path, 0, count) if diffuse else 0.0
            for channel in range(len(out)):
                if channel and diffuse:
                    own = math.sqrt(1 - link.correlation**2) * self._scatter(path, channel, count)
                    scatter = link.correlation * first + own
                size = math.sqrt(share * from_db(link.level_dbfs - link.xpd_db * bool(channel)))
                out[channel] += (
                    complex(size * self._phases[path, channel]) * (steady + diffuse * scatter) * samples
                )
        out *= np.exp(2j * np.pi * (self._turns + np.arange(count) * (link.offset_hz / self._rate_hz)))
        self._advance(count)
        for row, noise in zip(out, self._noise, strict=True):
            row += math.sqrt(from_db(link.level_dbfs - link.snr_db)) * complex_normal(noise, count)
        return out

    def _advance(self, count: int) -> None:
        self._position += count
        self._turns = (self._turns + count * self.link.offset_hz / self._rate_hz) % 1

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """Pass the next samples through the channel.

        Every path is 24 samples later than its delay, for the filter that puts it between samples. That
        filter is flat over 85 % of the band.

        Parameters
        ----------
        samples : ndarray
            Complex, of shape (n,). Unit power gives the link's level and SNR.

        Returns
        -------
        ndarray
            complex64, of shape (channels, n).
        """
        echoes = self.echoes
        if not len(samples):
            return np.empty((len(self._noise), 0), np.complex64)
        delays = np.multiply(echoes.delays_ns, 1e-9 * self._rate_hz)
        return self._mixed(self._line.delayed(samples, delays), echoes.shares)


class _Sounded(MultipathChannel):
    """With a period for its input, whose delays are exact and of which any stretch can be skipped."""

    def __init__(self, sample_rate_hz: float, link: Link, echoes: Echoes, period: np.ndarray) -> None:
        super().__init__(sample_rate_hz, link, echoes)
        start = np.random.default_rng([link.seed, 3]).random() * len(period)
        self._periods = delayed_periods(period, start + np.multiply(echoes.delays_ns, 1e-9 * sample_rate_hz))

    def take(self, start: int, count: int) -> np.ndarray:
        for fading in self._fading.values():
            fading._pass_over(start - self._position)
        self._advance(start - self._position)
        index = (start + np.arange(count)) % self._periods.shape[1]
        return self._mixed([period[index] for period in self._periods], self.echoes.shares)


def sounding_truth(link: Link, echoes: Echoes) -> dict[str, Any]:
    """What a recording's metadata says of its channel."""
    moments = {"mean_delay_ns": echoes.mean_delay_ns, "delay_spread_ns": echoes.delay_spread_ns}
    return {**asdict(link), **asdict(echoes), **moments}


def sounding_fields(settings: SequenceSettings, interval_s: float | None) -> dict[str, Any]:
    """What `capture` would say of the sequence and of any bursts."""
    bursts = interval_s and {"interval_s": interval_s, "samples": settings.samples}
    return {FIELD: waveform_field(settings.waveform, settings.periods), "bursts": bursts}


def burst_starts(total: int, interval_s: float, sample_rate_hz: float, burst: int) -> range:
    """The first sample of each burst, counted in a stream of ``total``."""
    step = round(
        float(within("--burst-interval-s", interval_s, burst / sample_rate_hz, 3600, "s")) * sample_rate_hz
    )
    starts = range(0, total - burst + 1, step)
    if len(starts) >= MAX_CAPTURES:
        raise InputError(
            f"{len(starts)} bursts are over the limit of {MAX_CAPTURES}; raise --burst-interval-s"
        )
    return starts


def write_sounding(
    directory: Path | str,
    link: Link | None = None,
    echoes: Echoes | None = None,
    settings: SequenceSettings | None = None,
    *,
    duration_s: float = 20.0,
    sample_rate_hz: float = 56e6,
    burst_interval_s: float | None = None,
    frequency_hz: float = 2.5e9,
    start_utc_ns: int | None = None,
    datatype: str = "cf32_le",
    progress: Callable[[int], object] | None = None,
) -> Path:
    """Write a sequence through a `MultipathChannel` as a SigMF collection that is marked as simulated.

    Parameters
    ----------
    directory : path
        It is made if need be.
    link, echoes : Link, Echoes, optional
        The channel, whose truth goes into the metadata. By default two steady paths 250 ns apart.
    settings : SequenceSettings, optional
        The sequence, and the periods of a burst.
    duration_s, sample_rate_hz : float
        From the first sample to the last, pauses included.
    burst_interval_s : float, optional
        From the start of one burst to the next, or 0 for a stream. By default a stream of up to 2^23
        samples, and 0.1 s beyond that.
    frequency_hz, start_utc_ns, datatype, progress : optional
        As for `skysounder.simulation.cw.write_recording`. The progress counts the pauses too.

    Returns
    -------
    Path
        The ``.sigmf-collection`` file.

    Raises
    ------
    InputError
        If an argument cannot be used, an echo is over half a period late, the recording exists, or the disk
        has no room.
    """
    link, echoes = link or replace(Link(), k_db=math.inf), echoes or Echoes()
    settings = settings or SequenceSettings()
    period = settings.waveform.samples
    channel = _Sounded(sample_rate_hz, link, echoes, period)
    total = checked_samples(link, duration_s, sample_rate_hz, frequency_hz, datatype)
    if np.ptp(echoes.delays_ns) > (half_ns := 5e8 * len(period) / sample_rate_hz):
        raise InputError(f"an echo is over half a period, {half_ns:.0f} ns, late; give a larger --length")
    if total < settings.samples:
        raise InputError(
            f"a snapshot takes {settings.samples / sample_rate_hz:.3g} s; give a longer duration"
        )
    if burst_interval_s is None and total > _LONGEST_STREAM:
        burst_interval_s = max(BURST_INTERVAL_S, 4 * settings.samples / sample_rate_hz)
    starts, size = range(0, total, _BLOCK), _BLOCK
    if burst_interval_s:
        starts, size = (
            burst_starts(total, burst_interval_s, sample_rate_hz, settings.samples),
            settings.samples,
        )
    require_room(Path(directory), len(starts) * size, link.channels, datatype, "shorten the duration")
    with CollectionWriter(
        Path(directory),
        "capture",
        sample_rate_hz,
        link.channels,
        frequency_hz=frequency_hz,
        start_utc_ns=start_utc_ns,
        description=f"Simulated {settings.waveform} through {len(echoes.delays_ns)} path(s)",
        simulated=True,
        truth=sounding_truth(link, echoes),
        fields=sounding_fields(settings, starts.step / sample_rate_hz if burst_interval_s else None),
        datatype=datatype,
    ) as writer:
        for start in starts:
            writer.start_capture(start)
            writer.write(channel.take(start, min(size, total - start)))
            if progress:
                progress(min(starts.step, total - start))
    return writer.path
