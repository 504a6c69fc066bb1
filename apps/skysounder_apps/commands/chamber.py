"""Body loss, XPD and the effective pattern of a mounted antenna, from azimuth sweeps in a chamber.

The CSV has azimuth_deg, power_db, mount (bare, or a position's name) and polarisation (VV, HH or VH).
Body loss is bare minus mounted on VV, and XPD is HH minus VH. Azimuth runs clockwise from the nose.
Cuts at different values of frequency_hz or elevation_deg, if there are such columns, are kept apart.

example:
  skysounder chamber sweeps.csv --out chamber
"""

import argparse
import hashlib
import json
import re
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skysounder_apps.options import given
from skysounder_apps.options.columns import add_column_option
from skysounder_apps.options.figures import add_figure_options, figure_style_from
from skysounder_apps.options.link import add_frequency_option
from skysounder_apps.output import earlier_report, print_json, results_in
from skysounder_apps.terminal import print_table, say
from skysounder_apps.terminal.cautions import warn_of

if TYPE_CHECKING:
    from skysounder.studies.chamber import ChamberStudy

MAX_DRAWN_PLANES = 12
_FIGURES = [
    f"{name}{number}"
    for name in ("patterns", "body-loss", "xpd")
    for number in ("", *(f"-{index + 1}" for index in range(MAX_DRAWN_PLANES)))
]
_MOST_FILES_NAMED = 14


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
    add_column_option(
        parser,
        "name a column by its heading, or by its number from 1. Keys: azimuth_deg, power_db, mount, "
        "polarisation, frequency_hz, elevation_deg or zenith_deg; a key may give another unit, as "
        "azimuth_rad",
    )
    add_frequency_option(parser, "each in the files, apart")
    parser.add_argument("--elevation-deg", type=float, metavar="DEG", help="use only the cuts at this one")
    parser.add_argument("--published", action="store_true", help="add the published values to the report")
    parser.add_argument("--no-report", action="store_true", help="write no report or figures")
    add_figure_options(parser)


def run(args: argparse.Namespace) -> int:
    from skysounder.studies import study_chamber
    from skysounder_apps.terminal.chamber import difference_sentences, mount_table

    figure_style_from(args)
    study = study_chamber(
        *args.files,
        columns=dict(args.column),
        **given(args, "nose_deg", "anticlockwise", "frequency_hz", "elevation_deg"),
    )
    warn_of(study.cautions, args.heard, about=", ".join(map(str, args.files)))
    summary, files = study.document(), _pattern_files(study)
    if args.out:
        named = {
            (made.mount, *plane): file
            for made, file in zip(study.patterns, files, strict=True)
            for plane in made.planes
        }
        for mount in summary["mounts"]:
            mount["pattern"] = named.get((mount["mount"], mount["frequency_hz"], mount["elevation_deg"]))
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
        written = [
            file if made.mount.isascii() else f"{file} ({made.mount})"
            for made, file in zip(study.patterns, files, strict=True)
        ]
        if len(files) > _MOST_FILES_NAMED:
            written = [f"{len(files)} pattern files"]
        written += ["summary.json"] + ([] if args.no_report else ["report.html"])
        say(f"Wrote {', '.join(written)} to {args.out}")
    return 0


def _stems(names: list[str]) -> dict[str, str]:
    """Each mount's part of a file name. It follows from the name, and never from the order of the rows."""
    slugs = {name: re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-") for name in names}
    stems = {}
    for name, slug in slugs.items():
        is_latin = all(c.isascii() or not c.isalnum() or "LATIN" in unicodedata.name(c, "") for c in name)
        is_alone = list(slugs.values()).count(slug) == 1 or slug == name.lower()
        digest = hashlib.sha256(name.casefold().encode(errors="replace")).hexdigest()[:8]
        stems[name] = slug if slug and is_latin and is_alone else f"{slug or 'mount'}-{digest}"
    return stems


def _pattern_files(study: "ChamberStudy") -> list[str]:
    """A name for each of the study's patterns."""
    stems, files = _stems([made.mount for made in study.patterns]), []
    for made in study.patterns:
        frequency_hz, elevation_deg = study.label(made.planes[0])
        carrier = "" if frequency_hz is None else f"_{frequency_hz / 1e9:.7g}GHz"
        height = "" if elevation_deg is None or len(made.planes) > 1 else f"_{elevation_deg:g}deg"
        files.append(f"pattern-{stems[made.mount]}{carrier}{height}.csv")
    return files


def _earlier_patterns(out: Path) -> list[str]:
    """Only those that our own summary lists: a user's files may have such names too."""
    try:
        names = {mount["pattern"] for mount in json.loads((out / "summary.json").read_bytes())["mounts"]}
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return []
    return [path.name for path in out.glob("pattern-*.csv") if path.name in names]


def _write(
    args: argparse.Namespace, study: "ChamberStudy", summary: dict[str, Any], files: list[str]
) -> None:
    from skysounder.flight import write_effective_pattern

    outdates = [*earlier_report(args.out, _FIGURES), *_earlier_patterns(args.out)]
    with results_in(args.out, summary, outdates=outdates) as scratch:
        for made, file in zip(study.patterns, files, strict=True):
            write_effective_pattern(scratch / file, made.pattern, simulated=summary["simulated"])
        if not args.no_report:
            from skysounder_apps.reports.chamber import write_chamber_report

            write_chamber_report(
                scratch,
                study,
                summary,
                figure_style_from(args),
                subtitle=", ".join(path.name for path in args.files),
                published=args.published,
                most_planes=MAX_DRAWN_PLANES,
            )
