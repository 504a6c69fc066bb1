"""Measure echoes, delay spread and coherence bandwidth in a recording of a sounding sequence.

REC is anything that `analyze` opens, as a stream or in bursts. Our own recordings state their sequence; for
others give --waveform and --length. The results are snapshots.csv, paths.csv, profile.csv, summary.json,
report.html and figures/.

example:
  skysounder multipath flight1 --out flight1/results --reference cable
  skysounder multipath rx.c64 --rate 56e6 --waveform zc --length 401
"""

import argparse
import contextlib
from pathlib import Path
from typing import TYPE_CHECKING

from skysounder.cautions import held_back
from skysounder.errors import InputError
from skysounder_apps.options import given
from skysounder_apps.options.estimators import (
    add_pair_option,
    add_part_options,
    add_raw_options,
    recording_from,
)
from skysounder_apps.options.figures import add_figure_options, figure_style_from
from skysounder_apps.options.waveform import WAVEFORM_OPTIONS, add_range_options, add_waveform_options
from skysounder_apps.output import earlier_report, print_json, print_study, staged
from skysounder_apps.terminal.cautions import warn_of
from skysounder_apps.terminal.multipath import echo_table, sounding_lines
from skysounder_apps.terminal.progress import progress_bar

if TYPE_CHECKING:
    from skysounder.recording import Recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording", nargs="+", type=Path, metavar="REC", help="one, or a file for each channel"
    )
    add_part_options(parser)
    group = add_waveform_options(parser, "as the recording states, or zc")
    add_range_options(group)
    add_pair_option(group, "XPD")
    add_raw_options(parser, narrows=False)
    add_figure_options(parser)


def _reference(args: argparse.Namespace, sample_rate_hz: float) -> "Recording":
    """One that states no rate has the sounding's."""
    try:
        return recording_from(args, args.reference, narrowed=False)
    except InputError:
        return recording_from(
            argparse.Namespace(**vars(args) | {"rate": sample_rate_hz}), args.reference, narrowed=False
        )


def _remember_inputs(
    folder: Path, args: argparse.Namespace, recording: "Recording", reference: "Recording | None"
) -> None:
    from skysounder.analysis.inputs import write_inputs
    from skysounder.dsp.wideband.waveform import DEFAULT_LENGTHS
    from skysounder.recording.sounding import open_period

    def entry(paths: list[Path | str], opened: "Recording") -> dict[str, object]:
        options = {"sample_rate_hz": opened.sample_rate_hz, **given(args, "datatype", "time_zone")}
        return {"files": [Path(path).absolute() for path in paths], "options": options}

    settings = given(args, *WAVEFORM_OPTIONS, "dynamic_range_db", "pair", "start_s")
    settings |= {} if args.duration is None else {"duration_s": args.duration}
    is_file = str(settings.get("waveform", "zc")).strip().lower() not in DEFAULT_LENGTHS
    period = Path(settings.pop("waveform")).absolute() if is_file else None
    run = {
        "recording": entry(args.recording, recording),
        "reference": reference and entry(args.reference, reference),
        "waveform_file": period,
        "settings": settings,
    }
    with held_back():  # it was read for the results, with any cautions
        opened = [recording, reference, period and open_period(period)]
    write_inputs(folder, run, [file for each in opened if each for file in each.files])


def run(args: argparse.Namespace) -> int:
    from skysounder.analysis import measure_multipath
    from skysounder.analysis.recordings import span_of

    style = figure_style_from(args)
    recording = recording_from(args, args.recording, narrowed=False)
    reference = args.reference and _reference(args, recording.sample_rate_hz)
    samples = len(span_of(recording, args.start_s, args.duration))
    with (
        staged(args.out, outdates=earlier_report(args.out))
        if args.out
        else contextlib.nullcontext() as folder
    ):
        with progress_bar(recording.path.name, samples) as advance:
            result = measure_multipath(
                recording,
                reference=reference,
                duration_s=args.duration,
                tables=folder,
                progress=advance,
                **given(args, *WAVEFORM_OPTIONS, "dynamic_range_db", "pair", "start_s"),
            )
        document = result.document()
        if folder:
            result.write(folder)
            _remember_inputs(folder, args, recording, reference)
        if folder and not args.no_report:
            from skysounder_apps.reports.multipath import write_report  # matplotlib is slow to load

            write_report(result, folder, style)
    warn_of(result.cautions, args.heard, about=recording.path)
    if args.json:
        print_json(document)
    else:
        print_study(sounding_lines(document, result.settings.waveform), [echo_table(document)], args.out)
    return 0
