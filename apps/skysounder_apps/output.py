"""Where every command's result goes: stdout, and a folder.

Files appear only when a run has succeeded, so a failed run leaves earlier ones as they were. A command
replaces only its own results, and never writes to a folder that another run is using.
"""

import csv
import errno
import json
import os
import re
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder_apps.terminal import TextTable, emit, print_table, say

EXIT_BAD_INPUT = 2
# A report lists its files, so that the next run removes those and none of the user's own.
LISTINGS = {"figure": "figures/figures.csv", "table": "tables/tables.csv"}
_MAX_HEADER_BYTES = 4096
_SUMMARY = "summary.json"
# The commands that write a summary, each with the table that it always writes beside it.
_TABLES = {
    "analyze": ["windows.csv"],
    "campaign": ["hovers.csv"],
    "multipath": ["snapshots.csv", "paths.csv"],
    "pathloss": ["points.csv"],
    "plan": ["budget.csv"],
    "survey": ["points.csv"],
    **{name: [] for name in ("chamber", "hover-loss", "outage", "select")},
}
_COMMAND_OF_FORMAT = {
    "summary": "analyze",
    "campaign-summary": "campaign",
    "plan-summary": "plan",
    "selection": "select",
}
# What a run that failed leaves on purpose, without a summary.
_OF_FAILED_RUNS = ("refused-clock.png",)
_SCRATCH_PREFIX = ".skysounder-"
# Version 1.0 gave its scratch folders no prefix, so only their content tells them from a user's.
_UNMARKED_SCRATCH = re.compile(r"\.[a-z0-9_]{8}\.tmp")
_IN_SCRATCH = re.compile(r"(windows\.csv|hovers\.csv|summary\.json|report\.html|figures)(\.tmp)?")
_OUT_OF_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)

_command: ContextVar[str | None] = ContextVar("command", default=None)


def print_json(result: Mapping[str, Any], heard: Iterable[Caution] = ()) -> None:
    """The whole of stdout under ``--json``. A result without cautions of its own gets those ``heard``."""
    from skysounder.writing import to_json  # NumPy is too slow to load for --help

    emit(to_json({**result, "cautions": result.get("cautions", list(heard))}))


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


def summary_in(folder: Path) -> dict[str, Any]:
    """A folder's ``summary.json``, or nothing if it has none of ours."""
    try:
        summary = json.loads((folder / _SUMMARY).read_bytes())
        return summary if summary["format"].startswith("skysounder-") else {}
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return {}


def earlier_report(out: Path, unlisted: Iterable[str] = ()) -> list[str]:
    """The files of the last report, which would contradict a new run.

    ``unlisted`` names the figures that the command wrote in version 1.0, without listing them.
    """
    names = ["report.html"]
    if not (out / LISTINGS["figure"]).exists():
        names += [f"figures/{name}.{end}" for name in unlisted for end in ("csv", "pdf", "png")]
    for kind, name in LISTINGS.items():
        listing = out / name
        with suppress(OSError, csv.Error, KeyError):
            rows = csv.DictReader(listing.read_text("utf-8", errors="replace").splitlines(keepends=True))
            # Version 1.0 listed no formats.
            ours = {
                f"{r[kind]}.{end}" for r in rows for end in (r.get("formats") or "csv|pdf|png").split("|")
            }
            found = [file for file in listing.parent.iterdir() if file.name in ours]
            names += [name, *(file.relative_to(out).as_posix() for file in found)]
    return names


def _maker(folder: Path) -> str | None:
    """The command whose results are in ``folder``."""
    if (folder / "demo.json").is_file():
        return "demo"
    if summary := summary_in(folder):
        kind = summary["format"].removeprefix("skysounder-").partition("/")[0]
        return "capture" if "capture" in summary else _COMMAND_OF_FORMAT.get(kind, kind)
    return "simulate" if (folder / "truth.json").is_file() and not (folder / _SUMMARY).exists() else None


