"""All that `analyze` works out for one recording."""

import math
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from skysounder.analysis.fading_share import FadingShare, fading_entry
from skysounder.analysis.judging import Origin, judge
from skysounder.analysis.results import WindowsCsv, summary_document
from skysounder.analysis.streaming import analyze
from skysounder.cautions import Caution, collecting
from skysounder.dsp import Settings, Sounder, Summary, Windows
from skysounder.dsp.fast_fading import FastFading
from skysounder.dsp.kernels import kernel_cautions
from skysounder.errors import InputError
from skysounder.recording import Calibration, Recording, Setup, stored_calibration
from skysounder.recording.calibration_file import as_calibration
from skysounder.recording.narrowed import narrow
from skysounder.recording.reader import RecordingName, as_recording
from skysounder.recording.sounding import FIELD as SEQUENCE_FIELD
from skysounder.recording.stated_setup import complete_setup


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """What `analyze_recording` found.

    Attributes
    ----------
    recording : Recording
        The recording that was measured: the narrow one, if it was narrowed.
    span : range
        The samples of it that were used.
    summary : Summary
        The figures of those samples. Tones count from the centre of the band as it was recorded.
    cautions : list of Caution
        Every reason to doubt them, the raised flags included.
    document : dict
        The content of ``summary.json``.
    sounder : Sounder
        The finished estimator, for its histograms, spectra and settings.
    fast_fading : list of FastFading
        Each channel's Doppler spread, level crossings and law. A long recording gives a share of its samples.
    """

    recording: Recording
    span: range
    summary: Summary
    cautions: list[Caution]
    document: dict[str, Any]
    sounder: Sounder
    fast_fading: list[FastFading] = field(default_factory=list)


def check_part(start_s: float, duration_s: float | None) -> None:
    """Refuse a part that no recording has."""
    if not (0 <= start_s < math.inf and (duration_s is None or duration_s > 0)):
        raise InputError("--start-s must be 0 or more, and --duration above 0")


def span_of(recording: Recording, start_s: float, duration_s: float | None) -> range:
    """The samples of a part that is given in seconds."""
    check_part(start_s, duration_s)
    span = range(*recording.sample_at([start_s, start_s + (duration_s or math.inf)]).tolist())
    if recording.samples and not span:
        raise InputError(
            f"{recording.path}: no sample lies in the chosen part of its {recording.duration_s:g} s; "
            "change --start-s or --duration"
        )
    return span


def narrowed_for(
    recording: Recording, tone_hz: float | Literal["auto"] | None, start_s: float, duration_s: float | None
) -> Recording:
    """``recording``, narrowed if ``tone_hz`` asks for that, about the tone as it is in that part."""
    return (
        recording if tone_hz is None else narrow(recording, tone_hz, span_of(recording, start_s, duration_s))
    )


def as_recorded(summary: Summary, recording: Recording) -> Summary:
    """With each tone's frequency counted from the centre of the wide band again, if it was narrowed."""
    centre_hz = recording.narrowing.centre_hz if recording.narrowing else 0
    channels = [
        c if c.tone_hz is None else replace(c, tone_hz=c.tone_hz + centre_hz) for c in summary.channels
    ]
    return replace(summary, channels=channels)


def _provenance(recording: Recording) -> dict[str, Any]:
    """The keys of ``summary.json`` that only a joined or a narrowed recording has."""
    found = {"joined": recording.fields.get("joined"), "narrowing": recording.narrowing}
    return {key: value for key, value in found.items() if value}


