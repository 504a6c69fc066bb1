"""A recording's windows, as `analyze` measures them, and the points that they make."""

from dataclasses import dataclass

import numpy as np

from skysounder.analysis.judging import flat_band_hz
from skysounder.analysis.streaming import feed
from skysounder.cautions import Caution, warn
from skysounder.dsp import Flag, Settings, Windows, rice
from skysounder.dsp.denoising import Split
from skysounder.dsp.sounder import BlockSounder
from skysounder.dsp.spectrum import dc_clearance_hz, detectable_snr, guard_hz
from skysounder.dsp.windows import Batch
from skysounder.errors import InputError
from skysounder.recording import Recording
from skysounder.survey.other_lines import steady_lines
from skysounder.survey.records import Bins, Columns
from skysounder.units import to_db

# The weakest tone whose level counts, as a share of the noise: the noise itself is known to about 2 %.
LEAST_SNR = 0.03
# Or, in a short point, this many standard errors of the noise's mean power.
_LEAST_ERRORS = 4.0
# A sixth of a weak DC offset is also counted as noise, so the tone must exceed it, or this share.
_MOST_FOR_DC = 0.3
WINDOWS_FOR_SLOPE = 4
_LEAST_SNR_FOR_RHO = 10.0
_TONE_ELSEWHERE_SHARE = 0.05
# Were this share of the scatter taken for noise, K would read 1 dB high. And a share of points that matters.
_NOTABLE_LOST, _NOTABLE_POINTS = 0.25, 0.1


class _Keeper(BlockSounder):
    """Keeps the moments of each window, from which those of any longer stretch follow."""

    def __init__(self, recording: Recording, settings: Settings) -> None:
        super().__init__(recording.sample_rate_hz, recording.channels, settings, summarise=False)
        self.parts: list[Columns] = []

    def push_prepared(self, block: np.ndarray, batch: Batch | None) -> Windows:
        windows = super().push_prepared(block, batch)
        if batch is not None:
            moments = ("mean", "variance", "relative_power_variance")
            self.parts.append(
                {name: getattr(windows, name) for name in ("sample_start", "time_s", "tone_hz", "flags")}
                | {
                    name: getattr(batch, name)
                    for name in ("power", "noise", "other_lines", "dc", "covariance")
                }
                | {name: getattr(batch.envelopes, name).reshape(batch.shape) for name in moments}
            )
        return windows


