"""Body loss, XPD and the effective pattern of a mounted antenna, from azimuth sweeps in a chamber.

The CSV has azimuth_deg, power_db, mount (bare, or a position's name) and polarisation (VV, HH or VH).
Body loss is bare minus mounted on VV, and XPD is HH minus VH. Azimuth runs clockwise from the nose.

example:
  skysounder chamber sweeps.csv --out chamber
"""

import argparse
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skysounder_apps.output import print_json, results_in
from skysounder_apps.terminal import print_table, say
from skysounder_apps.terminal.cautions import warn_of

if TYPE_CHECKING:
    from skysounder.models.chamber import Mount
    from skysounder.studies.chamber import ChamberStudy

_FIGURES = ("patterns", "body-loss", "xpd")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="CSV", help="the sweeps, in one file or several"
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="write pattern-<mount>.csv, summary.json and the report here"
    )
    parser.add_argument(
        "--nose-deg", type=float, default=0.0, metavar="DEG", help="the azimuth in the file that is the nose"
    )
    parser.add_argument("--anticlockwise", action="store_true", help="the file's azimuth runs anticlockwise")
    parser.add_argument("--published", action="store_true", help="add the published values to the report")
    parser.add_argument("--no-report", action="store_true", help="write no report or figures")


def run(args: argparse.Namespace) -> int:
    from skysounder.studies import study_chamber
    from skysounder_apps.terminal.chamber import difference_sentences, mount_table

    study = study_chamber(*args.files, nose_deg=args.nose_deg, anticlockwise=args.anticlockwise)
    warn_of(study.cautions, args.heard, about=", ".join(map(str, args.files)))
    summary, files = study.document(), _pattern_files(study.mounts) if args.out else {}
    if args.out:
        for mount in summary["mounts"]:
            mount["pattern"] = files.get(mount["mount"])
        _write(args, study, summary, files)
    if args.json:
        print_json(summary)
        return 0
    print_table(*mount_table(summary))
    for sentence in difference_sentences(summary):
        say(sentence)
    if study.simulated:
        say("The sweeps are simulated.")
    if args.out:
        written = [*files.values(), "summary.json"] + ([] if args.no_report else ["report.html"])
        say(f"Wrote {', '.join(written)} to {args.out}")
    return 0


def _pattern_files(mounts: "list[Mount]") -> dict[str, str]:
    files: dict[str, str] = {}
    for mount in mounts:
        if mount.body_loss is not None:
            stem = "pattern-" + (re.sub(r"[^a-z0-9]+", "-", mount.name.lower()).strip("-") or "mount")
            while f"{stem}.csv" in files.values():
                stem += f"-{len(files) + 1}"
            files[mount.name] = f"{stem}.csv"
    return files


def _earlier_patterns(out: Path) -> list[str]:
    """Only those that our own summary lists: a user's files may have such names too."""
    try:
        names = {mount["pattern"] for mount in json.loads((out / "summary.json").read_bytes())["mounts"]}
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return []
    return [path.name for path in out.glob("pattern-*.csv") if path.name in names]


def _write(
    args: argparse.Namespace, study: "ChamberStudy", summary: dict[str, Any], files: dict[str, str]
) -> None:
    from skysounder.flight import write_effective_pattern

    figures = [f"figures/{name}.{suffix}" for name in _FIGURES for suffix in ("pdf", "png", "csv")]
    with results_in(
        args.out, summary, outdates=["report.html", *figures, *_earlier_patterns(args.out)]
    ) as scratch:
        for mount in study.mounts:
            if mount.name in files:
                write_effective_pattern(
                    scratch / files[mount.name], mount.effective_pattern(), simulated=summary["simulated"]
                )
        if not args.no_report:
            from skysounder_apps.reports.chamber import write_chamber_report

            subtitle = ", ".join(path.name for path in args.files)
            write_chamber_report(scratch, study, subtitle=subtitle, published=args.published)
