"""A run's tables and summary as MATLAB's variables."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from skysounder.errors import InputError
from skysounder.export.source import ResultsFolder, column_numbers, column_text
from skysounder.tables import Table
from skysounder.tables.numbers import is_blank

MAT_FORMAT = "skysounder-mat/1"
_OTHER_TABLES = re.compile(r"predicted|paths|profile|pattern-\d+")
# These hold text even where every cell is empty or looks like a number, as a flight called 1 does.
_TEXT = re.compile(
    r"(flight|experiment|link|flags|cautions|orientation|transmitter|loss_kind|plausible_laws|fading_reason"
    r"|panel|series|figure|caption|tags?(_.*)?|.*_utc)(_\d+)?"
)
_STARTS_AS_NUMBER = re.compile(r"[+-]?(\.?\d|inf$)", re.IGNORECASE)


def _column(table: Table, place: int) -> np.ndarray | list[str]:
    # By its place: a name would also match its neighbours in another unit or letter case.
    name, key = table.columns[place], str(place + 1)
    cells = table.text(key)
    filled = {cell.lower() for cell in cells if not is_blank(cell)}
    if name == "simulated" or (filled and filled <= {"true", "false"} and not _TEXT.fullmatch(name)):
        return table.flags(key)
    if not _TEXT.fullmatch(name) and all(map(_STARTS_AS_NUMBER.match, filled)):
        with suppress(InputError):
            return column_numbers(table, key)
    return column_text(table, key)


def _columns(table: Table) -> dict[str, Any]:
    return {name: _column(table, place) for place, name in enumerate(table.columns)}


def mat_variables(results: ResultsFolder) -> dict[str, Any]:
    """Each table under its name, the figures' tables under ``figures``, and ``summary``."""
    others = sorted(path.stem for path in results.path.glob("*.csv") if _OTHER_TABLES.fullmatch(path.stem))
    variables = {name: _columns(results.table(name)) for name in (results.main_table, *others)}
    if figures := sorted(path.stem for path in (results.path / "figures").glob("[!.]*.csv")):
        variables["figures"] = {name: _columns(results.table(f"figures/{name}")) for name in figures}
    return {**variables, "summary": results.summary}
