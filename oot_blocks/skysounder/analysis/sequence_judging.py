"""Every reason to doubt the summary of a wideband sounding."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from skysounder.cautions import Caution
from skysounder.dsp import ChannelEchoes, SequenceSettings, SequenceSummary
from skysounder.dsp.flags import FLAG_CAUTIONS
from skysounder.dsp.wideband.distortion import false_echo_delay
from skysounder.dsp.wideband.snapshots import LEAST_RANGE_DB
from skysounder.spelling import named_option, option
from skysounder.units import from_db, to_db

SHORT_OF_RANGE_DB = 1.0
MOST_OF_PERIOD = 1 / 3
_MOST_SLIP_SAMPLES = 0.2
# An amplifier's false echo and one that wraps round are both this weak, and more.
_WEAK_DB = -10.0
# In units of the resolution: how near to its predicted delay a false echo lies, and how far a filter rings.
_FALSE_ECHO_WITHIN, _RINGING = 1.5, 4.0


def _of_flag(flag: str) -> Caution:
    """What it says follows the number of snapshots."""
    sequence = f"{named_option('--waveform')}, {named_option('--length')} and {named_option('--root')}"
    text, remedy = {
        "no_tone": (
            "show no sequence above the noise, and have no delays",
            f"check the transmitter, {sequence}",
        ),
        "noise_limited": (
            f"have under {LEAST_RANGE_DB:g} dB of dynamic range, so their spread may read far too low",
            f"raise the power, or {named_option('--periods')} if the paths hold still for that long",
        ),
        "clipped": (
            "are clipped, which lowers the dynamic range and can make false echoes",
            "lower the gain",
        ),
        "gap": ("follow lost samples; none spans a loss, and later times allow for it", ""),
        "dc_spur": (
            "have a strong line at 0 Hz; it is removed from all but the RSS",
            "use the SNR for the level, and check the radio's DC correction",
        ),
        "modulated": (
            "hold another signal's carrier that outweighs the sequence; it is removed from all but the RSS",
            "use the SNR for the level, and change the frequency if you can",
        ),
        "non_finite": ("hold NaN, infinite or impossibly large samples, and are left out", ""),
        "bursty": (
            "are broken by a burst, a drop-out or an unmarked loss, which can make a false echo, and are "
            "left out of the summary",
            "drop these rows; look for underflows of the transmitter, or for phase noise",
        ),
        "moving": (
            "have paths that change within them, by Doppler or because the clocks slip, so the average loses "
            "echoes and the spread and K are wrong",
            f"give fewer {named_option('--periods')}, or sound again with a shorter sequence",
        ),
        "diffuse": (
            "are more than a few discrete paths, so their delays come from the power delay profile",
            "",
        ),
    }[flag]
    return replace(FLAG_CAUTIONS[flag], text=text, remedy=remedy or FLAG_CAUTIONS[flag].remedy)


def _of_late_or_false_echoes(
    channel: ChannelEchoes, summary: SequenceSummary, settings: SequenceSettings
) -> Caution | None:
    """A false echo looks late or early too, so only the likeliest cause is named."""
    if not channel.taps:
        return None
    delay_ns, power_db = np.array([(tap.delay_ns, tap.power_db) for tap in channel.taps]).T
    delay_ns, power_db = delay_ns - delay_ns[power_db.argmax()], power_db - power_db.max()
    if (false_delay := false_echo_delay(settings.waveform)) is not None:
        false_ns = 1e9 * false_delay / summary.sample_rate_hz
        # Delays count from the first arrival, so an early one that is seldom seen shows as a late tap.
        apart_ns = np.abs(delay_ns)
        miss_ns = np.minimum(np.abs(apart_ns - false_ns), np.abs(summary.period_ns - apart_ns - false_ns))
        is_false = (miss_ns < _FALSE_ECHO_WITHIN * summary.resolution_ns) & (power_db < _WEAK_DB)
        if is_false.any():
            return Caution(
                "amplifier_echo",
                f"a weak echo lies {apart_ns[is_false][0]:.0f} ns from the strongest path, just where an "
                "amplifier near its limit makes one of this sequence, so the spread may read far too high",
                f"lower the transmit or the receive gain by 6 dB, or sound with {option('--waveform', 'zc')}",
            )
    longer = f"sound again with a larger {named_option('--length')}"
    if (channel.last_echo_ns or 0.0) > MOST_OF_PERIOD * summary.period_ns:
        return Caution(
            "period_short",
            f"echoes fill over a third of the period of {summary.period_ns:.0f} ns, so a late one may have "
            "wrapped round and be taken for the first",
            longer,
        )
    ahead_db = to_db(np.cumsum(from_db(power_db)))[:-1]
    is_apart = (np.diff(delay_ns) > _RINGING * summary.resolution_ns) & (ahead_db < _WEAK_DB)
    if is_apart.any() and 2 * channel.flagged.get("diffuse", 0) < channel.snapshots_used:
        return Caution(
            "weak_first_path",
            f"the first path is {-power_db[0]:.0f} dB under the strongest and {-delay_ns[0]:.0f} ns before "
            "it; unless the direct path is blocked, it is an echo that wrapped round from "
            f"{summary.period_ns + delay_ns[0]:.0f} ns, and the spread reads too low",
            f"if the antennas see each other, {longer}",
        )
    return None


def _of_channel(
    channel: ChannelEchoes, summary: SequenceSummary, settings: SequenceSettings, carrier_hz: float | None
) -> Iterator[Caution]:
    for flag, count in channel.flagged.items():
        meaning = _of_flag(flag)
        yield replace(meaning, text=f"{count} of {summary.snapshots} snapshots {meaning.text}")
    if channel.delay_spread_ns is None:
        return
    if settings.reference is None and channel.delay_spread_ns < summary.resolution_ns:
        yield Caution(
            "under_resolution",
            f"the delay spread is under the resolution of {summary.resolution_ns:.3g} ns, where the radios' "
            "own filters may make it, and lower K",
            f"give a back-to-back recording as {named_option('--reference')}, or report it as a bound",
        )
    if (reached_db := channel.dynamic_range_db or 0.0) < settings.dynamic_range_db - SHORT_OF_RANGE_DB:
        yield Caution(
            "range_limited",
            f"noise hides echoes from {reached_db:.0f} dB under the peak, and "
            f"{settings.dynamic_range_db:g} dB were asked for, so the spread may read low",
            f"state that range beside the spread, and compare only at a "
            f"{named_option('--dynamic-range-db')} that all recordings reach",
        )
    if doubt := _of_late_or_false_echoes(channel, summary, settings):
        yield doubt
    slip = abs(channel.offset_hz or 0.0) / carrier_hz * settings.samples if carrier_hz else 0.0
    if slip > _MOST_SLIP_SAMPLES:
        yield Caution(
            "clock_slip",
            f"by their carrier offset, the radios' clocks slip {slip:.1f} samples within a snapshot, which "
            "smears each path",
            f"give fewer {named_option('--periods')}",
        )


def judge_sequence(
    summary: SequenceSummary, settings: SequenceSettings, carriers_hz: Sequence[float]
) -> list[Caution]:
    """The cautions that follow from a summary, its flags included."""
    carrier_hz = carriers_hz[0] if carriers_hz else None
    return [
        replace(caution, channel=index)
        for index, channel in enumerate(summary.channels)
        for caution in _of_channel(channel, summary, settings, carrier_hz)
    ]
