"""Record and measure the tone or a sequence, from a radio or with a recording in its place.

Writes capture.sigmf-collection, windows.csv and summary.json into a folder that holds none of them.
A sequence is recorded at the full rate, as a stream or in timed bursts, and gives snapshots.csv.
Enter adds a marker, with any text typed before it; so does SIGUSR1. Ctrl-C ends the run cleanly, and
it goes on if the terminal closes. The exit code is 1 after a stall, a failed driver, a full disk or a wrong
sample clock; what was recorded is then intact. No radio has been tried on hardware.

examples:
  skysounder capture --source e312 --gain-db 30 --duration 600 --out /data/flight1
  skysounder capture --source uhd --device-args type=b200 --out flight2
  skysounder capture --source soapy --device-args driver=hackrf --out flight3
  skysounder capture --source e312 --waveform zc --rate 10e6 --duration 600 --out /data/flight4
  skysounder capture --source hover.sigmf-collection --realtime --publish --out replay
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skysounder_apps.options import radio as radio_options
from skysounder_apps.options.bridge import add_bridge_options
from skysounder_apps.options.estimators import (
    add_estimator_options,
    add_raw_options,
    recording_from,
)
from skysounder_apps.output import print_json
from skysounder_apps.terminal import note, number, print_table, printable, say
from skysounder_apps.terminal.cautions import warn_of
from skysounder_apps.terminal.cw import print_summary, warn_of_summary
from skysounder_apps.terminal.field_console import FieldConsole, terminal_may_be_gone
from skysounder_apps.terminal.keyboard import MarkerKeyboard
from skysounder_apps.terminal.multipath import echo_table
from skysounder_apps.terminal.sequences import opening_lines
from skysounder_apps.terminal.signals import field_signals

if TYPE_CHECKING:
    from skysounder.radio import CaptureResult, CaptureStatus


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--source", metavar=radio_options.SOURCES, help=radio_options.SOURCE_HELP)
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="the folder to write")
    parser.add_argument("--duration", type=float, metavar="S", help="seconds to record (until Ctrl-C)")
    parser.add_argument("--realtime", action="store_true", help="replay a recording at its own pace")
    parser.add_argument("--description", default="", metavar="TEXT", help="stored with the recording")
    radio_options.add_receiver_options(parser)
    radio_options.add_sequence_options(parser)
    add_estimator_options(parser)
    add_raw_options(parser)
    add_bridge_options(parser)


def run(args: argparse.Namespace) -> int:
    from skysounder.cautions import split_by
    from skysounder.radio import BridgeSettings, Control, capture
    from skysounder.recording import load_calibration

    control, announced = Control(), False
    args.source = radio_options.named_source(args, args.source)
    source, duration_s, calibration = _source(args)

    def show(status: "CaptureStatus") -> None:
        nonlocal announced
        if not announced and (live or args.realtime):
            announced = True
            for line in opening_lines(status.sounding) if status.sounding else ():
                console.line(line)
            console.line(f"recording to {args.out}; {'Enter adds a marker, ' * keyboard.present}Ctrl-C stops")
        console.status(f"marker: {keyboard.typed}" if keyboard.typed else status_line(status))

    live = radio_options.is_radio(args.source)
    with (
        field_signals(control.stop, control.mark),
        FieldConsole() as console,
        MarkerKeyboard(control.mark) as keyboard,
    ):
        result = capture(
            source,
            args.out,
            settings=radio_options.measuring_settings(args, source),
            calibration=load_calibration(calibration) if calibration else None,
            duration_s=duration_s,
            realtime=args.realtime,
            bridge=BridgeSettings(
                publish=args.publish, subscribe=args.subscribe, keys=args.keys, insecure=args.insecure
            ),
            description=args.description,
            control=control,
            on_status=show,
        )
    with terminal_may_be_gone():
        _, doubts = split_by(result.cautions, result.problems)
        if result.sounding:  # its table only names the flags
            warn_of(doubts, args.heard, about=result.path)
        else:
            warn_of_summary(doubts, args.heard, result.path)
        for problem in result.problems:
            note(f"error: {printable(problem)}")
        if args.json:
            print_json(result.document)
        else:
            _print_result(result)
    return 1 if result.problems else 0


def _source(args: argparse.Namespace) -> tuple[Any, float | None, Path | str | None]:
    """The source, the duration and the calibration, the last two perhaps from the settings file."""
    if not radio_options.is_radio(args.source):
        radio_options.refuse_receiver_options(args)
        recording = recording_from(args, args.source)
        return recording, args.duration, args.cal
    config = radio_options.radio_config(args)
    duration_s = config.capture_duration_s if args.duration is None else args.duration
    return radio_options.receiver_settings(args), duration_s, args.cal or config.calibration


def status_line(status: "CaptureStatus") -> str:
    """One line for a terminal. What is wrong comes first, in case the end is cut off."""
    row = status.row or {}

    def each(name: str, decimals: int) -> str:
        return "/".join(number(row.get(f"{name}_{i}"), decimals) for i in range(status.channels))

    parts = [f"{status.recorded_s:.0f}" + (f"/{status.total_s:.0f} s" if status.total_s else " s")]
    parts += ["NO SAMPLES"] if status.stalled else [flag.upper() for flag in row.get("flags", ())]
    left_out = {"unmeasured": status.dropped_windows}
    if status.sounding:  # only some of its snapshots are meant to be measured
        left_out = {"missed": status.sounding.missed_bursts}
    counts = {"gaps": status.gaps, **left_out, "markers": status.markers}
    parts += [f"{name} {count}" for name, count in counts.items() if count]
    if row:
        parts.append(f"{each('rss_dbm', 1)} dBm" if "rss_dbm_0" in row else f"{each('rss_dbfs', 1)} dBFS")
        parts.append(f"SNR {each('snr_db', 0)}")
        headroom = [] if status.headroom_db is None else [f"headroom {status.headroom_db:.0f}"]
        if status.sounding:
            parts += [f"paths {each('paths', 0)}", f"spread {each('delay_spread_ns', 0)} ns"]
            return "  ".join([*parts, *headroom, f"range {each('dynamic_range_db', 0)}"])
        parts += [f"K {each('k_db', 0)}", *headroom]
        if status.channels > 1:
            parts.append(f"XPD {number(row['xpd_db'], 1)}")
        parts.append(f"tone {number(row['tone_hz_0'], 0)} Hz")
    return "  ".join(parts)


def _print_result(result: "CaptureResult") -> None:
    document = result.document
    facts = [f"{result.samples} samples"]
    if result.summary:
        facts = [
            f"{result.samples / result.summary.sample_rate_hz:.2f} s",
            f"{result.summary.windows} windows",
        ]
    if sounding := result.sounding:
        facts = [f"{result.samples / sounding.sample_rate_hz:.2f} s"]
        if sounding.burst_interval_s:
            facts = [
                f"{sounding.bursts} bursts",
                *[f"missed: {sounding.missed_bursts}"] * bool(sounding.missed_bursts),
            ]
        if result.dropped_windows and (measured := document.get("snapshots")):
            facts.append(f"{measured} of {measured + result.dropped_windows} snapshots measured")
    facts += ["simulated"] * document["simulated"]
    facts += [f"gaps: {result.gaps}"] * bool(result.gaps)
    if result.radio:
        facts.append("time from GPS" if result.radio.time_source == "gps" else "time from this computer")
    say(f"{result.path}: {', '.join(facts)}")
    if result.summary and result.samples:
        say()
        print_summary(document)
    elif sounding and document.get("snapshots"):
        say()
        print_table(*echo_table(document))
