"""Run the sounder on simulated input, print its estimates beside the truth, and write the reports.

A short recording is replayed through the capture flowgraph, or measured offline where GNU Radio is
missing. Then a simulated day of flying goes through `campaign`, and a simulated grid through `survey`. With
--live the flowgraph, the beam controller and the monitor run instead, as separate processes.

example:
  skysounder demo --out out/demo
"""

import argparse
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skysounder.errors import InputError
from skysounder_apps.commands.analyze import analyze_into
from skysounder_apps.commands.campaign import write_campaign
from skysounder_apps.commands.survey import write_survey
from skysounder_apps.output import print_json, refuse_foreign_results, staged, summary_in
from skysounder_apps.terminal import note, number, print_table, say
from skysounder_apps.terminal.cw import corrected_k_text
from skysounder_apps.terminal.progress import progress_bar

if TYPE_CHECKING:
    from skysounder.campaign import CampaignResult
    from skysounder.recording import Recording

DEMO_FORMAT = "skysounder-demo/1"
_MARKER = "demo.json"
_RESULTS = (
    "windows.csv",
    "summary.json",
    "report.html",
    "figures",
    "tables",
    "flights",
    "campaign",
    "survey",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("skysounder-demo"), metavar="DIR", help="the folder (%(default)s)"
    )
    parser.add_argument("--live", action="store_true", help="show beams that track a drone; needs GNU Radio")
    parser.add_argument("--duration", type=float, metavar="S", help="how long --live runs")
    parser.add_argument("--no-campaign", action="store_true", help="stop after the first recording")


def _refuse_to_replace_work(out: Path) -> None:
    """A demo replaces only what an earlier demo wrote."""
    from skysounder.recording import open_recording
    from skysounder.recording.locking import refuse_if_in_use

    for meta in [*out.glob("capture*.sigmf-meta"), *out.glob("flights/**/*.sigmf-meta")]:
        if not ((out / _MARKER).exists() and open_recording(meta).simulated):
            raise InputError(f"{meta}: a recording is in the demo's way; give another folder to --out")
    for path in (out / name for name in _RESULTS):
        if path.exists() and not (out / _MARKER).exists():
            raise InputError(
                f"{path}: is not the demo's, which would replace it; give another folder to --out"
            )
    for command in ("campaign", "survey"):
        refuse_foreign_results(out / command, command)
    for folder in (out, out / "campaign", out / "survey"):
        refuse_if_in_use(folder)
        if not summary_in(folder).get("simulated", True):
            raise InputError(f"{folder}: holds measured results; give another folder to --out")


def _has_gnuradio() -> bool:
    try:
        from gnuradio import gr  # noqa: F401
    except ImportError:
        return False
    return True


def _measure(recording: "Recording", folder: Path, *, flowgraph: bool) -> dict[str, Any]:
    offline = analyze_into(folder, recording).document
    if not flowgraph:
        for file in recording.files:
            shutil.copy(file, folder)
        return offline
    from skysounder.radio import capture

    # The report needs the offline pass; the table and the summary are the flowgraph's.
    result = capture(recording, folder / "replay")
    if result.problems:
        raise InputError(f"the replay failed: {result.problems[0]}")
    for file in (folder / "replay").iterdir():
        file.replace(folder / file.name)
    return result.document


def _print_beside_truth(summary: dict[str, Any], truth: dict[str, Any]) -> None:
    rows = []
    for index, channel in enumerate(summary["channels"]):
        weaker_db = truth["xpd_db"] if index else 0
        rows += [
            [f"{label}, channel {index}", estimate, number(true)]
            for label, estimate, true in (
                ("RSS (dBFS)", number(channel["rss_dbfs"]), truth["level_dbfs"] - weaker_db),
                ("Tone (Hz)", number(channel["tone_hz"]), truth["offset_hz"]),
                ("SNR (dB)", number(channel["snr_db"]), truth["snr_db"] - weaker_db),
                ("K, noise removed (dB)", corrected_k_text(channel), truth["k_db"]),
            )
        ]
    rows.append(["XPD (dB)", number(summary["xpd_db"]), number(truth["xpd_db"])])
    rows.append(["Correlation, noise removed", number(summary["rho_corrected"]), number(truth["rho"])])
    print_table(["", "estimate", "truth"], rows)


def _fly(out: Path) -> "CampaignResult":
    from skysounder.campaign import load_campaign
    from skysounder.simulation.flight import Scenario
    from skysounder.simulation.flight import write_campaign as simulate_campaign

    note("Simulating a day of flying, and running the campaign on it.")
    with staged(out / "flights") as folder, progress_bar("simulating", 1.0) as advance:
        simulate_campaign(folder, Scenario(clock_offset_s=18.0, sample_rate_hz=8000.0), progress=advance)
    return write_campaign(load_campaign(out / "flights" / "campaign.yaml"), out / "campaign", published=True)


def _survey(out: Path) -> dict[str, Any]:
    from skysounder.campaign import load_campaign
    from skysounder.simulation.flight import Scenario
    from skysounder.simulation.flight import write_campaign as simulate_campaign

    note("Simulating a flight along a grid, and mapping it.")
    with staged(out / "flights" / "route") as folder, progress_bar("simulating", 1.0) as advance:
        simulate_campaign(folder, Scenario(route="grid", sample_rate_hz=8000.0), progress=advance)
    return write_survey(load_campaign(out / "flights" / "route" / "campaign.yaml"), out / "survey").summary()


def run(args: argparse.Namespace) -> int:
    if args.live:
        from skysounder_apps.commands.demo.live import run_live

        return run_live(args.out, as_json=args.json, duration_s=args.duration)
    if args.duration is not None:
        raise InputError("--duration applies to --live alone; leave it out")
    from skysounder.recording import open_recording
    from skysounder.resources import resource_dir
    from skysounder.writing import write_json
    from skysounder_apps.terminal.campaign import print_campaign
    from skysounder_apps.terminal.survey import print_survey

    _refuse_to_replace_work(args.out)
    recording = open_recording(resource_dir("recordings") / "hover" / "capture.sigmf-collection")
    truth, flowgraph = recording.truth or {}, _has_gnuradio()
    if flowgraph:
        note("Replaying a simulated hover through the GNU Radio flowgraph.")
    else:
        note("GNU Radio is not installed, so the simulated hover is measured by the offline path.")
    with staged(args.out) as folder:
        summary = _measure(recording, folder, flowgraph=flowgraph)
        result = {"format": DEMO_FORMAT, "simulated": True, "flowgraph": flowgraph, "truth": truth}
        result |= {"summary": summary, "campaign": None, "survey": None, "cautions": summary["cautions"]}
        write_json(folder / _MARKER, result)
    if not args.json:
        say(f"Simulated hover, {'through the flowgraph' if flowgraph else 'offline, without GNU Radio'}:")
        _print_beside_truth(summary, truth)
        say(f"Report: {args.out / 'report.html'}")
    if not args.no_campaign:
        campaign = _fly(args.out)
        result["campaign"] = campaign.summary()
        if not args.json:
            say()
            print_campaign(campaign, args.out / "campaign")
        survey = _survey(args.out)
        result |= {
            "survey": survey,
            "cautions": [*summary["cautions"], *campaign.cautions, *survey["cautions"]],
        }
        if not args.json:
            say()
            print_survey(survey, args.out / "survey")
    if args.json:
        print_json(result)
    return 0
