"""All that `multipath` works out for one recording."""

import os
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from skysounder import __version__
from skysounder.analysis.judging import several_carriers
from skysounder.analysis.other_sequence import is_plain_tone, other_sequence
from skysounder.analysis.recordings import span_of
from skysounder.analysis.reference import reference_response
from skysounder.analysis.sequence_judging import judge_sequence
from skysounder.analysis.snapshot_reading import layout_of, measured, refuse_empty
from skysounder.analysis.snapshot_tables import PathsCsv, SnapshotsCsv
from skysounder.cautions import Caution, collecting
from skysounder.dsp import SequenceSettings, SequenceSummary, Snapshots
from skysounder.dsp.flags import FLAG_CAUTIONS
from skysounder.dsp.wideband.estimator import Estimator
from skysounder.dsp.wideband.snapshots import DEFAULT_RANGE_DB
from skysounder.dsp.wideband.summary import Tally
from skysounder.errors import InputError
from skysounder.recording import Recording
from skysounder.recording.opened import carriers_hz
from skysounder.recording.reader import RecordingName, as_recording
from skysounder.recording.sounding import WaveformName, sequence_of
from skysounder.utc import format_utc
from skysounder.writing import plain, write_csv, write_summary

MULTIPATH_FORMAT = "skysounder-multipath/1"


@dataclass(frozen=True, kw_only=True)
class Multipath:
    """What `measure_multipath` found.

    Attributes
    ----------
    recording : Recording
        The recording that was measured.
    span : range
        The samples of it that were used.
    settings : SequenceSettings
        The sequence and the rest, as they were used.
    summary : SequenceSummary
        Each channel's medians and tapped delay line.
    delay_ns, profile_db : ndarray
        Delays from the first arrival, and each channel's mean power delay profile at them, as (channels,
        delays). It is windowed, holds the noise, and counts from the signal's whole power.
    cautions : list of Caution
        Every reason to doubt them, the raised flags included.
    """

    recording: Recording
    span: range
    settings: SequenceSettings
    summary: SequenceSummary
    delay_ns: np.ndarray = field(repr=False)
    profile_db: np.ndarray = field(repr=False)
    cautions: list[Caution]
    _tally: Tally = field(repr=False)
    _reference: str | None = field(repr=False)

    def document(self) -> dict[str, Any]:
        """The content of ``summary.json``.

        Returns
        -------
        dict
            In JSON's own types.
        """
        return sequence_document(
            self.summary,
            self.settings,
            source=self.recording.path.name,
            sample_start=self.span.start,
            frequency_hz=next(iter(carriers_hz(self.recording, self.span)), None),
            simulated=self.recording.simulated,
            reference=self._reference,
            cautions=self.cautions,
        )

    def write(self, folder: str | Path) -> None:
        """Write ``summary.json`` and ``profile.csv``.

        Parameters
        ----------
        folder : str or path
            It must exist. Earlier files of those names are replaced.
        """
        powers = {f"power_db_{index}": row for index, row in enumerate(self.profile_db)}
        write_csv(Path(folder, "profile.csv"), {"delay_ns": self.delay_ns, **powers})
        write_summary(Path(folder), self.document())


def sequence_document(summary: SequenceSummary, settings: SequenceSettings, **extra: Any) -> dict[str, Any]:
    """``summary.json`` of a sounding, with the ``extra`` facts about its source."""
    values, waveform = asdict(summary), settings.waveform
    start_ns = values.pop("start_utc_ns")
    return plain(
        {
            "format": MULTIPATH_FORMAT,
            "skysounder_version": __version__,
            "start_utc": None if start_ns is None else format_utc(start_ns),
            **values,
            "settings": {
                "waveform": waveform.kind,
                "length": len(waveform.samples),
                "root": waveform.root,
                **{name: getattr(settings, name) for name in ("periods", "dynamic_range_db", "pair")},
            },
            **extra,
        }
    )


def _with_folder(path: Path) -> str:
    """Every capture has the same name."""
    return f"{path.absolute().parent.name}/" * path.name.startswith("capture") + path.name


def estimator_for(
    recording: Recording,
    named: tuple[WaveformName | None, int | None, int | None, int | None],
    reference: Recording | None,
    dynamic_range_db: float,
    pair: tuple[int, int],
) -> Estimator:
    """``named`` holds what the user says of the waveform, its length, its root and the periods."""
    settings = SequenceSettings(*sequence_of(recording, *named), dynamic_range_db, (pair[0], pair[1]))
    if reference is not None:
        response = reference_response(
            reference, settings, sample_rate_hz=recording.sample_rate_hz, frequency_hz=recording.frequency_hz
        )
        settings = replace(settings, reference=response)
    try:
        return Estimator(recording.sample_rate_hz, recording.channels, settings)
    except InputError as error:
        raise InputError(f"{recording.path}: {error}") from None


