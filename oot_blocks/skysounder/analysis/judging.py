"""The rules that turn a summary into cautions, alike for a recording, a hover and a live stream."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skysounder.cautions import Caution
from skysounder.dsp import ChannelSummary, Summary
from skysounder.dsp.denoising import rice_spread_db
from skysounder.dsp.flags import FLAG_CAUTIONS
from skysounder.dsp.spectrum import DC_REACH_SHARE
from skysounder.hardware.plan import PASS_EDGE
from skysounder.recording import Recording
from skysounder.recording.bench_points import FREQUENCY_TOLERANCE
from skysounder.recording.opened import carriers_hz

# Tones further apart than this share of the sample rate come from different sources.
SAME_TONE_SHARE = 1 / 64
# With n of them the scatter's power is known to about 1/sqrt(n) at best, and a short record reads high.
_MIN_INDEPENDENT_SAMPLES = 10
# This close under the bench's K, the rig's own scatter is half of what was measured.
_NEAR_CEILING_DB = 3.0
# A Rice envelope's spread in dB follows from its K. This far off, with this many samples, it is not Rice.
_SPREAD_RATIO, _SPREAD_SAMPLES = 1.3, 100
_EXPLAIN_SPREAD = {"clipped", "dc_spur", "modulated", "drifting", "moving"}
_LEFT_OUT = "the summary is without them, and can be used"
_LOPSIDED_DB = 1.0
_OF_EVERY_CHANNEL = ("gap", "truncated")


@dataclass(frozen=True, kw_only=True)
class Origin:
    """What the rules need to know of the samples, beyond their summary.

    ``dc_in_band`` is false behind our own front end, which moves DC out of it. ``k_ceilings_db`` holds each
    channel's K on the bench, and ``cautions`` what was doubtful before the first sample was read.
    """

    datatype: str = "cf32_le"
    carriers_hz: Sequence[float] = ()
    dc_in_band: bool = True
    k_ceilings_db: Sequence[float | None] = ()
    cautions: Sequence[Caution] = ()
    centre_hz: float = 0.0  # of a narrowed band, within the wide one

    @classmethod
    def of(cls, recording: Recording, span: range) -> "Origin":
        """Of the samples ``span`` of a recording."""
        return cls(
            datatype=recording.datatype,
            carriers_hz=carriers_hz(recording, span),
            dc_in_band=has_dc_in_band(recording),
            centre_hz=recording.narrowing.centre_hz if recording.narrowing else 0.0,
        )


def has_dc_in_band(recording: Recording) -> bool:
    """False if it came through our front end, which records its oscillator and its levels."""
    radio, front_end = (recording.fields.get(name) for name in ("radio", "front_end"))
    return not (isinstance(front_end, dict) or (isinstance(radio, dict) and "lo_hz" in radio))


def flat_band_hz(recording: Recording) -> float:
    """How far from the middle a tone keeps its level: behind a filter of ours, or else without limit."""
    if recording.narrowing:
        return recording.narrowing.bandwidth_hz / 2
    return math.inf if has_dc_in_band(recording) else PASS_EDGE * recording.sample_rate_hz


def beyond_flat_band(tones_hz: np.ndarray, flat_hz: float) -> Caution | None:
    """For tones that came through our front end, whose filter is flat over only part of the band."""
    if not (np.abs(tones_hz) > flat_hz).any():
        return None
    return Caution(
        "tone_at_edge",
        f"the tone is over {flat_hz:.0f} Hz from the middle of the band, where the filter lowers its level, "
        "and further out it shows on the wrong side",
        "use no window whose tone_hz is beyond that, and retune as 'skysounder preflight' says",
    )


def is_at_dc(tone_hz: float, sample_rate_hz: float) -> bool:
    """Whether a line is too near 0 Hz to be told from a DC offset: 3.2 Hz at 32 kS/s."""
    return abs(tone_hz) < DC_REACH_SHARE * sample_rate_hz


def is_ruined_by_bursts(channel: ChannelSummary) -> bool:
    """Whether spoilt windows were too many to leave out, so that the values include them."""
    return "bursty" in channel.flags and not channel.windows_left_out


def _is_not_rice(channel: ChannelSummary) -> bool:
    if channel.k_db is None or channel.k_db > 50 or not channel.shadowing_db:
        return False  # above that the levels' histogram is too coarse
    if (channel.independent_samples or 0) < _SPREAD_SAMPLES or _EXPLAIN_SPREAD & set(channel.flags):
        return False
    return not 1 / _SPREAD_RATIO < channel.shadowing_db / rice_spread_db(channel.k_db) < _SPREAD_RATIO


def _may_be_higher(channel: ChannelSummary) -> bool:
    """Whether K's interval reaches clearly further up than down, for a reason that no flag gives."""
    if channel.k_corrected_db is None or channel.k_corrected_interval_db is None:
        return False
    if _EXPLAIN_SPREAD & set(channel.flags) or is_ruined_by_bursts(channel):
        return False
    return sum(channel.k_corrected_interval_db) - 2 * channel.k_corrected_db > _LOPSIDED_DB


