"""``windows.csv`` and ``summary.json``, as ``analyze``, ``capture`` and the blocks all write them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from skysounder import __version__
from skysounder.analysis.judging import Origin, judge
from skysounder.dsp import Settings, Summary, Windows, flag_names
from skysounder.utc import format_utc
from skysounder.writing import CSV_DECIMALS, CSV_SIGNIFICANT_DIGITS, naming, plain

__all__ = ["SUMMARY_FORMAT", "WindowsCsv", "summary_document", "window_columns", "window_rows"]

SUMMARY_FORMAT = "skysounder-summary/1"
_TEXT_COLUMNS = ("time_utc", "flags")
_Table = TypeVar("_Table", bound="TableFile")


def _quantities(calibrated: bool) -> list[str]:
    return ["rss_dbfs", *(["rss_dbm"] if calibrated else []), "k_db", "snr_db", "tone_hz"]


def window_columns(channels: int, calibrated: bool = False) -> list[str]:
    """The header of ``windows.csv``.

    Parameters
    ----------
    channels : int
        Each gets ``rss_dbfs``, ``k_db``, ``snr_db`` and ``tone_hz``, with its number: ``k_db_0``.
    calibrated : bool
        Each also gets ``rss_dbm``.

    Returns
    -------
    list of str
        ``sample_start``, ``time_s`` and ``time_utc``, each channel's names, and then ``xpd_db``, ``rho`` and
        ``flags``.
    """
    per_channel = (f"{name}_{i}" for i in range(channels) for name in _quantities(calibrated))
    return ["sample_start", "time_s", "time_utc", *per_channel, "xpd_db", "rho", "flags"]


def utc_texts(utc_ns: np.ndarray | None, count: int) -> list[Any]:
    """The column ``time_utc``."""
    if utc_ns is None:
        return [None] * count
    if count == 1:  # as on a live stream, where NumPy's way is slow
        return [format_utc(utc_ns[0])]
    return list(
        np.datetime_as_string(((utc_ns + 500) // 1000).astype("datetime64[us]"), timezone="UTC").tolist()
    )


def flag_lists(flags: np.ndarray) -> list[list[str]]:
    """The column ``flags``, from each channel's bits."""
    return [flag_names(bits) if bits else [] for bits in np.bitwise_or.reduce(flags, axis=0).tolist()]


def with_decimals(columns: Sequence[np.ndarray]) -> list[list[Any]]:
    """For ``%.*f``: each column's decimals, worked out in bulk, and then its numbers."""
    numbers = np.array(columns, np.float64)
    exponent = np.floor(np.log10(np.where(np.isfinite(numbers) & (numbers != 0), np.abs(numbers), 1)))
    decimals = np.maximum(CSV_DECIMALS, CSV_SIGNIFICANT_DIGITS - 1 - exponent).astype(int)
    return [cells for pair in zip(decimals.tolist(), numbers.tolist(), strict=True) for cells in pair]


def _columns(windows: Windows) -> dict[str, Any]:
    channels, calibrated = len(windows.rss_dbfs), windows.rss_dbm is not None
    times = utc_texts(windows.utc_ns, len(windows))
    values = [windows.sample_start, windows.time_s, times]
    values += [getattr(windows, name)[i] for i in range(channels) for name in _quantities(calibrated)]
    values += [windows.xpd_db, windows.rho, flag_lists(windows.flags)]
    return dict(zip(window_columns(channels, calibrated), values, strict=True))


def window_rows(windows: Windows) -> list[dict[str, Any]]:
    """One mapping per window, under the names of ``windows.csv``.

    Parameters
    ----------
    windows : Windows
        As ``Sounder.push`` gives them.

    Returns
    -------
    list of dict
        Numbers are Python's, with NaN where unknown. ``flags`` is a list of the names raised on any channel,
        and ``time_utc`` text or ``None``.
    """
    columns = _columns(windows)
    lists = (column if name in _TEXT_COLUMNS else column.tolist() for name, column in columns.items())
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


class TableFile:
    """A CSV file that grows by many rows at a time. Also a context manager, which closes it."""

    def __init__(self, path: Path | str, names: Sequence[str]) -> None:
        self._path = Path(path)
        self._file = self._path.open("w", encoding="utf-8", newline="")
        self._file.write(",".join(names) + "\n")

    def _append(self, row: str, columns: Sequence[Sequence[Any]]) -> None:
        # One % per row: cell by cell, this would outweigh the DSP.
        with naming(self._path):
            self._file.write(
                "".join([row % cells for cells in zip(*columns, strict=True)]).replace("nan", "")
            )

    def flush(self) -> None:
        """Hand what is buffered to the operating system."""
        with naming(self._path):
            self._file.flush()

    def close(self) -> None:
        """Finish the file."""
        with naming(self._path):
            self._file.close()

    def __enter__(self: _Table) -> _Table:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class WindowsCsv(TableFile):
    """Writes ``windows.csv`` row by row. Also a context manager, which closes the file.

    Parameters
    ----------
    path : path
        Any file there is replaced.
    channels : int
        How many the windows will have.
    calibrated : bool
        Whether they will have ``rss_dbm``.
    """

    def __init__(self, path: Path | str, channels: int, calibrated: bool = False) -> None:
        names = window_columns(channels, calibrated)
        self._row = "%d,%.9f,%s," + "%.*f," * (len(names) - 4) + "%s\n"
        super().__init__(path, names)

    def write(self, windows: Windows) -> None:
        """Append a row for each window. An unknown value is an empty cell, and ``|`` separates the flags.

        Parameters
        ----------
        windows : Windows
            With the channels and the calibration that the file was opened for.
        """
        if not len(windows):
            return
        start, time_s, time_utc, *measured, flags = _columns(windows).values()
        cells = [start.tolist(), time_s.tolist(), [text or "" for text in time_utc], *with_decimals(measured)]
        cells.append(["|".join(names) for names in flags])
        self._append(self._row, cells)


def as_columns(channel: Mapping[str, Any]) -> dict[str, Any]:
    """A channel's summary for a table, in which each interval takes two columns."""
    columns: dict[str, Any] = {}
    for name, value in channel.items():
        if name.endswith("_interval_db"):
            low, high = (name.replace("interval", end) for end in ("low", "high"))
            columns[low], columns[high] = value or (None, None)
        else:
            columns[name] = value
    return columns


def summary_document(summary: Summary, settings: Settings, **extra: Any) -> dict[str, Any]:
    """The content of ``summary.json``.

    Parameters
    ----------
    summary : Summary
        From ``Sounder.summary``.
    settings : Settings
        Those that it was measured with.
    **extra
        Facts about the source, each a further key. Unless they include ``cautions``, those are the ones that
        follow from the summary alone.

    Returns
    -------
    dict
        In JSON's own types: ``format``, ``skysounder_version``, ``start_utc`` as text or ``None``, the
        summary's other fields, ``settings`` and the extra keys.
    """
    if "cautions" not in extra:
        extra["cautions"] = judge(summary, settings.window, Origin())
    values = asdict(summary)
    start_ns = values.pop("start_utc_ns")
    return plain(
        {
            "format": SUMMARY_FORMAT,
            "skysounder_version": __version__,
            "start_utc": None if start_ns is None else format_utc(start_ns),
            **values,
            "settings": settings,
            **extra,
        }
    )
