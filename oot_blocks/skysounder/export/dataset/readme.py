"""The data set's README."""

import re
import shlex
import textwrap
from collections.abc import Sequence
from pathlib import Path

from skysounder import __version__
from skysounder.cautions import Caution
from skysounder.export.dataset.credit import Credit
from skysounder.export.dataset.folder import HASHES_FILE

NOT_HIDDEN = (
    "the shape and direction of the tracks, dates and times of day, the carrier, whatever else the radio "
    "heard, and the steps in which a GPS receiver rounds, from which the latitude can be worked out"
)
_FILES = {
    "campaign.yaml": "Which files make each flight, where the transmitter was, and every setting",
    "**/recording.sigmf-collection": "The samples as SigMF, with a data file for each channel",
    "**/reference.sigmf-collection": "The same radios through a cable",
    "**/waveform.sigmf-collection": "One period of the sequence that was sent",
    "*/levels.csv": "Received levels against UTC; `-inf` means that nothing was heard",
    "*/log.csv": "The receiver's flight: UTC, degrees on WGS 84, height, and heading clockwise from north",
    "*/heading-log.csv": "Another log of that flight, from which the attitude is taken",
    "*/transmitter-*.csv": "The flight of the drone that carried the transmitter",
    "calibration*.yaml": "The bench measurements that turn dBFS into dBm",
    "pattern.csv": "The antenna's pattern on the airframe",
    "plan.json": "What was to be flown",
    "results": "The tables and the summary, as made from these very files",
}


def _as_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&#])", r"\\\1", " ".join(text.split()))


def contents(root: Path) -> dict[str, str]:
    """What each kind of file that is there holds."""
    found = {pattern: next(root.glob(pattern), None) for pattern in _FILES}
    return {
        "flight-*/" * (path.parent != root) + pattern.rpartition("/")[2]: _FILES[pattern]
        for pattern, path in found.items()
        if path
    }


def readme(
    root: Path,
    title: str,
    abstract: str,
    credit: Credit,
    command: Sequence[str],
    doubts: Sequence[Caution],
    *,
    hide_place: bool,
) -> str:
    """``doubts`` are those of the original files, which their copies no longer raise."""
    terms = f"Authors: {_as_text('; '.join(credit.authors)) or 'not stated'}. "
    terms += f"Licence: <{credit.licence_url}>." if credit.licence else "Licence: not stated."
    terms += " Where a recording states others, those hold for it." * (not hide_place)
    parts = [
        f"# {_as_text(title)}",
        abstract,
        f"{terms} `CITATION.cff` says how to cite it.",
        "## Make the results again",
        f"With SkySounder {__version__}, in this folder:",
        f"```sh\nsha256sum -c {HASHES_FILE}\nskysounder {shlex.join(command)} --out again\n```",
        "The tables in `again` should match those in `results`. Read the `cautions` in "
        "`results/summary.json` before you use a number.",
        "## Files",
        "\n".join(
            ["| File | Holds |", "|---|---|", *(f"| `{k}` | {v} |" for k, v in contents(root).items())]
        ),
        "The recordings and logs are converted from the original files. Single GPS spikes are bridged.",
    ]
    if hide_place:
        parts += [
            "## The place is hidden",
            "Every position was moved to the open Atlantic, with ranges, bearings, headings and differences "
            "of height as they were. Heights above the sea, and the way from one site to another, are not "
            "the true ones. Serial numbers are replaced, and descriptions and markers are left out.",
        ]
    if doubts:
        # A caution's text may quote any file.
        lines = (
            f"- `{doubt.code}`"
            + (f", in {_as_text(doubt.flight)}" if doubt.flight else "")
            + ("" if hide_place else f": {_as_text(doubt.text)}")
            for doubt in doubts
        )
        parts += [
            "## Cautions about the original files",
            "The copies do not raise these, but they still hold. SkySounder's manual explains the codes.",
            "\n".join(dict.fromkeys(lines)),
        ]
    wrap = textwrap.TextWrapper(110, break_long_words=False, break_on_hyphens=False).fill
    return (
        "\n\n".join(part if part.startswith(("#", "`", "|", "- ")) else wrap(part) for part in parts) + "\n"
    )
