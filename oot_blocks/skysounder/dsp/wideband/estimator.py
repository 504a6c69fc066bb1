"""The settings of a wideband sounding, and the estimator that measures whole snapshots with them."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skysounder.checks import finite_number, whole, within
from skysounder.dsp.flags import Flag
from skysounder.dsp.quiet import quietly
from skysounder.dsp.settings import MAX_CHANNELS, Settings
from skysounder.dsp.wideband.averaging import average
from skysounder.dsp.wideband.band import Band
from skysounder.dsp.wideband.carriers import without_carriers
from skysounder.dsp.wideband.paths import MAX_PATHS
from skysounder.dsp.wideband.snapshots import DEFAULT_RANGE_DB, Snapshots, measure_channel
from skysounder.dsp.wideband.waveform import DEFAULT_PERIODS, Waveform, check_periods
from skysounder.errors import InputError
from skysounder.spelling import option

# Of one channel, measured at once: enough to hide Python's overhead.
BATCH_SAMPLES = 1 << 20
_LONGEST_BURST = 1 << 17
# The arithmetic is float32, whose rounding lies some 70 dB under the peak.
MIN_RANGE_DB, MAX_RANGE_DB = 3.0, 60.0
_REPEATING_DB = 1.0
_UNCLEAR = (Flag.NO_TONE | Flag.NOISE_LIMITED).value


@dataclass(frozen=True)
class SequenceSettings:
    """Settings of a `SequenceSounder`.

    Attributes
    ----------
    waveform : Waveform
        What was sent. By default Zadoff-Chu's sequence of 1021.
    periods : int
        How many a snapshot averages: 2 to 256, and at most 2^21 samples.
    dynamic_range_db : float
        Echoes further under the strongest path do not count. From 3 to 60.
    pair : (int, int)
        The co-polar and the cross-polar channel, counted from 0, for XPD.
    reference : ndarray, optional
        The radios' own response, which is removed: what `skysounder.analysis.reference_response` gives.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    waveform: Waveform = field(default_factory=Waveform.zadoff_chu)
    periods: int = DEFAULT_PERIODS
    dynamic_range_db: float = DEFAULT_RANGE_DB
    pair: tuple[int, int] = (0, 1)
    reference: np.ndarray | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.waveform, Waveform):
            raise InputError(f"waveform is {self.waveform!r:.40}; give a Waveform, such as Waveform.pn()")
        object.__setattr__(self, "periods", check_periods(self.periods, self.waveform))
        within(option("--dynamic-range-db"), self.dynamic_range_db, MIN_RANGE_DB, MAX_RANGE_DB, "dB")
        Settings(pair=self.pair)

    @property
    def samples(self) -> int:
        """The length of one snapshot."""
        return self.periods * len(self.waveform.samples)


class Places(NamedTuple):
    """Where snapshots lie. ``flags`` is (channels, snapshots): what is known of them from outside."""

    sample_start: np.ndarray
    time_s: np.ndarray
    utc_ns: np.ndarray | None
    flags: np.ndarray


def is_loss(gap_samples: int, run_samples: int, length: int) -> bool:
    """Whether a gap after an unbroken run is lost samples, and not the pause after a burst."""
    is_long = run_samples > min(gap_samples, _LONGEST_BURST)
    return gap_samples > 0 and is_long and run_samples % length != 0


class Estimator:
    """Measures whole snapshots. It keeps nothing between them, so threads can share it."""

    def __init__(self, sample_rate_hz: float, channels: int, settings: SequenceSettings) -> None:
        self.sample_rate_hz = finite_number("the sample rate", sample_rate_hz, above=0)
        self.channels, self.settings = whole("the number of channels", channels, 1, MAX_CHANNELS), settings
        self.pair = Settings(pair=settings.pair).pair_among(channels)
        self.batch = max(1, BATCH_SAMPLES // (settings.samples * math.ceil(channels / 2)))
        self.bands = [plain := Band(settings.waveform)] * channels
        if (reference := settings.reference) is not None:
            reference = np.atleast_2d(reference)
            if reference.shape not in ((1, plain.length), (channels, plain.length)):
                raise InputError(
                    f"the reference has {len(reference)} channels for {channels}, or another length; "
                    "give one of the same sequence, with as many channels or with one"
                )
            bands = [Band(settings.waveform, row[plain.lines % plain.length]) for row in reference]
            self.bands = bands * (channels // len(bands))

    def measure(self, samples: np.ndarray, places: Places) -> Snapshots:
        """Measure complex64 of shape (channels, snapshots, samples)."""
        settings, count = self.settings, samples.shape[1]
        with quietly:
            if count:
                periods = np.ascontiguousarray(samples).reshape(self.channels, count, settings.periods, -1)
                values = self._values(periods)
                self._look_under_carriers(periods, values)
            else:
                values = self._no_values()
        values["flags"] |= places.flags
        level_db = values["signal_dbfs"]
        xpd_db = level_db[self.pair[0]] - level_db[self.pair[1]] if self.pair else np.full(count, np.nan)
        return Snapshots(places.sample_start, places.time_s, places.utc_ns, xpd_db, **values)

    def _values(self, periods: np.ndarray) -> dict[str, np.ndarray]:
        settings, averaged = self.settings, average(periods, self.bands[0].dc_share)
        rows = [
            measure_channel(
                averaged, index, band, settings.periods, self.sample_rate_hz, settings.dynamic_range_db
            )
            for index, band in enumerate(self.bands)
        ]
        return {name: np.stack([row[name] for row in rows]) for name in rows[0]}

    def _look_under_carriers(self, periods: np.ndarray, values: dict[str, np.ndarray]) -> None:
        """Where much repeats but the sequence hardly shows, measure again without steady lines."""
        repeats = values["noise_dbfs"] < values["rss_dbfs"] - _REPEATING_DB
        channel, row = np.nonzero(repeats & (values["flags"] & _UNCLEAR > 0))
        if not len(row):
            return
        rows, place = np.unique(row, return_inverse=True)
        cleared, had_line = without_carriers(periods[channel, row].reshape(len(row), -1))
        if not had_line.any():
            return
        samples = periods[:, rows].copy()
        samples[channel, place] = cleared.reshape(len(row), *periods.shape[2:])
        again = self._values(samples)
        better = had_line & (again["flags"][channel, place] & Flag.NO_TONE.value == 0)
        again["flags"] |= Flag.MODULATED.value
        for name in values.keys() - {"rss_dbfs"}:
            values[name][channel[better], row[better]] = again[name][channel[better], place[better]]

    def _no_values(self) -> dict[str, np.ndarray]:
        shape = (self.channels, 0)
        names = list(Snapshots.__dataclass_fields__)[4:]
        return {
            **{name: np.empty(shape) for name in names},
            **{name: np.empty(shape, int) for name in ("paths", "flags")},
            **{name: np.empty((*shape, MAX_PATHS)) for name in ("delay_ns", "power_db", "phase_deg")},
            "_response": np.empty((*shape, len(self.bands[0].lines)), np.complex64),
        }

    def impulse_responses(self, snapshots: Snapshots, channel: int) -> tuple[np.ndarray, np.ndarray]:
        """Delays in ns from an eighth of a period before the first arrival, and the windowed responses."""
        band = self.bands[channel]
        lead = band.points // 8
        delay_ns = (np.arange(band.points) - lead) * (1e9 * band.length / band.points / self.sample_rate_hz)
        return delay_ns, np.roll(band.to_delay(snapshots._response[channel] * band.window), lead, axis=1)
