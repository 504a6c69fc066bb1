"""Flight logs and tables of levels as plain CSV, with every digit that was read."""

from pathlib import Path

import numpy as np

from skysounder.flight import Track
from skysounder.flight.logs.tabular import plain_columns
from skysounder.survey.level_table import LevelTable
from skysounder.utc import NS_PER_S, format_utc

_LEVEL_NAMES = {"dBm": "rss_dbm", "dBFS": "rss_dbfs", "dB": "level_db"}


def _cells(values: np.ndarray) -> list[str]:
    if values.dtype == bool:
        return [str(int(value)) for value in values.tolist()]
    return [
        "" if value != value else np.format_float_positional(value, trim="0") for value in values.tolist()
    ]


def write_table(path: Path, track: Track | None, levels: LevelTable | None = None, later_s: int = 0) -> None:
    """A log, a table of levels, or both in one: each level then stands beside the fix of its time."""
    level_ns = np.empty(0, np.int64) if levels is None else levels.utc_ns
    utc_ns = level_ns if track is None else np.append(level_ns, np.setdiff1d(track.utc_ns, level_ns))
    columns = {"time_utc": [format_utc(time + later_s * NS_PER_S, 9) for time in utc_ns.tolist()]}
    if track is not None:
        rows = np.where(np.isin(utc_ns, track.utc_ns), np.searchsorted(track.utc_ns, utc_ns), -1).tolist()
        for name, values in plain_columns(track).items():
            cells = [*_cells(values), ""]
            columns[name] = [cells[row] for row in rows]
    if levels is not None:
        for channel, level_db in enumerate(levels.level_db):
            name = _LEVEL_NAMES[levels.unit] + f"_{channel}" * (len(levels.level_db) > 1)
            columns[name] = _cells(level_db) + [""] * (len(utc_ns) - len(level_ns))
    if any(part is not None and part.simulated for part in (track, levels)):
        columns["simulated"] = ["1"] * len(utc_ns)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(columns) + "\n")
        for row in np.argsort(utc_ns, kind="stable").tolist():
            file.write(",".join(column[row] for column in columns.values()) + "\n")