def measure_multipath(
    recording: Recording | RecordingName,
    *,
    waveform: WaveformName | None = None,
    length: int | None = None,
    root: int | None = None,
    periods: int | None = None,
    reference: Recording | RecordingName | None = None,
    dynamic_range_db: float = DEFAULT_RANGE_DB,
    pair: tuple[int, int] = (0, 1),
    start_s: float = 0.0,
    duration_s: float | None = None,
    tables: str | os.PathLike[str] | None = None,
    on_snapshots: Callable[[Snapshots], object] | None = None,
    progress: Callable[[int], object] | None = None,
) -> Multipath:
    """Find the echoes in a recording of a sounding sequence, as the ``multipath`` command does.

    Memory does not grow with the recording's length.

    Parameters
    ----------
    recording : Recording, path or list of paths
        A stream or bursts. Open raw I/Q with `open_recording` first, to give its rate.
    waveform : {"zc", "pn"}, path or Waveform, optional
        What was sent. By default what the recording states, or else ``"zc"``.
    length, root, periods : int, optional
        The sequence's length and root, and the periods of a snapshot. Likewise, or else 1021, 1 and 8.
    reference : Recording or path, optional
        The same radios and settings, back to back through a cable. Their response is removed.
    dynamic_range_db : float
        Echoes further under the strongest path do not count. From 3 to 60.
    pair : (int, int)
        The co-polar and the cross-polar channel, for XPD.
    start_s, duration_s : float
        The part to use, in seconds from the first sample. By default all of it.
    tables : path, optional
        A folder in which to write ``snapshots.csv`` and ``paths.csv``, replacing them.
    on_snapshots : callable, optional
        Gets each batch of `Snapshots` as it is done.
    progress : callable, optional
        Gets the number of samples per channel in each batch.

    Returns
    -------
    Multipath
        A channel without a signal has no values, and a caution.

    Raises
    ------
    InputError
        If a recording cannot be read or holds no whole snapshot, or a setting cannot be used.
    OSError
        If a table cannot be written.
    """
    recording = as_recording(recording)
    span = span_of(recording, start_s, duration_s)
    with collecting() as heard, ExitStack() as stack:
        reference = None if reference is None else as_recording(reference)
        estimator = estimator_for(
            recording, (waveform, length, root, periods), reference, dynamic_range_db, pair
        )
        settings = estimator.settings
        layout, tally = layout_of(recording, estimator, span), Tally(estimator)
        refuse_empty(layout, estimator)
        sinks = [tally.add, *filter(None, [on_snapshots])]
        if tables is not None:
            sinks.append(
                stack.enter_context(SnapshotsCsv(Path(tables, "snapshots.csv"), recording.channels)).write
            )
            sinks.append(stack.enter_context(PathsCsv(Path(tables, "paths.csv"))).write)
        for snapshots in stack.enter_context(closing(measured(layout, estimator))):
            for sink in sinks:
                sink(snapshots)
            if progress:
                progress(len(snapshots) * settings.samples)
    summary, carriers = tally.summary(), carriers_hz(recording, span)
    if is_tone := is_plain_tone(layout, summary):
        for own in summary.channels:
            own.flagged.pop("bursty", None)  # a tone's fading, which only looks like a broken sequence
    cautions = [
        *recording.cautions,
        *heard,
        *judge_sequence(summary, settings, carriers),
        *several_carriers(carriers),
    ]
    if recording.truncated and span.stop == recording.samples:
        cautions.append(FLAG_CAUTIONS["truncated"])
    if is_tone:
        remedy = "the recording holds a plain tone, so measure it with `skysounder analyze`"
        cautions = [replace(each, remedy=remedy) if each.code == "no_tone" else each for each in cautions]
    else:
        cautions += other_sequence(layout, summary, len(settings.waveform.samples), dynamic_range_db)
    profiles = [tally.profile(channel) for channel in range(recording.channels)]
    return Multipath(
        recording=recording,
        span=span,
        settings=settings,
        summary=summary,
        delay_ns=profiles[0][0],
        profile_db=np.array([profile_db for _, profile_db in profiles]),
        cautions=list(dict.fromkeys(cautions)),
        _tally=tally,
        _reference=None if reference is None else _with_folder(reference.path),
    )
