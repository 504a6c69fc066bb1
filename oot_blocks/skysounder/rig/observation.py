"""What a radio or a recording shows of the rig, in one form for both."""

import tempfile
from dataclasses import dataclass, replace
from typing import Any

from skysounder.analysis import analyze
from skysounder.analysis.judging import Origin, is_at_dc, judge
from skysounder.cautions import Caution
from skysounder.checks import within
from skysounder.dsp import Settings, Summary
from skysounder.dsp.kernels import kernel_cautions
from skysounder.errors import DeviceError
from skysounder.hardware.settings import MAX_CAPTURE_S
from skysounder.radio import ReceiverSettings, capture
from skysounder.recording import Recording, Setup, open_recording

# The sample count needs three seconds to be judged against the host's clock.
LIVE_DURATION_S = 4.0


@dataclass(frozen=True)
class Observation:
    """A summary, with what is known of the radio behind it. ``None`` is unknown; tuples are per channel.

    Attributes
    ----------
    name : str
        The recording's path or the radio, for messages.
    summary : Summary
        The metrics of the samples.
    setup : Setup
        The radio's serial, frequency and gains.
    peak_dbfs : tuple of float or None
        The largest I or Q against the converter's full scale, before decimation where that was seen.
    live, simulated : bool
        Whether the samples came from a radio just now, and whether from a simulation.
    gaps, lost_samples : int
        Breaks in the stream, and the samples per channel that they lost.
    dropped_windows : int
        Windows that the live metrics left out.
    problems : tuple of str
        What went wrong in a live capture.
    hidden_dc_dbfs : float or None
        DC that the decimation filter removed, on the worst channel.
    rate_ratio : float or None
        The samples counted over those that the host's clock expects.
    rate_ok : bool or None
        Whether the radio kept its stated rate.
    lo_locked, gps_locked, time_source, host_minus_radio_s
        As in `RadioFacts`.
    cautions : tuple of Caution
        What `analyze` or `capture` would say.
    """

    name: str
    summary: Summary
    setup: Setup
    peak_dbfs: tuple[float | None, ...]
    live: bool = False
    simulated: bool = False
    gaps: int = 0
    lost_samples: int = 0
    dropped_windows: int = 0
    problems: tuple[str, ...] = ()
    hidden_dc_dbfs: float | None = None
    rate_ratio: float | None = None
    rate_ok: bool | None = None
    lo_locked: bool | None = None
    gps_locked: bool | None = None
    time_source: str | None = None
    host_minus_radio_s: float | None = None
    cautions: tuple[Caution, ...] = ()

    def may_be_dc(self, tone_hz: float) -> bool:
        """Whether a line could be the receiver's DC offset. Our own front end moves that out of the band.

        Parameters
        ----------
        tone_hz : float
            The line's offset from the centre of the band.

        Returns
        -------
        bool
            True if it is at 0 Hz, and the samples are not known to come from that front end.
        """
        return self.hidden_dc_dbfs is None and is_at_dc(tone_hz, self.summary.sample_rate_hz)


def _typed(value: Any, kind: type) -> Any:
    """A stored value if it is of this kind, since anyone may have edited the metadata."""
    if kind is float and type(value) in (int, float):
        return float(value) if abs(value) < 1e15 else None
    return value if isinstance(value, kind) else None


def _observation(recording: Recording, summary: Summary, stop: int) -> Observation:
    radio, front_end = (
        _typed(facts, dict) or {} for facts in map(recording.fields.get, ("radio", "front_end"))
    )
    setup = Setup.of(recording)

    def per_channel(key: str) -> list[float | None]:
        stored = (_typed(front_end.get(key), list) or [])[setup.first_channel :] + [None] * setup.channels
        return [_typed(value, float) for value in stored[: setup.channels]]

    peaks = [
        channel.peak_dbfs if before is None else before
        for before, channel in zip(per_channel("peak_dbfs"), summary.channels, strict=True)
    ]
    # Floats from other tools may be on any scale. Noise and filter overshoot stay within 3 dB of ours.
    if (
        "format" not in recording.fields
        and "clipped" not in summary.flags
        and any((p or 0) > 3 for p in peaks)
    ):
        peaks = [None] * setup.channels
    gaps = [s.gap_samples for s in recording.segments if s.gap_samples and s.sample_start < stop]
    return Observation(
        str(recording.path),
        summary,
        setup,
        tuple(peaks),
        simulated=recording.simulated,
        gaps=len(gaps),
        lost_samples=sum(gaps),
        hidden_dc_dbfs=max((level for level in per_channel("dc_dbfs") if level is not None), default=None),
        rate_ratio=_typed(front_end.get("rate_ratio"), float),
        rate_ok=_typed(front_end.get("clock_ok"), bool),
        lo_locked=_typed(radio.get("lo_locked"), bool),
        gps_locked=_typed(radio.get("gps_locked"), bool),
        time_source=_typed(radio.get("time_source"), str),
        host_minus_radio_s=_typed(radio.get("host_minus_radio_s"), float),
    )


def _observe_radio(receiver: ReceiverSettings, duration_s: float, settings: Settings | None) -> Observation:
    with tempfile.TemporaryDirectory(prefix="skysounder-") as folder:
        result = capture(receiver, folder, settings=settings, duration_s=duration_s)
        if result.summary is None or not result.samples:
            if not result.problems:
                raise DeviceError("the radio gave no samples", remedy="check its power and cable")
            raise DeviceError(result.cautions[0].text, remedy=result.cautions[0].remedy)
        recording = open_recording(result.path)
        seen = _observation(recording, result.summary, recording.samples)
    return replace(
        seen,
        name=f"radio {seen.setup.serial or receiver.uhd_args}",
        live=True,
        dropped_windows=result.dropped_windows,
        problems=result.problems,
        cautions=result.cautions,
    )


def observe(
    source: Recording | ReceiverSettings, *, duration_s: float | None = None, settings: Settings | None = None
) -> Observation:
    """Measure a recording, or record a few seconds through the capture flowgraph and keep no file.

    The radio's side has not been tried on hardware.

    Parameters
    ----------
    source : Recording or ReceiverSettings
        An opened recording, or a radio to open.
    duration_s : float, optional
        At least 0.1. By default 4 s on a radio, and the whole of a recording.
    settings : dsp.Settings, optional
        The window and the estimators. By default ``dsp.Settings()``.

    Returns
    -------
    Observation
        For the ``check_`` and ``measure_`` functions.

    Raises
    ------
    InputError
        If a value is out of range.
    DeviceError
        If the radio cannot be set up, or gives no samples.
    MissingDependencyError
        If a radio is asked for and GNU Radio is not installed.
    """
    if duration_s is not None:
        within("--duration", duration_s, 0.1, MAX_CAPTURE_S, "s")
    if isinstance(source, ReceiverSettings):
        return _observe_radio(source, duration_s or LIVE_DURATION_S, settings)
    stop = source.samples if duration_s is None else round(duration_s * source.sample_rate_hz)
    sounder = analyze(source, settings, stop=stop)
    summary = sounder.summary()
    judged = judge(summary, sounder.settings.window, Origin.of(source, range(stop)))
    return replace(
        _observation(source, summary, stop), cautions=(*source.cautions, *kernel_cautions(), *judged)
    )
