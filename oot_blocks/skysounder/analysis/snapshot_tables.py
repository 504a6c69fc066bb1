"""``snapshots.csv`` and ``paths.csv``, and the rows of the first as messages."""

from pathlib import Path
from typing import Any

import numpy as np

from skysounder.analysis.results import TableFile, flag_lists, utc_texts, with_decimals
from skysounder.dsp import Snapshots

_QUANTITIES = (
    *("rss_dbfs", "snr_db", "offset_hz", "paths", "mean_delay_ns", "delay_spread_ns"),
    *("coherence_bandwidth_hz", "k_db", "dynamic_range_db", "unexplained"),
)
PATH_COLUMNS = ("snapshot", "channel", "delay_ns", "power_db", "phase_deg")


def snapshot_columns(channels: int) -> list[str]:
    """The header of ``snapshots.csv``."""
    return [
        "time_s",
        "time_utc",
        *(f"{q}_{i}" for i in range(channels) for q in _QUANTITIES),
        "xpd_db",
        "flags",
    ]


def _numbers(snapshots: Snapshots) -> list[np.ndarray]:
    own = (getattr(snapshots, name)[i] for i in range(len(snapshots.flags)) for name in _QUANTITIES)
    return [*own, snapshots.xpd_db]


def snapshot_rows(snapshots: Snapshots) -> list[dict[str, Any]]:
    """One mapping per snapshot, as `window_rows` gives for a tone, with its ``sample_start`` first."""
    names = ["sample_start", *snapshot_columns(len(snapshots.flags))]
    times = [
        snapshots.sample_start.tolist(),
        snapshots.time_s.tolist(),
        utc_texts(snapshots.utc_ns, len(snapshots)),
    ]
    columns = [*times, *(column.tolist() for column in _numbers(snapshots)), flag_lists(snapshots.flags)]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


class SnapshotsCsv(TableFile):
    """Writes ``snapshots.csv`` batch by batch."""

    def __init__(self, path: Path, channels: int) -> None:
        super().__init__(path, snapshot_columns(channels))
        self._counts = [2 * (_QUANTITIES.index("paths") + i * len(_QUANTITIES)) for i in range(channels)]
        self._row = "%.9f,%s," + "%.*f," * (channels * len(_QUANTITIES) + 1) + "%s\n"

    def write(self, snapshots: Snapshots) -> None:
        dates = [text or "" for text in utc_texts(snapshots.utc_ns, len(snapshots))]
        flags = ["|".join(names) for names in flag_lists(snapshots.flags)]
        numbers = with_decimals(_numbers(snapshots))
        for index in self._counts:
            numbers[index] = [0] * len(snapshots)
        self._append(self._row, [snapshots.time_s.tolist(), dates, *numbers, flags])


class PathsCsv(TableFile):
    """Writes ``paths.csv`` batch by batch. Snapshots count from 0, as the rows of ``snapshots.csv``."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, PATH_COLUMNS)
        self._snapshots = 0

    def write(self, snapshots: Snapshots) -> None:
        row, channel, path = np.nonzero(~np.isnan(snapshots.delay_ns.swapaxes(0, 1)))
        values = with_decimals([getattr(snapshots, name)[channel, row, path] for name in PATH_COLUMNS[2:]])
        self._append("%d,%d,%.*f,%.*f,%.*f\n", [(row + self._snapshots).tolist(), channel.tolist(), *values])
        self._snapshots += len(snapshots)