def _refuse_to_replace(out: Path, names: Iterable[str | Path], command: str | None) -> None:
    """Refuse if one of these files exists, and ``command`` did not write it."""
    found = next((out / name for name in names if os.path.lexists(out / name)), None)
    # A controller's results are its tables, and other commands have always been able to write beside them.
    if found and (maker := _maker(out)) != "controller" and (maker is None or maker != command):
        whose = "is not from an earlier run of this command"
        if maker not in (None, "simulate"):
            whose = f"is a result of 'skysounder {maker}'"
        raise InputError(
            f"{found}: {whose}, and the results would replace it",
            remedy=f"give another folder to --out, such as {out / (command or 'results')}",
        )


def holds_other_results(out: Path, command: str) -> bool:
    """Whether a summary, a report or figures in ``out`` are not those of ``command``."""
    return (
        any(os.path.lexists(out / name) for name in (_SUMMARY, "report.html", "figures"))
        and _maker(out) != command
    )


def refuse_foreign_results(out: Path, command: str | None) -> None:
    """Before the work: refuse a folder in which ``command`` would replace what is not its own."""
    if command in _TABLES:
        _refuse_to_replace(out, [_SUMMARY, *_TABLES[command], "report.html"], command)


def _is_scratch(path: Path) -> bool:
    if path.is_symlink() or not path.is_dir():
        return False
    return path.name.startswith(_SCRATCH_PREFIX) or bool(
        _UNMARKED_SCRATCH.fullmatch(path.name) and all(_IN_SCRATCH.fullmatch(p.name) for p in path.iterdir())
    )


@contextmanager
def _held(out: Path) -> Iterator[None]:
    """Hold ``out``, and clear away the scratch folders of runs that were killed."""
    from skysounder.recording.locking import holding  # NumPy is too slow to load for --help

    with holding(out, shares=True) as is_alone:
        with suppress(OSError):
            for scratch in filter(_is_scratch, list(out.glob(".*.tmp")) if is_alone else []):
                shutil.rmtree(scratch, ignore_errors=True)
        yield


def _clear_batch(out: Path) -> None:
    """A batch has a folder for each recording, and the one that was cut off may never be run again."""
    for folder in {scratch.parent for scratch in out.glob(f"*/{_SCRATCH_PREFIX}*.tmp")}:
        with suppress(InputError, OSError), _held(folder):
            pass


@contextmanager
def claimed(command: str, out: str | Path | None) -> Iterator[None]:
    """Around a whole command: refuse at once an ``--out`` that it must not use, and keep others out of it."""
    with ExitStack() as stack:
        if out is not None and (command in _TABLES or command == "simulate"):
            stack.enter_context(_held(Path(out)))
            stack.callback(_command.reset, _command.set(command))
            if command == "analyze":  # a batch's summaries lie one level down, so `staged` checks them
                _clear_batch(Path(out))
            else:
                refuse_foreign_results(Path(out), command)
        elif out is not None and command not in ("capture", "controller", "preflight"):  # these see to it
            from skysounder.recording.locking import refuse_if_in_use

            is_file = command in ("bundle", "calibrate", "log") and not Path(out).is_dir()
            refuse_if_in_use(Path(out).parent if is_file else Path(out))
        yield


def _name_the_result(error: OSError, scratch: Path, out: Path) -> None:
    """Have a failed write name the file that the user expects, and not its scratch copy."""
    with suppress(OSError, ValueError, TypeError):
        if error.filename is None and error.errno in _OUT_OF_ROOM:
            files = [path for path in scratch.rglob("*") if path.is_file()]
            error.filename = max(files, key=lambda path: path.stat().st_mtime_ns, default=scratch)
        error.filename = str(out / Path(error.filename).absolute().relative_to(scratch.absolute()))


