"""Pre-flight checks of the link, the radio and its calibration."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from skysounder.analysis.judging import SAME_TONE_SHARE, is_ruined_by_bursts
from skysounder.checks import within
from skysounder.hardware.models import find_model
from skysounder.hardware.plan import PASS_EDGE
from skysounder.recording import Calibration
from skysounder.rig.observation import Observation
from skysounder.rig.verdicts import Check, Status, graded
from skysounder.utc import NS_PER_S, format_utc

# Within these margins of a limit there is a warning.
SNR_MARGIN_DB, HEADROOM_MARGIN_DB = 10.0, 4.0
# The oscillators drift as they cool in flight: 2 kHz at 32 kS/s.
DRIFT_SHARE = 1 / 16
MAX_HIDDEN_DC_DBFS = -20.0
MAX_NOISE_RISE_DB = 6.0
MAX_CLOCK_DIFFERENCE_S = 2.0
# A live clock before 2025 was never set.
EARLIEST_LIVE_UTC_NS = 1_735_689_600 * NS_PER_S


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Under either of these, on any channel, the verdict is NO-GO.

    Attributes
    ----------
    min_snr_db : float
        From -30 to 120. Less than 10 dB above it there is a warning.
    min_headroom_db : float
        Of the largest I or Q below full scale, from 0 to 60. Less than 4 dB above it there is a warning.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    min_snr_db: float = 10.0
    min_headroom_db: float = 6.0

    def __post_init__(self) -> None:
        within("min_snr_db", self.min_snr_db, -30, 120, "dB")
        within("min_headroom_db", self.min_headroom_db, 0, 60, "dB")


def judged(
    name: str,
    status: Status,
    detail: str,
    remedy: str,
    figure: tuple[float, str] | tuple[None, None] = (None, None),
    channel: int | None = None,
) -> Check:
    return Check(name, status, detail, remedy if status in ("warn", "no_go") else None, channel, *figure)


def _samples(seen: Observation) -> Iterator[Check]:
    summary = seen.summary
    yield from (Check.of_fault("samples", problem) for problem in seen.problems)
    if not summary.windows:
        yield Check("samples", "no_go", f"only {summary.samples}, under one window", "record for longer")
    elif "non_finite" in summary.flags:
        yield Check(
            "samples", "no_go", "some are NaN or infinite", "check the datatype, or restart the radio"
        )
    elif not seen.problems and (
        "truncated" in summary.flags or any(caution.code == "radio_failed" for caution in seen.cautions)
    ):
        yield Check("samples", "warn", "the recording was cut off", "find out why before the next flight")
    elif not seen.problems:
        yield Check("samples", "go", f"{summary.samples / summary.sample_rate_hz:.1f} s on each channel")


def _tones(seen: Observation) -> Iterator[Check]:
    present = ["no_tone" not in c.flags and c.tone_hz is not None for c in seen.summary.channels]
    remedy = "start the transmitter, and check its frequency and both antennas"
    if search_rate_hz := find_model(seen.device_args or "").search_rate_hz:
        remedy += "; either radio may be far off frequency, so look once with "
        remedy += f"--sample-rate-hz {search_rate_hz:.0f}"
    if any(present):
        remedy = "check this channel's cable, antenna and port; swap the cables to find which is at fault"
    for index, channel in enumerate(seen.summary.channels):
        if present[index] and channel.rss_dbfs is not None:
            yield judged("tone", "go", f"{channel.rss_dbfs:.1f} dBFS", "", (channel.rss_dbfs, "dBFS"), index)
        else:
            yield Check("tone", "no_go", "none above the noise", remedy, index)


def _offset(seen: Observation) -> Check:
    tones = [c.tone_hz for c in seen.summary.channels if c.tone_hz is not None and "no_tone" not in c.flags]
    if not tones:
        return Check("offset", "unknown", "needs a tone")
    rate_hz, worst_hz = seen.summary.sample_rate_hz, max(tones, key=abs)
    if max(tones) - min(tones) > SAME_TONE_SHARE * rate_hz:
        detail = f"the channels hear different tones, at {min(tones):+.0f} and {max(tones):+.0f} Hz"
        return Check("offset", "no_go", detail, "one is a spur or an interferer: check its cable, or retune")
    if seen.may_be_dc(worst_hz):
        remedy = "switch the transmitter off to see whether it stays, and tune beside the tone"
        return judged("offset", "warn", "0 Hz, where DC looks the same as a tone", remedy, (worst_hz, "Hz"))
    flat_hz = PASS_EDGE * rate_hz
    status = graded(flat_hz - abs(worst_hz), 0.0, DRIFT_SHARE * rate_hz)
    remedy = f"change the receiver's --frequency-hz by {worst_hz:+.0f} Hz"
    if seen.setup.frequency_hz:
        remedy = f"give the receiver --frequency-hz {seen.setup.frequency_hz + worst_hz:.0f}"
    if abs(worst_hz) > flat_hz:
        folded_hz = worst_hz - math.copysign(rate_hz, worst_hz)
        other = (
            f"{seen.setup.frequency_hz + folded_hz:.0f}"
            if seen.setup.frequency_hz
            else f"{folded_hz:+.0f} Hz"
        )
        remedy += f"; if the tone is then gone, it was folded over the band's edge, so try {other}"
    return judged("offset", status, f"{worst_hz:+.0f} Hz, of {flat_hz:.0f} allowed", remedy, (worst_hz, "Hz"))


def _snr(seen: Observation, min_snr_db: float) -> Iterator[Check]:
    for index, channel in enumerate(seen.summary.channels):
        if channel.snr_db is None:
            yield Check("snr", "unknown", "needs a tone", channel=index)
            continue
        status = graded(channel.snr_db, min_snr_db, min_snr_db + SNR_MARGIN_DB)
        detail = f"{channel.snr_db:.1f} dB" + ("" if status == "go" else ", which also caps the raw K")
        remedy = "raise the transmit power or the receive gain, and check the antenna"
        yield judged("snr", status, detail, remedy, (channel.snr_db, "dB"), index)


def check_headroom(seen: Observation, are_clipped: Sequence[bool], min_headroom_db: float) -> Iterator[Check]:
    wanted_db = min_headroom_db + HEADROOM_MARGIN_DB
    for index, (is_clipped, peak_dbfs) in enumerate(zip(are_clipped, seen.peak_dbfs, strict=True)):
        if is_clipped:
            remedy = f"lower the gain by at least {math.ceil(wanted_db)} dB, and check again"
            yield judged("headroom", "no_go", "clipped", remedy, (0.0, "dB"), index)
        elif peak_dbfs is None or not math.isfinite(peak_dbfs):
            yield Check("headroom", "unknown", "the full scale or the peak is unknown", channel=index)
        else:
            status = graded(-peak_dbfs, min_headroom_db, wanted_db)
            remedy = f"lower the gain by {math.ceil(wanted_db + peak_dbfs)} dB"
            yield judged("headroom", status, f"{-peak_dbfs:.1f} dB", remedy, (-peak_dbfs, "dB"), index)


def _dc(seen: Observation) -> Check:
    if "dc_spur" in seen.summary.flags:
        remedy = "it makes K read low: raise the tone's level, or tune the radio further from it"
        return Check("dc", "warn", "a line at 0 Hz stands beside the tone", remedy)
    if seen.hidden_dc_dbfs is None:
        return Check("dc", "go", "no line beside the tone")
    status = graded(-seen.hidden_dc_dbfs, -math.inf, -MAX_HIDDEN_DC_DBFS)
    detail = f"{seen.hidden_dc_dbfs:.1f} dBFS before the filter"
    remedy = "it takes headroom: leave dc_tracking on, and lower the gain or restart the radio"
    return judged("dc", status, detail, remedy, (seen.hidden_dc_dbfs, "dBFS"))


def _interference(seen: Observation) -> Check:
    if "bursty" in seen.summary.flags:
        hit = max(channel.bursty_windows for channel in seen.summary.channels)
        detail = f"bursts, spikes or drop-outs in {hit} of {seen.summary.windows} windows"
        detail = detail if hit else "weak bursts throughout"
        remedy = "try another frequency, move the drone's own radios, and check the cables"
        status: Status = "no_go" if any(map(is_ruined_by_bursts, seen.summary.channels)) else "warn"
        return judged("interference", status, detail, remedy, (hit, "windows"))
    if "dc_spur" in seen.summary.flags:
        return Check("interference", "unknown", "cannot be told from the line at 0 Hz")
    if "modulated" not in seen.summary.flags:
        return Check("interference", "go", "no bursts, no second signal, and no periodic fading")
    remedy = "it makes K read low: try another frequency, or move the antennas from the propellers"
    return Check("interference", "warn", "a second signal or a periodic fading beats with the tone", remedy)


def check_overflows(seen: Observation) -> Check:
    remedy = find_model(seen.device_args or "").overflow_remedy
    if seen.gaps:
        detail = f"{seen.gaps}, which lost {seen.lost_samples / seen.summary.sample_rate_hz:.3f} s"
        return judged("overflows", "no_go", detail, remedy, (seen.gaps, "gaps"))
    if seen.dropped_windows:
        detail = f"none, but the live metrics dropped {seen.dropped_windows} windows"
        return judged("overflows", "warn", detail, "close other programs; analyze recovers them", (0, "gaps"))
    return judged("overflows", "go", "none", remedy, (0, "gaps"))


def _lock(name: str, locked: bool | None, failure: Status, remedy: str, live: bool) -> Check:
    if locked is None:
        return Check(name, "unknown", "the radio has no such sensor" if live else "not in the recording")
    return judged(name, "go" if locked else failure, "locked" if locked else "not locked", remedy)


def _sample_clock(seen: Observation) -> Check:
    if seen.rate_ok is None or seen.rate_ratio is None:
        return Check("rate", "unknown", "needs a --duration of 4 s" if seen.live else "not in the recording")
    return judged(
        "rate",
        "go" if seen.rate_ok else "no_go",
        f"{seen.rate_ratio:.3f} of the stated rate, by the host's clock",
        "the radio does not run at the rate that it reports: leave radio_rate_hz at its default",
        (seen.rate_ratio, "ratio"),
    )


def _clock(seen: Observation) -> Check:
    start_ns, remedy = seen.summary.start_utc_ns, "set the host's clock to UTC"
    if seen.gps_locked is not None:
        remedy = f"wait for GPS lock, or {remedy}"
    if start_ns is None:
        return Check(
            "clock", "no_go" if seen.live else "warn", "no date, so no flight log can be joined", remedy
        )
    source = {"gps": " from GPS", "host": " from the host"}.get(seen.time_source or "", "")
    detail = format_utc(start_ns, 0) + source
    if seen.live and start_ns < EARLIEST_LIVE_UTC_NS:
        return Check("clock", "no_go", f"{detail}, which is long past", remedy)
    if seen.time_doubt:
        remedy = "restart the radio, and leave its master clock to SkySounder"
        return Check("clock", "no_go" if seen.live else "warn", f"{detail}; {seen.time_doubt}", remedy)
    if abs(seen.host_minus_radio_s or 0.0) > MAX_CLOCK_DIFFERENCE_S:
        detail += f"; the host's is {seen.host_minus_radio_s:+.0f} s off"
        return Check(
            "clock", "warn", detail, "set the host's clock: markers use it, and so would a start without GPS"
        )
    return Check("clock", "go", detail)


def check_locks_and_clocks(seen: Observation) -> list[Check]:
    """What holds for the tone and for a sequence alike."""
    no_gps = "wait under open sky, or trust the host's clock"
    return [
        _lock("lo_lock", seen.lo_locked, "no_go", "check the frequency, and restart the radio", seen.live),
        _lock("gps_lock", seen.gps_locked, "warn", no_gps, seen.live),
        _sample_clock(seen),
        _clock(seen),
    ]


def check_receiver(seen: Observation, *, limits: Limits | None = None) -> list[Check]:
    """The tone on every channel, its offset, SNR and headroom, spurs, overflows, locks and clocks.

    Parameters
    ----------
    seen : Observation
        From `observe`, with the transmitter on.
    limits : Limits, optional
        By default 10 dB of SNR and 6 dB of headroom.

    Returns
    -------
    list of Check
        ``samples``, ``tone``, ``offset``, ``snr``, ``headroom``, ``dc``, ``interference``, ``overflows``,
        ``lo_lock``, ``gps_lock``, ``rate`` and ``clock``. Tone, SNR and headroom have one for each channel.
    """
    limits = limits or Limits()
    return [
        *_samples(seen),
        *_tones(seen),
        _offset(seen),
        *_snr(seen, limits.min_snr_db),
        *check_headroom(seen, ["clipped" in c.flags for c in seen.summary.channels], limits.min_headroom_db),
        _dc(seen),
        _interference(seen),
        check_overflows(seen),
        *check_locks_and_clocks(seen),
    ]


def _noise(seen: Observation, calibration: Calibration) -> Iterator[Check]:
    on_bench = calibration.noise_dbfs(seen.setup)
    for index, (channel, bench_dbfs) in enumerate(zip(seen.summary.channels, on_bench, strict=True)):
        if bench_dbfs is not None and channel.noise_dbfs is not None:
            rise_db = channel.noise_dbfs - bench_dbfs
            status = graded(-rise_db, -math.inf, -MAX_NOISE_RISE_DB)
            remedy = "something else is transmitting: try another frequency, or move the drone's own radios"
            yield judged("noise", status, f"{rise_db:+.1f} dB on the bench's", remedy, (rise_db, "dB"), index)


def check_coverage(seen: Observation, calibration: Calibration | None, pair: Sequence[int]) -> Check:
    name, gains = "calibration", set(seen.setup.gains_db or ())
    if calibration is None or calibration.nominal:
        detail = "none, so levels are in dBFS" if calibration is None else "nominal, so dBm are not measured"
        if len(gains) > 1:
            detail += f", and unequal gains put XPD {max(gains) - min(gains):g} dB off"
        return Check(name, "warn", detail, "give --cal a file from 'skysounder calibrate'")
    correction = calibration.correction(seen.setup, pair=pair)
    remedy = "run 'skysounder calibrate' on this radio, at this gain and frequency"
    if calibration.simulated and not seen.simulated:
        return Check(name, "no_go", "was measured on simulated recordings", remedy)
    if correction.doubts:
        unusable = calibration.level and correction.dbm_offset_db is None
        return Check(name, "no_go" if unusable else "warn", "; ".join(correction.doubts), remedy)
    if correction.dbm_offset_db is None:
        return Check(
            name, "warn", "has no known level, so levels are in dBFS", "run 'skysounder calibrate level'"
        )
    ceilings = [k_db for k_db in calibration.k_ceiling_db(seen.setup) if k_db is not None]
    return Check(name, "go", "covers this set-up" + (f"; K up to {min(ceilings):.0f} dB" if ceilings else ""))


def check_calibration(
    seen: Observation, calibration: Calibration | None, *, pair: Sequence[int] = (0, 1)
) -> list[Check]:
    """Whether the calibration covers this radio, gain and frequency, and the noise against the bench's.

    Parameters
    ----------
    seen : Observation
        From `observe`.
    calibration : Calibration or None
        ``None`` or a nominal one gives a warning.
    pair : pair of int
        The co-polar and the cross-polar channel.

    Returns
    -------
    list of Check
        ``calibration``, then ``noise`` for each channel that has a bench value. Noise that has risen by more
        than 6 dB is a warning.
    """
    return [check_coverage(seen, calibration, pair), *(_noise(seen, calibration) if calibration else ())]
