"""Whether the data set's own results are those that it was made from."""

import csv
import re
from collections.abc import Iterator, Mapping
from itertools import zip_longest
from pathlib import Path

from skysounder.errors import InputError
from skysounder.export.source import ResultsFolder
from skysounder.writing import csv_cell

# A hundredth of a dB, a metre or a degree; or a thousandth of a larger number.
_SAME, _SAME_SHARE = 0.01, 1e-3
# What follows so directly from the inputs that no release has changed it by more than this.
_BASIC, _BASIC_SAME = re.compile(r"flight|range_m|(rss_dbfs|rss_dbm|level_db|loss_db)_\d+"), 0.1
_PLACE = ("latitude", "longitude", "height_m")


def _rows(path: Path) -> Iterator[dict[str, str]]:
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        try:
            yield from csv.DictReader(file, restval="")
        except csv.Error:
            raise InputError(f"{path}: is damaged", remedy="make the results again") from None


def _differ(name: str, old: str, new: str, same: float) -> bool:
    try:
        gap = abs(float(old) - float(new))
    except ValueError:
        return old != new
    gap = min(gap, abs(gap - 360)) if name.endswith("_deg") else gap
    return old != new and not gap <= max(same, _SAME_SHARE * abs(float(new)) * ("_db" not in name))


def differences(
    results: ResultsFolder, again: Path, names: Mapping[str, str], *, moved: bool
) -> tuple[str | None, bool]:
    """The first difference in words, and whether the basic numbers differ. That one is then told."""
    table, first = f"{results.main_table}.csv", None
    renamed = {csv_cell(old): csv_cell(new) for old, new in names.items()}
    for number, (old, new) in enumerate(zip_longest(_rows(results.path / table), _rows(again / table)), 1):
        if old is None or new is None:
            return f"{table} has {'more' if old is None else 'fewer'} rows", True
        for name in (
            name for name in old if name in new and name != "cautions" and not (moved and name in _PLACE)
        ):
            was = renamed.get(old[name], old[name]) if name == "flight" else old[name]
            if was != new[name] and _differ(name, was, new[name], _SAME):
                change = f"is {new[name] or 'empty':.40}, and was {was or 'empty':.40}"
                text = f"{name} in row {number} of {table} {change}"
                if _BASIC.fullmatch(name) and _differ(name, was, new[name], _BASIC_SAME):
                    return text, True
                first = first or text
    return first, False
