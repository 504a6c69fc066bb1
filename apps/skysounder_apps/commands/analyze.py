"""Measure a tone's strength (RSS), fading (K-factor, Doppler) and polarisation (XPD) in recordings.

REC is SigMF, a file from GNU Radio's File Meta Sink, WAV, .sdriq, .npy, .npz, .mat, or raw I/Q with --rate
and --datatype. For one that is megahertz wide, give --tone-hz. The results are windows.csv, summary.json,
report.html and figures/. Several recordings get a folder each, and one summaries.csv, unless --as-channels
joins them. A calibration that was stored with a recording is used unless --cal names another.
For a whole flight with its log, use `campaign` or `survey`; for a sequence, `multipath`.

example:
  skysounder analyze flight1/capture.sigmf-collection --out flight1/results
  skysounder analyze v.cu8 h.cu8 --as-channels --rate 2.4e6 --tone-hz 150e3
"""

import argparse
import contextlib
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skysounder.cautions import Caution
from skysounder.errors import SkySounderError, describe_failure
from skysounder_apps.options import given
from skysounder_apps.options.estimators import (
    add_estimator_options,
    add_part_options,
    add_raw_options,
    recording_from,
    settings_from,
)
from skysounder_apps.options.figures import add_figure_options, figure_style_from
from skysounder_apps.output import EXIT_BAD_INPUT, earlier_report, print_json, staged
from skysounder_apps.terminal import note, printable, say
from skysounder_apps.terminal.cw import narrowing_sentence, print_summary, warn_of_summary
from skysounder_apps.terminal.progress import progress_bar

if TYPE_CHECKING:
    from skysounder.analysis import Analysis
    from skysounder.figures import FigureStyle
    from skysounder.recording import Calibration, Recording

