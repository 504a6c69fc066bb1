"""The bench steps of a calibration: each turns an observation into points, or says why it cannot."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import fmean
from typing import Any

from skysounder.cautions import Caution, warn
from skysounder.checks import within
from skysounder.errors import InputError
from skysounder.hardware.plan import PASS_EDGE
from skysounder.recording import Calibration, Point
from skysounder.recording.bench_points import matching
from skysounder.rig.observation import Observation
from skysounder.units import from_db, to_db
from skysounder.utc import format_utc

MIN_SNR_DB = 10.0
MIN_HEADROOM_DB = 3.0
MAX_WANDER_DB = 0.2
MAX_FADING_DB = 0.5
# Under this K, a spur or fading is over 0.2 dB of the power.
MIN_STEADY_K_DB = 13.0
# No receiver stands more, so a higher level has lost its minus sign or its attenuator.
MAX_INPUT_DBM = 30.0
# A channel this far under the strongest hears only what leaks into it.
LEAKAGE_DB = 10.0
MAX_IMBALANCE_DB = 3.0
MAX_DISAGREEMENT_DB = 1.0
MAX_AVERAGED_DB = 3.0
# Under this many dB of power per dB of gain, the transmitter or the meter is compressing.
MIN_TRANSMIT_SLOPE = 0.8


def _point(seen: Observation, index: int, value_db: float, **extra: Any) -> Point:
    setup, start_ns = seen.setup, seen.summary.start_utc_ns
    return Point(
        round(value_db, 3),
        serial=setup.serial,
        frequency_hz=float(round(setup.frequency_hz, -3)) if setup.frequency_hz else None,
        channel=setup.radio_channel(index),
        port=setup.port(index),
        gain_db=setup.gain_db(index),
        measured_utc=None if start_ns is None else format_utc(start_ns, 0),
        **extra,
    )


def _power_dbfs(seen: Observation, index: int) -> float:
    """A channel's whole power, if its samples can be believed."""
    channel, where = seen.summary.channels[index], f"{seen.name}: channel {index}"
    if seen.problems:
        raise InputError(f"{seen.name}: {seen.problems[0]}")
    if seen.lo_locked is False:
        raise InputError(f"{seen.name}: the oscillator was not locked; restart the radio and measure again")
    if not seen.summary.windows:
        raise InputError(f"{seen.name}: is shorter than one window; record a few seconds")
    if channel.rss_dbfs is None or "non_finite" in channel.flags:
        raise InputError(f"{where} holds zeros, NaN or infinite samples; record it again")
    if "clipped" in channel.flags:
        raise InputError(f"{where} is clipped; lower the level or the gain")
    return channel.rss_dbfs


def _strong_tone_dbfs(seen: Observation, index: int) -> float:
    """The power of a strong tone, less the noise."""
    channel, where = seen.summary.channels[index], f"{seen.name}: channel {index}"
    power_dbfs, peak_dbfs = _power_dbfs(seen, index), seen.peak_dbfs[index]
    if "no_tone" in channel.flags or channel.snr_db is None or channel.tone_hz is None:
        raise InputError(f"{where} has no tone; check the cable, and the source's frequency")
    if seen.may_be_dc(channel.tone_hz):
        raise InputError(
            f"{where} has its tone at 0 Hz, where the radio's DC offset looks the same; "
            "check that the source is on, and tune it 1 kHz aside"
        )
    if channel.snr_db < MIN_SNR_DB:
        raise InputError(f"{where} has an SNR of {channel.snr_db:.1f} dB; raise it above {MIN_SNR_DB:g} dB")
    if seen.setup.serial and abs(channel.tone_hz) > PASS_EDGE * seen.summary.sample_rate_hz:
        raise InputError(
            f"{where} has its tone at {channel.tone_hz:+.0f} Hz, where the filter rolls off; retune it"
        )
    if peak_dbfs is not None and peak_dbfs > -MIN_HEADROOM_DB:
        warn(
            Caution(
                "little_headroom",
                f"{where} has {-peak_dbfs:.1f} dB of headroom and may be compressing",
                "lower the level",
            )
        )
    return power_dbfs - float(to_db(1 + from_db(-channel.snr_db)))


