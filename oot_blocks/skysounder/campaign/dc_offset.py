"""Tell the receiver's own DC offset from a tone that happens to lie at 0 Hz."""

from collections.abc import Sequence
from dataclasses import replace

from skysounder.analysis.judging import is_at_dc
from skysounder.campaign.records import FLAG_CAUTIONS, HoverResult
from skysounder.dsp import ChannelSummary
from skysounder.dsp.fast_fading import FastFading

# No link from a drone is as steady as this, and a DC offset is.
_STEADY_K_DB = 30.0
# An offset may wander, but slowly and not far.
_WANDER_K_DB, _WANDER_S = 15.0, 0.1


def without_dc(hovers: Sequence[HoverResult], sample_rate_hz: float) -> list[HoverResult]:
    """A flight's hovers, in which a channel that holds only the offset gives neither a level nor a K."""
    lines_hz = [c.tone_hz for hover in hovers for c in hover.summary.channels if _has_line(c)]
    elsewhere = any(abs(line_hz or 0.0) > sample_rate_hz / 100 for line_hz in lines_hz)

    def is_offset(channel: ChannelSummary) -> bool:
        at_dc = _has_line(channel) and is_at_dc(channel.tone_hz or 0.0, sample_rate_hz)
        return at_dc and (elsewhere or not _fades(channel))

    return [_blanked(hover, list(map(is_offset, hover.summary.channels))) for hover in hovers]


def _has_line(channel: ChannelSummary) -> bool:
    return channel.tone_hz is not None and "no_tone" not in channel.flags


def _fades(channel: ChannelSummary) -> bool:
    is_slow = (channel.coherence_time_s or 0.0) > _WANDER_S
    most_db = _WANDER_K_DB if is_slow else _STEADY_K_DB
    return channel.k_corrected_db is not None and channel.k_corrected_db < most_db


def _blanked(hover: HoverResult, offsets: list[bool]) -> HoverResult:
    if not any(offsets):
        return hover
    channels = [
        replace(
            channel,
            signal_dbfs=None,
            k_corrected_db=None,
            k_corrected_interval_db=None,
            k_lower_bound_db=None,
            shadowing_corrected_db=None,
            flags=[*channel.flags, "dc_only"],
        )
        if is_offset
        else channel
        for channel, is_offset in zip(hover.summary.channels, offsets, strict=True)
    ]
    # The advice for a bound would point at a value that is gone.
    cautions = [c for c in hover.cautions if c.code != "noise_limited" or not offsets[c.channel or 0]]
    return replace(
        hover,
        summary=replace(hover.summary, channels=channels, xpd_db=None, xpd_bound_db=None, rho_corrected=None),
        diversity=None,
        diversity_error_db=None,
        fast_fading=[
            FastFading(reason="spoilt") if offsets[index] else found
            for index, found in enumerate(hover.fast_fading)
        ],
        flags=[*hover.flags, "dc_only"],
        cautions=[*cautions, FLAG_CAUTIONS["dc_only"]],
    )