SUMMARIES_FORMAT = "skysounder-summaries/1"
_PAIR_COLUMNS = (
    "start_utc",
    "simulated",
    "samples",
    "xpd_db",
    "xpd_bound_db",
    "rho",
    "rho_corrected",
    "flags",
)
_CHANNEL_COLUMNS = (
    "rss_dbfs",
    "rss_dbm",
    "tone_hz",
    "snr_db",
    "k_db",
    "k_corrected_db",
    "k_lower_bound_db",
    "k_window_median_db",
    "coherence_time_s",
    "independent_samples",
    "shadowing_db",
    "flags",
    "k_low_db",
    "k_high_db",
    "k_corrected_low_db",
    "k_corrected_high_db",
    "signal_dbfs",
    "shadowing_corrected_db",
    "windows_left_out",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recordings", nargs="+", type=Path, metavar="REC")
    parser.add_argument(
        "--as-channels",
        action="store_true",
        help="join single-channel files as the channels of one recording",
    )
    add_part_options(parser)
    add_estimator_options(parser)
    add_raw_options(parser)
    radio = parser.add_argument_group("for --cal, where the recording does not say")
    radio.add_argument("--serial", metavar="TEXT", help="the radio's")
    radio.add_argument("--gain-db", type=float, nargs="+", metavar="DB", help="for all channels, or each")
    radio.add_argument("--frequency-hz", type=float, metavar="HZ", help="the tone on the air")
    add_figure_options(parser)


def analyze_into(
    out: Path | None,
    recording: "Recording",
    *,
    report: bool = True,
    style: "FigureStyle | None" = None,
    **options: Any,
) -> "Analysis":
    """`analyze_recording` with a progress bar. With ``out``, also write the result files."""
    from skysounder.analysis.recordings import analyze_recording, span_of
    from skysounder.dsp import Settings
    from skysounder.writing import write_summary

    samples = len(span_of(recording, options.get("start_s", 0.0), options.get("duration_s")))
    with staged(out, outdates=earlier_report(out)) if out else contextlib.nullcontext() as folder:
        if folder:
            options["windows_csv"] = folder / "windows.csv"
        if folder and report:
            from skysounder_apps.reports.cw import Trace, write_report  # matplotlib is slow to load

            trace = Trace(options.get("settings", Settings).window / recording.sample_rate_hz)
            options["on_windows"] = trace.add
        with progress_bar(recording.path.name, samples) as advance:
            analysis = analyze_recording(recording, progress=advance, **options)
        if folder:
            write_summary(folder, analysis.document)
        if folder and report:
            write_report(analysis, trace, folder, style)
    return analysis


def _open(args: argparse.Namespace, path: Path | list[Path]) -> "Recording":
    from skysounder.analysis.recordings import narrowed_for

    return narrowed_for(recording_from(args, path, narrowed=False), args.tone_hz, args.start_s, args.duration)


def _analyze_one(
    recording: "Recording", out: Path | None, calibration: "Calibration | None", args: argparse.Namespace
) -> dict[str, Any]:
    analysis = analyze_into(
        out,
        recording,
        report=not args.no_report,
        style=figure_style_from(args),
        settings=settings_from(args),
        calibration=calibration,
        duration_s=args.duration,
        **given(args, "start_s", "serial", "gain_db", "frequency_hz"),
    )
    warn_of_summary(analysis.cautions, args.heard, recording.path)
    return analysis.document


def _folder_names(paths: list[Path]) -> list[str]:
    """A distinct name for each recording, from the part of its path that the others do not share."""
    full = [Path(os.path.abspath(path)) for path in paths]
    shared = Path(os.path.commonpath([path.parent for path in full]))
    names: list[str] = []
    for path in full:
        stem = path.stem if path.suffix.startswith(".sigmf") else path.name
        name = base = "-".join([*path.parent.relative_to(shared).parts, stem]).strip(".") or "recording"
        count = 1
        while name.lower() in (taken.lower() for taken in names):
            count += 1
            name = f"{base}-{count}"
        names.append(name)
    return names


def _write_overview(path: Path, documents: list[dict[str, Any]]) -> None:
    from skysounder.analysis.fading_share import fading_columns
    from skysounder.analysis.results import as_columns
    from skysounder.writing import write_csv

    columns = {key: [document[key] for document in documents] for key in ("name", *_PAIR_COLUMNS)}
    for i in range(max(len(document["channels"]) for document in documents)):
        channels = [as_columns(d["channels"][i]) if i < len(d["channels"]) else {} for d in documents]
        columns |= {f"{key}_{i}": [channel.get(key) for channel in channels] for key in _CHANNEL_COLUMNS}
    fading = [fading_columns(document["fast_fading"]) for document in documents]
    write_csv(path, columns | {key: [row.get(key) for row in fading] for key in max(fading, key=len)})


def _show(title: object, document: dict[str, Any]) -> None:
    seconds = document["samples"] / document["sample_rate_hz"]
    simulated = ", simulated" if document["simulated"] else ""
    say(f"{title}: {seconds:.4g} s, {document['windows']} windows{simulated}")
    if "narrowing" in document:
        say(narrowing_sentence(document))
    say()
    print_summary(document)
    say()


def _analyze_many(calibration: "Calibration | None", args: argparse.Namespace) -> dict[str, Any]:
    documents, failures = [], []
    done: set[Path] = set()
    # Collections first: a shell's * also names each of their files, which must not count again.
    paths = sorted(args.recordings, key=lambda path: path.suffix.lower() != ".sigmf-collection")
    for path, name in zip(paths, _folder_names(paths), strict=True):
        if path.absolute() in done:
            note(f"{printable(path)}: belongs to a recording that is already measured")
            continue
        try:
            recording = _open(args, path)
            document = _analyze_one(recording, args.out and args.out / name, calibration, args)
        except (SkySounderError, OSError) as error:
            failures.append({"name": name, "error": describe_failure(error)})
            note(f"error: {printable(describe_failure(error))}")
            continue
        done |= {file.absolute() for file in recording.files}
        documents.append({"name": name, **document})
        if not args.json:
            _show(path, document)
    if args.out and documents:
        _write_overview(args.out / "summaries.csv", documents)
    cautions = [
        {**caution, "recording": document["name"]}
        for document in documents
        for caution in document["cautions"]
    ]
    for failure in failures:
        failed = Caution("recording_failed", failure["error"], "mend that, and measure it again")
        cautions.append({**failed.document(), "recording": failure["name"]})
    return {"format": SUMMARIES_FORMAT, "recordings": documents, "failed": failures, "cautions": cautions}


def run(args: argparse.Namespace) -> int:
    from skysounder.analysis.recordings import check_part
    from skysounder.recording import load_calibration

    settings_from(args)
    figure_style_from(args)
    check_part(args.start_s, args.duration)
    calibration = None if args.cal is None else load_calibration(args.cal)
    if len(args.recordings) > 1 and not args.as_channels:
        result = _analyze_many(calibration, args)
    else:
        result = _analyze_one(_open(args, args.recordings), args.out, calibration, args)
        if not args.json:
            _show(" + ".join(map(str, args.recordings)), result)
    if args.json:
        print_json(result)
    elif args.out and result.get("recordings", True):
        say(f"Results are in {args.out}")
    return EXIT_BAD_INPUT if result.get("failed") else 0