def _tone_dbfs(seen: Observation, index: int) -> float:
    """The same, if nothing but that tone and noise make up the power."""
    channel, where = seen.summary.channels[index], f"{seen.name}: channel {index}"
    tone_dbfs = _strong_tone_dbfs(seen, index)
    if channel.k_corrected_db is not None and channel.k_corrected_db < MIN_STEADY_K_DB:
        raise InputError(
            f"{where} is no steady tone (K is {channel.k_corrected_db:.1f} dB): it fades, drops out or has a "
            "spur beside it; use a cable, raise the level, and record only while the source is on"
        )
    if (channel.window_rss_std_db or 0.0) > MAX_WANDER_DB:
        warn(
            Caution(
                "bench_unsteady",
                f"{where} wanders by {channel.window_rss_std_db:.1f} dB",
                "use a cable, not antennas",
            )
        )
    if "dc_spur" in channel.flags:
        warn(Caution("dc_spur", f"{where} has a line at 0 Hz that adds to the tone", "raise the level"))
    return tone_dbfs


def _fed(seen: Observation, channels: Sequence[int] | None) -> list[int]:
    """The channels that the source is connected to: those named, or else those near the strongest."""
    count = seen.setup.channels
    if channels is not None:
        if wrong := [index for index in channels if not 0 <= index < count]:
            raise InputError(f"{seen.name}: has no channel {wrong[0]}; give --channel from 0 to {count - 1}")
        return sorted(set(channels))
    inputs = {
        index: channel.rss_dbfs - (seen.setup.gain_db(index) or 0.0)
        for index, channel in enumerate(seen.summary.channels)
        if channel.rss_dbfs is not None and "no_tone" not in channel.flags
    }
    strongest = max(inputs.values(), default=math.inf)
    return [index for index, level in inputs.items() if level > strongest - LEAKAGE_DB] or [0]


def measure_noise(seen: Observation) -> list[Point]:
    """Each channel's power in dBFS over the recorded band, less its DC, with its input terminated.

    Parameters
    ----------
    seen : Observation
        Taken with the source off.

    Returns
    -------
    list of Point
        One for each channel, for the table ``noise``.

    Raises
    ------
    InputError
        If a channel holds a tone, or the samples are clipped or otherwise spoilt.
    """
    points = []
    for index, channel in enumerate(seen.summary.channels):
        power_dbfs = _power_dbfs(seen, index)
        if channel.tone_hz is not None and seen.may_be_dc(channel.tone_hz) and channel.noise_dbfs is not None:
            power_dbfs = channel.noise_dbfs
        elif channel.tone_hz is not None:
            raise InputError(
                f"{seen.name}: channel {index} has a tone at {channel.tone_hz:+.0f} Hz; "
                "switch the source off and terminate the inputs"
            )
        points.append(_point(seen, index, power_dbfs, sample_rate_hz=seen.summary.sample_rate_hz))
    return points


def measure_level(
    seen: Observation, input_dbm: float, *, channels: Sequence[int] | None = None
) -> list[Point]:
    """dBm minus dBFS, from a tone of ``input_dbm`` at the connector of each of ``channels``.

    Parameters
    ----------
    seen : Observation
        Of a steady tone through a cable, away from 0 Hz, with an SNR of at least 10 dB.
    input_dbm : float
        The tone's power at the connector, from -200 to 30.
    channels : sequence of int, optional
        Those that the source is connected to. By default those with a tone within 10 dB of the strongest,
        allowing for their gains.

    Returns
    -------
    list of Point
        One for each of those channels, for the table ``level``. The noise is taken out of the dBFS.

    Raises
    ------
    InputError
        If a value is out of range, there is no such tone, or the samples are clipped or otherwise spoilt.
    """
    within("the input level", input_dbm, -200, MAX_INPUT_DBM, "dBm")
    return [_point(seen, index, input_dbm - _tone_dbfs(seen, index)) for index in _fed(seen, channels)]