@dataclass(frozen=True)
class ToneWindows:
    """``values`` are (channels, windows), or (windows,) where all channels share them.

    ``time_s`` is each window's middle. ``noise`` is all power that is not the tone's, and ``tone_hz`` is NaN
    where no tone was heard.
    """

    values: Columns
    window: int
    window_s: float

    @classmethod
    def of(cls, recording: Recording, settings: Settings) -> "ToneWindows":
        keeper = _Keeper(recording, settings)
        feed(recording, keeper, range(recording.samples))
        if not keeper.parts:
            raise InputError(
                f"{recording.path}: no stretch is as long as one window of {settings.window}; shorten the "
                "window"
            )
        values = {
            name: np.concatenate([part[name] for part in keeper.parts], axis=-1) for name in keeper.parts[0]
        }
        rate_hz, window_s = recording.sample_rate_hz, settings.window / recording.sample_rate_hz
        values["time_s"] = values["time_s"] + window_s / 2
        beside = values.pop("other_lines")
        values["noise"] = values["noise"] + beside
        # Where the tone sinks, the receiver's own line at 0 Hz would be taken for it, and make a false floor.
        size_hz = np.abs(values["tone_hz"])
        values["at_edge"] = size_hz > flat_band_hz(recording)
        at_dc = size_hz < dc_clearance_hz(rate_hz, settings.window)
        has_offset = (values["flags"] & Flag.DC_SPUR.value) > 0
        if np.sum(size_hz > rate_hz / 100) > _TONE_ELSEWHERE_SHARE * np.isfinite(size_hz).sum():
            values["tone_hz"], has_offset = np.where(at_dc, np.nan, values["tone_hz"]), has_offset | at_dc
        values["dc"] = has_offset * np.abs(values["dc"]) ** 2
        values["noise"] += values["dc"]
        for channel, tone_hz in enumerate(values["tone_hz"]):
            signal = values["power"][channel] - values["noise"][channel]
            for line in steady_lines(tone_hz, signal, beside[channel], guard_hz(rate_hz), 1 / window_s):
                tone_hz[line.windows] = np.nan  # so the line's level is the limit of the tone's
                text = (
                    f"{recording.path}: a steady line at {line.frequency_hz:.0f} Hz outweighs the tone in "
                    f"{len(line.windows) / len(tone_hz):.0%} of the windows, which count as without a tone"
                )
                remedy = "raise the transmitter's power, or tune away from that line"
                warn(Caution("other_line", text, remedy, channel=channel))
        return cls(values, settings.window, window_s)

    @property
    def is_spoilt(self) -> np.ndarray:
        """The windows whose samples do not show the channel's fading alone."""
        bits = Flag.CLIPPED | Flag.BURSTY | Flag.NON_FINITE
        return ((self.values["flags"] & bits.value) > 0) | np.isnan(self.values["power"])

    def averaged(
        self, rows: np.ndarray, bins: Bins, pair: tuple[int, int] | None, doppler_hz: np.ndarray
    ) -> tuple[list[Columns], np.ndarray]:
        """Each channel's columns, and the correlation of the pair's envelopes with the noise removed.

        ``scatter`` is the fading's share of the tone's power, ``1 / (K + 1)``, and counts where it exceeds
        ``margin``. ``slow`` is the share of the power's variance that lies between windows, and
        ``inflation`` is the factor that made up for what the local mean took of it. ``doppler_hz`` is each
        point's highest Doppler shift.
        """
        values = {name: column[..., rows] for name, column in self.values.items()}
        power, known = values["power"], np.isfinite(values["power"] + values["noise"])
        hit = (values["flags"] & Flag.BURSTY.value) > 0
        bursty = bins.mean(hit, known) > 0.5
        used = known & (~hit | bins.each(bursty))
        samples = np.maximum(bins.sum(used), 1) * self.window
        total, noise = bins.mean(power, used), bins.mean(values["noise"], used)
        # Nearer to what a window can detect, the windows that lose the tone would count it as noise.
        least_snr = max(LEAST_SNR, 2 * detectable_snr(self.window))
        signal, limit = total - noise, noise * np.maximum(least_snr, _LEAST_ERRORS / np.sqrt(samples))
        limit = np.maximum(limit, np.minimum(bins.mean(values["dc"], used), _MOST_FOR_DC * noise))
        no_tone = (signal < limit) | (bins.mean(np.isfinite(values["tone_hz"]), used) < 0.5)

        line = _LocalLine(bins, values["time_s"], used, self.window_s)
        within = bins.mean(values["relative_power_variance"] * power**2, used) - line.inside(power, power)
        between = line.between(power, power)
        k = rice.moment_k((within + between) / (total**2 + line.along(power)))
        margin = np.full(k.shape, np.nan)
        for at in zip(*np.nonzero(~no_tone & np.isfinite(k)), strict=True):
            margin[at] = Split(total[at], k[at], noise[at], 0.0, samples[at]).margin
        heard = np.where(no_tone, np.nan, signal)
        scatter = np.minimum((total / (k + 1) - noise) / heard, 1)
        # Scatter from behind lies twice the highest shift from a direct path ahead.
        is_wide = 2 * doppler_hz > guard_hz(self.window / self.window_s)
        may_be_scatter = is_wide * np.maximum(1 / (k + 1) - scatter, 0)
        is_doubtful = (may_be_scatter > 0) & (may_be_scatter > _NOTABLE_LOST * scatter)
        columns = {
            "level_db": to_db(np.maximum(signal, limit)),
            "no_tone": no_tone,
            "clipped": bins.sum(values["flags"] & Flag.CLIPPED.value) > 0,
            "tone_at_edge": bins.mean(values["at_edge"], known) > 0.5,
            "bursty": bursty & ~no_tone,
            "snr_db": to_db(heard / noise),
            "scatter": scatter,
            "margin": np.maximum(margin / heard + may_be_scatter, is_doubtful * scatter),
            "inflation": (within + between) / np.maximum(within + between * line.kept, 1e-300),
            "slow": between / np.maximum(within + between, 1e-300),
        }
        channels = [{name: column[index] for name, column in columns.items()} for index in range(len(power))]
        for channel in np.flatnonzero(is_doubtful.mean(axis=1) > _NOTABLE_POINTS).tolist():
            warn(self._of_wide_scatter(channel, doppler_hz[is_doubtful[channel]]))
        if pair is None:
            return channels, np.full(len(bins), np.nan)
        both = list(pair)
        line = _LocalLine(bins, values["time_s"], used[both].all(axis=0), self.window_s)
        mean = values["mean"][both]
        # Above this SNR the noise adds half its power to the envelope's variance.
        own = line.moment(values["variance"][both], mean, mean) - noise[both] / 2
        clear = (heard[both] > _LEAST_SNR_FOR_RHO * noise[both]) & (own > noise[both] / 2)
        rho = line.moment(values["covariance"], *mean) / np.sqrt(np.where(clear, own, np.nan).prod(axis=0))
        return channels, np.clip(rho, -1, 1)

    def _of_wide_scatter(self, channel: int, doppler_hz: np.ndarray) -> Caution:
        return Caution(
            "scatter_too_wide",
            f"in {len(doppler_hz)} points the scatter may lie {2 * np.median(doppler_hz):.0f} Hz from the "
            f"tone, and beyond {guard_hz(self.window / self.window_s):.0f} Hz it counts as noise; so K is "
            "only a lower bound there, and the level may read low",
            "fly more slowly, and record at 3200 samples a second or more",
            channel=channel,
        )