def analyze_recording(
    recording: Recording | RecordingName,
    settings: Settings | None = None,
    *,
    calibration: Calibration | str | os.PathLike[str] | None = None,
    tone_hz: float | Literal["auto"] | None = None,
    start_s: float = 0.0,
    duration_s: float | None = None,
    serial: str | None = None,
    gain_db: float | Sequence[float] | None = None,
    frequency_hz: float | None = None,
    windows_csv: str | os.PathLike[str] | None = None,
    on_windows: Callable[[Windows], object] | None = None,
    progress: Callable[[int], object] | None = None,
) -> Analysis:
    """Measure a recording and judge the result, as the ``analyze`` command does.

    Parameters
    ----------
    recording : Recording, path or list of paths
        Open raw I/Q with `open_recording` first, to give its rate.
    settings : Settings, optional
        The window, the K method and the pair of channels.
    calibration : Calibration or path, optional
        Or ``"volts"``, as for `load_calibration`. By default the one stored with the recording, if any.
    tone_hz : float or "auto", optional
        Narrow a wide recording about its tone, as for `open_recording`. The tone is sought in the part that
        is used.
    start_s, duration_s : float
        The part to use, in seconds from the first sample. By default all of it.
    serial, gain_db, frequency_hz : optional
        The radio's serial, its gain in dB for all channels or each, and the carrier in Hz. They choose the
        calibration's points where the recording does not say.
    windows_csv : path, optional
        Write ``windows.csv`` to this file, replacing it.
    on_windows : callable, optional
        Gets each batch of `Windows` as it is done.
    progress : callable, optional
        Gets the number of samples per channel in each block that was read.

    Returns
    -------
    Analysis

    Raises
    ------
    InputError
        If the recording cannot be read, has no sample in that part, or contradicts a stated setting.
    OSError
        If ``windows_csv`` cannot be written.

    Examples
    --------
    >>> from skysounder.resources import resource_dir
    >>> result = analyze_recording(resource_dir("recordings") / "hover", duration_s=0.05)
    >>> "no_windows" in [caution.code for caution in result.cautions]
    True
    """
    recording = as_recording(recording)
    if SEQUENCE_FIELD in recording.fields:
        raise InputError(
            f"{recording.path}: holds a sounding sequence and no tone; use 'skysounder multipath'"
        )
    recording = narrowed_for(recording, tone_hz, start_s, duration_s)
    centre_hz = recording.narrowing.centre_hz if recording.narrowing else 0
    span, settings = span_of(recording, start_s, duration_s), settings or Settings()
    origin, setup = Origin.of(recording, span), Setup.of(recording)
    if origin.carriers_hz and origin.carriers_hz[0] != recording.frequency_hz:  # retuned since its start
        setup = replace(setup, frequency_hz=origin.carriers_hz[0])
    setup = complete_setup(setup, recording.path, serial=serial, gains_db=gain_db, frequency_hz=frequency_hz)
    with collecting() as heard, ExitStack() as stack:
        if applied := as_calibration(calibration) or stored_calibration(recording):
            settings = applied.apply(settings, setup)
            origin = replace(origin, k_ceilings_db=applied.k_ceiling_db(setup))
        sinks = [on_windows] if on_windows else []
        if windows_csv is not None:
            table = WindowsCsv(os.fspath(windows_csv), recording.channels, settings.calibrated)
            sinks.append(stack.enter_context(table).write)

        share = FadingShare(recording, span, settings.window)

        def hand_on(windows: Windows) -> None:
            share.on_windows(windows)
            for sink in sinks:
                sink(replace(windows, tone_hz=windows.tone_hz + centre_hz))

        sounder = analyze(
            recording,
            settings,
            start=span.start,
            stop=span.stop,
            on_windows=hand_on,
            on_samples=share.on_samples,
            progress=progress,
        )
    summary = sounder.summary()
    judged = judge(summary, settings.window, origin)
    fading = share.results(summary.channels)
    judged += [caution for found in fading for caution in found.cautions]
    summary = as_recorded(summary, recording)
    cautions = list(dict.fromkeys([*recording.cautions, *heard, *kernel_cautions(), *judged]))
    document = summary_document(
        summary,
        settings,
        source=recording.path.name,
        sample_start=span.start,
        frequency_hz=origin.carriers_hz[0] - centre_hz if origin.carriers_hz else setup.frequency_hz,
        simulated=recording.simulated,
        calibration=applied.name if applied else None,
        cautions=cautions,
        fast_fading=list(map(fading_entry, fading)),
        **_provenance(recording),
    )
    return Analysis(
        recording=recording,
        span=span,
        summary=summary,
        cautions=cautions,
        document=document,
        sounder=sounder,
        fast_fading=fading,
    )