def measure_imbalance(seen: Observation) -> list[Point]:
    """How much higher each channel reads than channel 0 behind a splitter, beyond their set gains.

    Parameters
    ----------
    seen : Observation
        Of one steady tone on every channel, as for `measure_level`.

    Returns
    -------
    list of Point
        In dB, one for each channel after the first, for the table ``imbalance``. More than 3 dB gives a
        caution.

    Raises
    ------
    InputError
        If there is only one channel, one has no such tone, or the samples are clipped or otherwise spoilt.
    """
    setup = seen.setup
    if setup.channels < 2:
        raise InputError(f"{seen.name}: has one channel, and an imbalance needs two; give the collection")
    first, *others = (_tone_dbfs(seen, i) - (setup.gain_db(i) or 0.0) for i in range(setup.channels))
    if (worst_db := max(abs(level - first) for level in others)) > MAX_IMBALANCE_DB:
        warn(
            Caution(
                "bench_imbalance",
                f"{seen.name}: the channels differ by {worst_db:.1f} dB",
                "check the splitter and cables",
            )
        )
    return [
        _point(seen, index, level - first, reference_gain_db=setup.gain_db(0))
        for index, level in enumerate(others, 1)
    ]


def measure_k_ceiling(seen: Observation, *, channels: Sequence[int] | None = None) -> list[Point]:
    """The raw K of a tone through a cable. Nothing fades there, so all its scatter is the rig's own.

    Parameters
    ----------
    seen : Observation
        Of the rig's own transmitter, through a cable and an attenuator.
    channels : sequence of int, optional
        Those that the source is connected to. By default those with a tone within 10 dB of the strongest,
        allowing for their gains.

    Returns
    -------
    list of Point
        K in dB for each of those channels, for the table ``k_ceiling``.

    Raises
    ------
    InputError
        If a channel has no strong tone or is fading, or the samples are clipped or otherwise spoilt.
    """
    points = []
    for index in _fed(seen, channels):
        _strong_tone_dbfs(seen, index)
        channel = seen.summary.channels[index]
        k_db = channel.k_db
        if k_db is None or not k_db > 0 or (channel.window_rss_std_db or 0.0) > MAX_FADING_DB:
            raise InputError(
                f"{seen.name}: channel {index} is fading; join the radios by a cable and attenuator"
            )
        points.append(_point(seen, index, k_db, sample_rate_hz=seen.summary.sample_rate_hz))
    return points


def transmitter_point(
    gain_db: float, power_dbm: float, frequency_hz: float | None, *, serial: str | None = None
) -> Point:
    """The power at a transmitter's connector, as a meter read it just now.

    Parameters
    ----------
    gain_db : float
        The transmitter's set gain, from 0 to 100.
    power_dbm : float
        The meter's reading, from -150 to 60.
    frequency_hz : float or None
        The tone's. ``None`` leaves it unstated.
    serial : str, optional
        The transmitter's.

    Returns
    -------
    Point
        For the table ``transmitter``, dated now.

    Raises
    ------
    InputError
        If a value is out of range.
    """
    within("the transmit gain", gain_db, 0, 100, "dB")
    within("the transmitter's power", power_dbm, -150, 60, "dBm")
    return Point(
        round(power_dbm, 3),
        serial=serial,
        frequency_hz=frequency_hz,
        gain_db=gain_db,
        measured_utc=format_utc(time.time_ns(), 0),
    )


