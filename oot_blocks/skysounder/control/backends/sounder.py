"""Terragraph channel sounders, through the lab's own commands, because their host software is not public."""

import contextlib
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from skysounder.beams.codebooks import Codebook
from skysounder.beams.sweep import Sweep
from skysounder.beams.sweep_file import KNOWN_COLUMNS, LOSS, POWER, read_sweeps
from skysounder.control.backends.base import (
    SOUNDER_NOISE_DBM,
    Backend,
    NoLinkError,
    Reading,
    level_of,
    timed,
    with_path_loss,
)
from skysounder.errors import DeviceError, InputError
from skysounder.tables import read_table, read_text
from skysounder.utc import format_utc

_POLL_S = 0.1
_GRACE_S = 2.0
_TAIL_BYTES = 2000
_PLACEHOLDER = re.compile(r"\{(csv|tx_beam|rx_beam|python)\}")


class SounderBackend(Backend):
    """Runs argument lists in ``folder``, with no shell, and reads the CSV files that they write.

    It drives Terragraph channel sounders through the lab's own commands, and has not been tried on hardware.
    In an argument ``{csv}`` is the file to write, ``{tx_beam}`` and ``{rx_beam}`` are the pair, and
    ``{python}`` is this interpreter. A command that fails raises `DeviceError`, and a sweep without readings
    `NoLinkError`.

    Parameters
    ----------
    sweep : sequence of str
        The program and arguments that sweep the beams. They need ``{csv}``, unless ``csv`` is given.
    set_beams : sequence of str
        Those that fix a pair. They need ``{tx_beam}`` and ``{rx_beam}``.
    keep : Path
        The folder in which each sweep's file is kept.
    folder : Path
        The commands' working folder.
    measure : sequence of str
        Those that write the fixed pair's level to ``{csv}``. Without them there is no level between sweeps.
    csv : Path, optional
        If the sweep command always writes the same file, that file.
    timeout_s : float
        After this a command is ended, with whatever it started.
    codebook, rx_codebook : Codebook, optional
        The beams' angles, as for `read_sweeps`.
    eirp_dbm : float, optional
        Turns power into path loss, where a file gives none.
    noise_dbm : float
        Turns a sweep's power into SNR.

    Raises
    ------
    InputError
        If a command is empty or lacks a placeholder that it needs.
    """

    name = "sounder"

    def __init__(
        self,
        sweep: Sequence[str],
        set_beams: Sequence[str],
        *,
        keep: Path,
        folder: Path = Path(),
        measure: Sequence[str] = (),
        csv: Path | None = None,
        timeout_s: float = 60.0,
        codebook: Codebook | None = None,
        rx_codebook: Codebook | None = None,
        eirp_dbm: float | None = None,
        noise_dbm: float = SOUNDER_NOISE_DBM,
    ) -> None:
        super().__init__(noise_dbm=noise_dbm)
        self._commands = {"sweep": sweep, "set_beams": set_beams, "measure": measure}
        needs = {"sweep": () if csv else ("csv",), "set_beams": ("tx_beam", "rx_beam"), "measure": ("csv",)}
        for job, words in self._commands.items():
            missing = set(needs[job]) - set(_PLACEHOLDER.findall(" ".join(words)))
            if (job != "measure" or words) and (missing or not words):
                lack = f"has no {{{min(missing)}}}" if missing else "is empty"
                raise InputError(f"the sounder's {job} command {lack}; add it to the argument list")
        self._keep, self._folder, self._csv = keep.resolve(), folder, csv
        self._timeout_s, self._eirp_dbm = timeout_s, eirp_dbm
        self._codebook, self._rx_codebook = codebook, rx_codebook
        self._pair = {"tx_beam": 0, "rx_beam": 0}

    def sweep(self) -> Sweep:
        self._keep.mkdir(parents=True, exist_ok=True)
        before, started_ns = _stamp(self._csv), time.time_ns()
        path = self._keep / f"sweep-{re.sub('[-:]', '', format_utc(started_ns))}.csv"
        self._run("sweep", path)
        ended_ns = time.time_ns()
        if self._csv is not None:
            if _stamp(self._csv) in (None, before):
                raise DeviceError(f"{self._csv}: the sweep command did not write it; check the csv setting")
            shutil.copyfile(self._csv, path)
        return timed(self._read("sweep", path), started_ns, ended_ns, source=path)

    def set_beams(self, tx_beam: int, rx_beam: int) -> None:
        self._pair = {"tx_beam": tx_beam, "rx_beam": rx_beam}
        self._run("set_beams", None)

    def measure(self) -> Reading | None:
        if not self._commands["measure"]:
            return None
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch) / "measure.csv"
            self._run("measure", path)
            try:
                heard = self._read("measure", path)
            except NoLinkError:
                return Reading(None, None)
        if self.latency_s:  # the last pair that was set may not be in use yet
            return level_of(heard, heard.tx_beam[-1], heard.rx_beam[-1])
        return level_of(heard, **self._pair)

    def _read(self, job: str, path: Path) -> Sweep:
        if not path.is_file():
            raise DeviceError(f"the sounder's {job} command wrote no file; make it write to {{csv}}")
        if _has_no_readings(path):
            raise NoLinkError("the sounder decoded no pair; check that the radios face each other")
        sweep = read_sweeps(path, codebook=self._codebook, rx_codebook=self._rx_codebook)[-1]
        return with_path_loss(sweep, self._eirp_dbm)

    def _run(self, job: str, csv: Path | None) -> None:
        values = {**self._pair, "csv": csv or "", "python": sys.executable}
        words = [_PLACEHOLDER.sub(lambda found: str(values[found[1]]), word) for word in self._commands[job]]
        # A file, not a pipe: a talkative command cannot fill memory, nor a child that outlives it block us.
        with tempfile.TemporaryFile() as output:
            try:
                process = subprocess.Popen(
                    words,
                    cwd=self._folder,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    start_new_session=True,
                )
            except (OSError, ValueError) as error:
                raise DeviceError(
                    f"{words[0]}: the sounder's {job} command cannot start "
                    f"({getattr(error, 'strerror', error)}); give the program and each argument as list items"
                ) from None
            self._await(job, process)
            if process.returncode:
                output.seek(max(output.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
                said = (output.read().decode(errors="replace").strip().splitlines() or ["no message"])[-1]
                raise DeviceError(
                    f"the sounder's {job} command exited with {process.returncode} ({said:.200}); "
                    "try it by hand"
                )

    def _await(self, job: str, process: "subprocess.Popen[bytes]") -> None:
        for _ in range(math.ceil(self._timeout_s / _POLL_S)):
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_POLL_S)
                return
            # Setting the beams is left to finish, so that the two ends are not left half changed.
            if self.cancelled.is_set() and job != "set_beams":
                break
        _end(process)
        raise DeviceError(
            f"the sounder's {job} command did not finish in {self._timeout_s:g} s; "
            "check the radios, or raise timeout_s"
        )


def _has_no_readings(path: Path) -> bool:
    """A header alone, or rows whose levels are all blank."""
    if len(read_text(path).strip().splitlines()) == 1:
        return True
    table = read_table(path, expect=KNOWN_COLUMNS)
    return table.has(*POWER, *LOSS) and not (table.filled(*POWER) or table.filled(*LOSS))


def _stamp(path: Path | None) -> tuple[int, int] | None:
    return (path.stat().st_mtime_ns, path.stat().st_size) if path and path.is_file() else None


def _end(process: "subprocess.Popen[bytes]") -> None:
    """End a command and whatever it started: politely first, so that it can release the radios."""
    if os.name == "posix":
        for number in (signal.SIGTERM, signal.SIGKILL):
            with contextlib.suppress(ProcessLookupError, PermissionError, subprocess.TimeoutExpired):
                os.killpg(process.pid, number)
                process.wait(_GRACE_S)
    process.kill()
    process.wait()
