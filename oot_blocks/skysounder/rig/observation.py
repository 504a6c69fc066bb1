"""What a radio or a recording shows of the rig, in one form for both."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from skysounder.analysis import analyze
from skysounder.analysis.judging import Origin, is_at_dc, judge
from skysounder.cautions import Caution, held_back
from skysounder.checks import within
from skysounder.dsp import Settings, Summary
from skysounder.dsp.kernels import kernel_cautions
from skysounder.errors import DeviceError, InputError
from skysounder.hardware.settings import MAX_CAPTURE_S
from skysounder.radio import CaptureResult, ReceiverSettings
from skysounder.radio.capturing import Options, run_capture
from skysounder.recording import Recording, Setup, open_recording
from skysounder.recording.model import TIME_UNCERTAIN

# The sample count needs three seconds to be judged against the host's clock.
LIVE_DURATION_S = 4.0

_Summary = TypeVar("_Summary")


@dataclass(frozen=True)
class Observation(Generic[_Summary]):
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
    device_args : str or None
        Those of the radio, which say what kind it is.
    time_doubt : str or None
        Why the date of the first sample is uncertain, if it is.
    """

    name: str
    summary: _Summary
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
    device_args: str | None = None
    time_doubt: str | None = None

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
        return self.hidden_dc_dbfs is None and is_at_dc(tone_hz, self.summary.sample_rate_hz)  # type: ignore[attr-defined]


def _typed(value: Any, kind: type) -> Any:
    """A stored value if it is of this kind, since anyone may have edited the metadata."""
    if kind is float and type(value) in (int, float):
        return float(value) if abs(value) < 1e15 else None
    return value if isinstance(value, kind) else None


def observation_of(
    recording: Recording,
    summary: _Summary,
    stop: int,
    own_peaks_dbfs: Sequence[float | None],
    is_clipped: bool,
) -> Observation[_Summary]:
    """With what the metadata says. ``own_peaks_dbfs`` are those of its samples, up to ``stop``."""
    radio, front_end = (
        _typed(facts, dict) or {} for facts in map(recording.fields.get, ("radio", "front_end"))
    )
    setup = Setup.of(recording)

    def per_channel(key: str) -> list[float | None]:
        stored = (_typed(front_end.get(key), list) or [])[setup.first_channel :] + [None] * setup.channels
        return [_typed(value, float) for value in stored[: setup.channels]]

    peaks = [
        own if before is None else before
        for before, own in zip(per_channel("peak_dbfs"), own_peaks_dbfs, strict=True)
    ]
    # Floats from other tools may be on any scale. Noise and filter overshoot stay within 3 dB of ours.
    if "format" not in recording.fields and not is_clipped and any((p or 0) > 3 for p in peaks):
        peaks = [None] * setup.channels
    gaps = [s.gap_samples for s in recording.segments if s.gap_samples and s.sample_start < stop]
    doubts = [n.comment for n in recording.annotations if n.label == TIME_UNCERTAIN and not n.sample_start]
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
        device_args=_typed(radio.get("device_args"), str),
        time_doubt=next(iter(doubts), None),
    )


def _of_tone(recording: Recording, summary: Summary, stop: int) -> Observation[Summary]:
    peaks_dbfs = [channel.peak_dbfs for channel in summary.channels]
    return observation_of(recording, summary, stop, peaks_dbfs, "clipped" in summary.flags)


def _of_captured_tone(recording: Recording, result: CaptureResult) -> Observation[Summary]:
    assert result.summary is not None
    return _of_tone(recording, result.summary, recording.samples)


def observe_radio(
    receiver: ReceiverSettings,
    options: Options,
    look: Callable[[Recording, CaptureResult], Observation[_Summary]],
    disk: Path | None = None,
) -> Observation[_Summary]:
    """Capture into a folder that is removed again, within ``disk`` if that is given."""
    with tempfile.TemporaryDirectory(prefix=".skysounder-", dir=disk) as folder:
        result = run_capture(receiver, Path(folder), options)
        if not (result.summary or result.sounding) or not result.samples:
            if not result.problems:
                raise DeviceError("the radio gave no samples", remedy="check its power and cable")
            raise DeviceError(result.cautions[0].text, remedy=result.cautions[0].remedy)
        with held_back():  # the capture has said it all
            recording = open_recording(result.path)
        seen = look(recording, result)
    return replace(
        seen,
        name=f"radio {seen.setup.serial or seen.device_args}",
        live=True,
        dropped_windows=result.dropped_windows,
        problems=result.problems,
        cautions=(
            *result.cautions,
            *(caution for caution in seen.cautions if caution.code == "other_sequence"),
        ),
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
        if source.waveform is not None:
            raise InputError("this measures the tone; for a sequence use run_preflight")
        return observe_radio(
            source, Options(settings, duration_s=duration_s or LIVE_DURATION_S), _of_captured_tone
        )
    stop = source.samples if duration_s is None else round(duration_s * source.sample_rate_hz)
    sounder = analyze(source, settings, stop=stop)
    summary = sounder.summary()
    judged = judge(summary, sounder.settings.window, Origin.of(source, range(stop)))
    return replace(_of_tone(source, summary, stop), cautions=(*source.cautions, *kernel_cautions(), *judged))
