"""The folder of a campaign, a survey or a multipath run, as any release wrote it."""

import csv
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.cautions import Caution
from skysounder.errors import InputError
from skysounder.formats import check_format
from skysounder.tables import Table, parse_table, read_text
from skysounder.tables.numbers import is_blank
from skysounder.tables.table import blanked
from skysounder.writing import SUMMARY_FILE

_COMMANDS = {
    "skysounder-campaign-summary/1": "campaign",
    "skysounder-survey/1": "survey",
    "skysounder-multipath/1": "multipath",
}
_GUARD = re.compile(r"^'(?=[=+\-@\t\r])")
_REMEDY = "give the --out folder of 'skysounder campaign', 'survey' or 'multipath'"


@dataclass(frozen=True)
class ResultsFolder:
    """``command`` is the one that wrote it: ``campaign``, ``survey`` or ``multipath``."""

    path: Path
    command: str
    summary: dict[str, Any]

    @property
    def main_table(self) -> str:
        return {"campaign": "hovers", "survey": "points", "multipath": "snapshots"}[self.command]

    @property
    def simulated(self) -> bool:
        return bool(self.summary.get("simulated"))

    @property
    def cautions(self) -> list[Caution]:
        """The run's own. Release 1.0 stored none."""
        places = ("flight", "hover", "channel")
        return [
            Caution(**{key: one[key] for key in ("code", "text", "remedy", *places) if key in one})
            for one in self.summary.get("cautions") or ()
        ]

    def table(self, name: str) -> Table:
        """``name``.csv, which may have no rows."""
        path = self.path / f"{name}.csv"
        if not path.is_file():
            raise InputError(f"{path}: is missing", remedy=f"run 'skysounder {self.command}' again")
        text = read_text(path)
        if text.strip() and "\n" not in text.strip():
            return Table(str(path), next(csv.reader([text.strip()])), [], [])
        return parse_table(text, path, expect=("flight", "time_s", "time_utc", "panel", "series"))


def column_text(table: Table, name: str) -> list[str]:
    """Without the quote that keeps a spreadsheet from running a cell."""
    return [_GUARD.sub("", cell) for cell in table.text(name)]


def column_numbers(table: Table, name: str) -> np.ndarray:
    """As `Table.numbers`, but with the infinities that our tables hold, such as the K of Rayleigh fading."""
    cells = table.text(name)
    try:
        if table.separator == ",":
            return np.array([float("nan" if is_blank(cell) else cell) for cell in cells])
    except ValueError:  # a spreadsheet has saved it
        pass
    is_infinite = np.array([cell.lower().lstrip("+-") == "inf" for cell in cells], bool)
    values = blanked(table, name, is_infinite).numbers(name)
    values[is_infinite] = [float(cells[row]) for row in np.flatnonzero(is_infinite)]
    return values


def open_results(path: str | Path) -> ResultsFolder:
    """``path`` is the folder, or its ``summary.json``."""
    path = Path(path)
    file = path if path.name == SUMMARY_FILE else path / SUMMARY_FILE
    if not file.is_file():
        cause = f"has no {SUMMARY_FILE}" if path.is_dir() else "is a file" if path.exists() else "is missing"
        raise InputError(f"{path}: {cause}", remedy=_REMEDY)
    try:
        summary = json.loads(read_text(file))
        found = str(summary["format"])
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{file}: is damaged, or is not a summary of ours", remedy=_REMEDY) from None
    for tag, command in _COMMANDS.items():
        if found.partition("/")[0] == tag.partition("/")[0]:
            check_format(found, tag, file)
            return ResultsFolder(file.parent, command, summary)
    raise InputError(f"{file}: its format is {found!r:.60}, which cannot be exported", remedy=_REMEDY)