@contextmanager
def _removed_if_killed(scratch: Path) -> Iterator[None]:
    """``kill`` and a closed terminal still end the command at once, but without leaving ``scratch``."""

    def die(number: int, _frame: object) -> None:
        shutil.rmtree(scratch, ignore_errors=True)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    with _on_kill(die):
        yield


def interrupted_if_killed() -> AbstractContextManager[None]:
    """``kill`` and a closed terminal act as Ctrl-C does, for work that clears up after itself."""
    return _on_kill(signal.default_int_handler)


@contextmanager
def _on_kill(handler: Callable[[int, Any], object]) -> Iterator[None]:
    with ExitStack() as stack:
        for name in ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ():
            number = getattr(signal, name, None)
            if number is not None and signal.getsignal(number) == signal.SIG_DFL:
                stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


def _other_input(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    """What the summary ``old`` was made from, if ``new`` is not made from that as well."""

    def of_each(summary: Mapping[str, Any], items: str, key: str) -> list[Any]:
        return [item.get(key) for item in summary.get(items) or () if isinstance(item, dict)]

    def differs(key: str) -> bool:
        return old.get(key) != new.get(key)

    if not (old and new):
        return None
    if differs("format") and old["format"].startswith("skysounder-controller/"):
        return "a controller's run, but not its tables"
    if differs("source"):
        return f"another recording ({old.get('source')})"
    # Recordings in different folders often share a name. Another part of one recording is no news.
    peaks_differ = of_each(old, "channels", "peak_dbfs") != of_each(new, "channels", "peak_dbfs")
    measured_alike = not any(map(differs, ("samples", "settings")))
    if not any(map(differs, ("sample_start", "narrowing"))) and (
        differs("start_utc") or (measured_alike and peaks_differ)
    ):
        return f"another recording of the same name ({old.get('source')})"
    gone = [name for name in of_each(old, "flights", "name") if name not in of_each(new, "flights", "name")]
    return f"flights that this run lacks, such as {gone[0]}" if gone else None


def _move_in(scratch: Path, out: Path, outdates: Iterable[str]) -> None:
    names = [path.relative_to(scratch) for path in scratch.rglob("*") if path.is_file()]
    maker, earlier = _maker(scratch), _maker(out)
    _refuse_to_replace(out, names, maker)
    if other := _other_input(summary_in(out), summary_in(scratch)):
        text = f"{out}: replacing the results of {other}"
        warn(Caution("results_replaced", text, "give each its own --out to keep both"))
    for name in outdates:
        if not (scratch / name).exists() and ((earlier and earlier == maker) or name in _OF_FAILED_RUNS):
            (out / name).unlink(missing_ok=True)
    # What says whose the folder is goes first, so that a run killed here can be run again.
    for file in sorted(names, key=lambda name: (str(name) != "demo.json", str(name) != _SUMMARY)):
        (out / file).parent.mkdir(parents=True, exist_ok=True)
        os.replace(scratch / file, out / file)


@contextmanager
def staged(out: Path, *, outdates: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into ``out`` if the block ends without an error.

    ``outdates`` names files of an earlier run that would contradict this one; they go unless rewritten.
    Anything else in ``out`` is left alone, and a file that the same command did not write is never replaced.
    """
    with _held(out):
        refuse_foreign_results(out, _command.get())
        try:
            scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH_PREFIX, suffix=".tmp", dir=out))
        except OSError as error:
            error.filename = str(out)
            raise
        try:
            with _removed_if_killed(scratch):
                yield scratch
                _move_in(scratch, out, outdates)
        except OSError as error:
            _name_the_result(error, scratch, out)
            raise
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def results_in(out: Path, document: Mapping[str, Any], *, outdates: Iterable[str] = ()) -> Iterator[Path]:
    """`staged`, with ``document`` as the folder's ``summary.json``."""
    from skysounder.writing import write_summary

    with staged(out, outdates=outdates) as folder:
        write_summary(folder, document)
        yield folder
