"""Where every command's result goes: stdout, and a folder.

Files appear only when a run has succeeded, so a failed run leaves earlier ones as they were.
"""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder_apps.terminal import TextTable, print_table, say

EXIT_BAD_INPUT = 2
_MAX_HEADER_BYTES = 4096


def print_json(result: Mapping[str, Any], heard: Iterable[Caution] = ()) -> None:
    """The whole of stdout under ``--json``. A result without cautions of its own gets those ``heard``."""
    from skysounder.writing import to_json  # NumPy is too slow to load for --help

    print(to_json({**result, "cautions": result.get("cautions", list(heard))}))


def print_study(lines: list[str], tables: Iterable[TextTable], out: Path | None) -> None:
    """A result for people: its sentences, its tables, and where its files are."""
    for line in lines:
        say(line)
    for header, rows in tables:
        if rows:
            say()
            print_table(header, rows)
    if out:
        say()
        say(f"report: {out / 'report.html'}" if (out / "report.html").exists() else f"written to {out}")


def is_foreign(path: Path, column: str) -> bool:
    """Whether a user's own file has the name of a table of ours, which always has ``column``."""
    if not path.is_file():
        return path.exists()
    with path.open("rb") as file:
        return column.encode() not in file.readline(_MAX_HEADER_BYTES)


def _kind_of(summary: Path) -> str | None:
    try:
        return str(json.loads(summary.read_bytes())["format"]).partition("/")[0]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return None


@contextmanager
def staged(out: Path, *, outdates: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into ``out`` if the block ends without an error.

    ``outdates`` names files of an earlier run that would contradict this one; they go unless rewritten.
    Anything else in ``out`` is left alone.
    """
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: is a file; give a folder to --out")
    is_new = not out.exists()
    out.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".", suffix=".tmp", dir=out))
    try:
        yield scratch
        old, new = (_kind_of(folder / "summary.json") for folder in (out, scratch))
        if old and new and old != new:
            text = f"{out}: replacing another command's results ({old})"
            warn(Caution("results_replaced", text, "give each command its own --out"))
        for name in outdates:
            if not (scratch / name).exists():
                (out / name).unlink(missing_ok=True)
        for file in [path for path in scratch.rglob("*") if path.is_file()]:
            target = out / file.relative_to(scratch)
            target.parent.mkdir(parents=True, exist_ok=True)
            os.replace(file, target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if is_new and not any(out.iterdir()):
            out.rmdir()


@contextmanager
def results_in(out: Path, document: Mapping[str, Any], *, outdates: Iterable[str] = ()) -> Iterator[Path]:
    """`staged`, with ``document`` as the folder's ``summary.json``."""
    from skysounder.writing import write_summary

    with staged(out, outdates=outdates) as folder:
        write_summary(folder, document)
        yield folder