class _LocalLine:
    """The local mean is a straight line through a point's windows, so that a steady climb is no fading."""

    def __init__(self, bins: Bins, time_s: np.ndarray, used: np.ndarray, window_s: float) -> None:
        self._bins, self._used, self._window_s = bins, used, window_s
        count = np.maximum(bins.sum(used), 1)
        self._sloped = count >= WINDOWS_FOR_SLOPE
        self.kept = np.maximum(count - 1 - self._sloped, 1) / count  # of the variance between windows
        time_s = np.broadcast_to(time_s, used.shape)
        self._time_s = time_s - bins.each(bins.mean(time_s, used))
        self._spread_s2 = np.maximum(bins.mean(self._time_s**2, used), 1e-30)

    def _slope(self, values: np.ndarray) -> np.ndarray:
        return self._sloped * self._bins.mean(values * self._time_s, self._used) / self._spread_s2

    def _left(self, values: np.ndarray) -> np.ndarray:
        each = self._bins.each
        return values - each(self._bins.mean(values, self._used)) - each(self._slope(values)) * self._time_s

    def along(self, values: np.ndarray) -> np.ndarray:
        """The variance of the line itself."""
        return self._slope(values) ** 2 * self._spread_s2

    def inside(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """What the lines add to the covariance inside each window."""
        return self._slope(first) * self._slope(second) * self._window_s**2 / 12

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The covariance of the windows' means about their lines, allowing for what the lines took."""
        return self._bins.mean(self._left(first) * self._left(second), self._used) / self.kept

    def moment(self, inside: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The covariance of all samples about the lines, from that ``inside`` each window and their means."""
        return self._bins.mean(inside, self._used) - self.inside(first, second) + self.between(first, second)