def measure_transmitter(
    seen: Observation,
    calibration: Calibration,
    gain_db: float,
    attenuation_db: float,
    *,
    serial: str | None = None,
    channels: Sequence[int] | None = None,
) -> Point:
    """The power at a transmitter's connector, as a calibrated receiver reads it.

    Parameters
    ----------
    seen : Observation
        Of the transmitter's tone through a cable, as for `measure_level`.
    calibration : Calibration
        It must hold the receiver's level.
    gain_db : float
        The transmitter's set gain, from 0 to 100.
    attenuation_db : float
        The whole loss between the two connectors, as a positive number.
    serial : str, optional
        The transmitter's.
    channels : sequence of int, optional
        Those that the source is connected to. By default those with a tone within 10 dB of the strongest,
        allowing for their gains.

    Returns
    -------
    Point
        The mean dBm over those channels, for the table ``transmitter``.

    Raises
    ------
    InputError
        If the receiver's level is not calibrated, there is no steady tone, the channels differ by more than 1
        dB, or the samples are clipped or otherwise spoilt.
    """
    powers_dbm = []
    for index in _fed(seen, channels):
        offset = calibration.connector_offset(seen.setup, index)
        if offset.value_db is None:
            cause = (*offset.doubts, f"it has no level for channel {index}")[0]
            raise InputError(
                f"{calibration.name}: gives no dBm for {seen.name}, since {cause}; run the level step first"
            )
        for doubt in offset.doubts:
            warn(
                Caution(
                    "calibration_mismatch",
                    f"{calibration.name}: {doubt}, and the transmitter's power inherits that",
                    "calibrate the receiver at this setting",
                )
            )
        powers_dbm.append(_tone_dbfs(seen, index) + offset.value_db + attenuation_db)
    if max(powers_dbm) - min(powers_dbm) > MAX_DISAGREEMENT_DB:
        raise InputError(
            f"{seen.name}: its channels read different powers; name the one in use with --channel"
        )
    heard = _point(seen, 0, 0.0)
    point = transmitter_point(gain_db, fmean(powers_dbm), heard.frequency_hz, serial=serial)
    return replace(point, measured_utc=heard.measured_utc)


def _check_power_rises(calibration: Calibration, added: Point) -> None:
    points, _ = matching(calibration.transmitter, added.serial, added.frequency_hz)
    curve = sorted({point.gain_db or 0.0: point.value_db for point in reversed(points)}.items())
    for (low_db, low_dbm), (high_db, high_dbm) in pairwise(curve):
        span = f"from {low_dbm:.1f} to {high_dbm:.1f} dBm between gains of {low_db:g} and {high_db:g} dB"
        if high_dbm <= low_dbm:
            raise InputError(
                f"{calibration.name}: the power would go {span}; check the readings and their order"
            )
        if high_dbm - low_dbm < MIN_TRANSMIT_SLOPE * (high_db - low_db):
            warn(
                Caution(
                    "bench_compression",
                    f"the power rises only {span}",
                    "check whether the transmitter or the meter is near its limit",
                )
            )


def add_points(calibration: Calibration, table: str, points: Iterable[Point]) -> Calibration:
    """``calibration`` with one step's points, which replace older ones. Repeats are averaged in dB.

    Averaging an imbalance with the splitter's outputs swapped cancels the splitter's own.

    Parameters
    ----------
    calibration : Calibration
        It is left unchanged.
    table : str
        ``noise``, ``level``, ``imbalance``, ``k_ceiling`` or ``transmitter``.
    points : iterable of Point
        Those with one `Point.key` are repeats. But for an imbalance, a spread of over 1 dB gives a caution.

    Returns
    -------
    Calibration
        A copy with the points.

    Raises
    ------
    InputError
        If such a spread is over 3 dB, or the transmitter's power would not rise with its gain.
    """
    repeats: dict[tuple[Any, ...], list[Point]] = {}
    for point in points:
        repeats.setdefault(point.key, []).append(point)
    merged = []
    for group in repeats.values():
        values = [point.value_db for point in group]
        if table != "imbalance" and (spread_db := max(values) - min(values)) > MAX_DISAGREEMENT_DB:
            if spread_db > MAX_AVERAGED_DB:
                raise InputError(
                    f"{calibration.name}: repeats on channel {group[0].channel} differ by {spread_db:.1f} "
                    "dB, too much to average; give each recording its own level, and run once for each gain"
                )
            warn(
                Caution(
                    "bench_unsteady",
                    f"repeats on channel {group[0].channel} differ by {spread_db:.1f} dB, and their "
                    "mean is kept",
                    "measure again",
                )
            )
        merged.append(replace(group[-1], value_db=round(fmean(values), 3)))
    calibration = calibration.with_points(table, merged)
    if table == "transmitter" and merged:
        _check_power_rises(calibration, merged[0])
    return calibration