def _extent(flag: str, channel: ChannelSummary) -> str:
    """What was measured of a flag."""
    found = []
    if flag == "modulated" and channel.modulation_hz is not None:
        found.append(f"{channel.modulation_hz:.1f} Hz, {channel.modulation_depth:.1%} deep")
    if flag == "modulated" and channel.interference_dbc is not None:
        found.append(f"another signal at {channel.interference_dbc:.0f} dBc")
    if flag == "drifting" and channel.drift_db is not None:
        found.append(f"{channel.drift_db:+.1f} dB")
    if flag == "bursty" and channel.first_bursty_s is not None:
        found.append(f"{channel.bursty_windows} window(s) from {channel.first_bursty_s:.2f} s on")
    if flag == "bursty":
        found.append("too many or too weak to leave out" if is_ruined_by_bursts(channel) else "left out")
    return f" ({', '.join(found)})" if found else ""


def _of_flags(summary: Summary) -> Iterator[Caution]:
    for flag in summary.flags:
        caution = FLAG_CAUTIONS[flag]
        if flag in _OF_EVERY_CHANNEL:
            yield caution
            continue
        for index, channel in enumerate(summary.channels):
            if flag in channel.flags:
                remedy = _LEFT_OUT if flag == "bursty" and channel.windows_left_out else caution.remedy
                yield replace(
                    caution, text=caution.text + _extent(flag, channel), remedy=remedy, channel=index
                )


def several_carriers(carriers: Sequence[float]) -> Iterator[Caution]:
    if carriers and max(carriers) - min(carriers) > FREQUENCY_TOLERANCE * abs(carriers[0]):
        yield Caution(
            "several_carriers",
            f"the summary pools carriers from {min(carriers) / 1e6:g} to {max(carriers) / 1e6:g} MHz",
            "choose one with --start-s and --duration",
        )


def _of_whole(summary: Summary, window: int, origin: Origin) -> Iterator[Caution]:
    if not summary.windows:
        yield Caution(
            "no_windows",
            f"no stretch is as long as one window of {window}, so there are no rows",
            "record for longer, or shorten the window",
        )
    yield from several_carriers(origin.carriers_hz)
    tones_hz = [c.tone_hz for c in summary.channels if c.tone_hz is not None and "no_tone" not in c.flags]
    if tones_hz and max(tones_hz) - min(tones_hz) > SAME_TONE_SHARE * summary.sample_rate_hz:
        low_hz, high_hz = (end(tones_hz) + origin.centre_hz for end in (min, max))
        yield Caution(
            "different_tones",
            f"the channels hear different tones, at {low_hz:+.0f} and {high_hz:+.0f} Hz, "
            "so XPD and correlation may compare a spur with the link",
            "check each channel's spectrum",
        )


def _of_channel(summary: Summary, index: int, origin: Origin, passed_over: int) -> Iterator[Caution]:
    channel = summary.channels[index]
    if (unused := summary.samples - passed_over - channel.samples_used) > 0:
        # Integers or doubles that are read as float32 are mostly NaN or huge.
        misread = "non_finite" in channel.flags and unused > channel.samples_used
        remedy = f"check that the file is really {origin.datatype}" if misread else "check the recorder"
        yield Caution("samples_left_out", f"left out {unused} samples in windows of zeros or NaN", remedy)
    if channel.tone_hz is None or "no_tone" in channel.flags:
        return
    if origin.dc_in_band and is_at_dc(channel.tone_hz, summary.sample_rate_hz):
        yield Caution(
            "tone_at_dc",
            "its tone is at 0 Hz, where a receiver's DC offset looks the same",
            "check that it goes when the transmitter is off, and next time tune 1 kHz beside it",
        )
    if (count := channel.independent_samples) is not None and count < _MIN_INDEPENDENT_SAMPLES:
        yield Caution(
            "few_independent_samples",
            f"its fading gives {count} independent samples, too few to trust K",
            "record for longer",
        )
    if _is_not_rice(channel):
        yield Caution(
            "not_rice",
            "its envelope is far from Rice, so K misleads",
            "look for bursts of interference or drop-outs",
        )
    elif _may_be_higher(channel):
        yield Caution(
            "k_may_be_higher",
            "dips, a slow change of level or noise close to the tone may be passing for fading, so its K may "
            "be well above the estimate",
            "look at the level against time and at the spectrum, and report K's interval",
        )
    ceiling_db = origin.k_ceilings_db[index] if origin.k_ceilings_db else None
    if ceiling_db is not None and channel.k_db is not None and channel.k_db > ceiling_db - _NEAR_CEILING_DB:
        yield Caution(
            "k_near_ceiling",
            f"its K is near the bench's {ceiling_db:.1f} dB through a cable, so it may describe the rig",
            "report it as a lower bound",
        )


def judge(
    summary: Summary, window: int, origin: Origin, *, skipped: int = 0, spoilt: Sequence[int] = ()
) -> list[Caution]:
    """Every reason to doubt a summary. ``skipped`` counts samples that a live stream had no time for.

    Where the windows differed in length, ``spoilt`` counts each channel's samples in ``windows_left_out``.
    """
    spoilt = spoilt or [channel.windows_left_out * window for channel in summary.channels]
    found = [*origin.cautions, *_of_flags(summary), *_of_whole(summary, window, origin)]
    for index in range(len(summary.channels)):
        found += [
            replace(caution, channel=index)
            for caution in _of_channel(summary, index, origin, skipped + spoilt[index])
        ]
    return found
