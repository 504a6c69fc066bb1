"""What a results folder remembers of its inputs, so that they can be found again and seen to be unchanged."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skysounder.errors import InputError
from skysounder.formats import check_format
from skysounder.tables import read_text
from skysounder.writing import write_json

INPUTS_FORMAT = "skysounder-inputs/1"
# Apart from the summary, which people pass on and which therefore names no folder of theirs.
INPUTS_FILE = ".inputs.json"
_BLOCKS, _BLOCK_BYTES = 256, 1 << 14


def mark(path: Path) -> str:
    """A file's size and a hash of up to 4 MiB spread over it. Unlike its time, these survive a copy."""
    size, digest = path.stat().st_size, hashlib.sha256()
    step = max(_BLOCK_BYTES, -(-(size - _BLOCK_BYTES) // (_BLOCKS - 1)))
    with path.open("rb") as file:
        for start in range(0, size, step):
            file.seek(start)
            digest.update(file.read(_BLOCK_BYTES))
    return f"{size} {digest.hexdigest()}"


def write_inputs(folder: Path, run: Mapping[str, Any], files: Iterable[str | Path]) -> None:
    """``run`` holds what is needed to do it again, with absolute paths."""
    marks: dict[str, str] = {}
    for path in dict.fromkeys(Path(file).absolute() for file in files):
        with suppress(OSError):  # the results stand without it
            marks |= {str(path): mark(path)} if path.is_file() else {}
    home = folder.absolute()
    is_scratch = home.name.startswith(".") and home.suffix == ".tmp"
    document = {"format": INPUTS_FORMAT, "folder": home.parent if is_scratch else home, "run": run}
    write_json(folder / INPUTS_FILE, document | {"files": marks})


@dataclass(frozen=True)
class Inputs:
    """``folder`` is where the results were written, and ``now_in`` where the inputs count from today."""

    run: dict[str, Any]
    marks: dict[str, str]
    folder: Path
    now_in: Path

    def find(self, path: str | Path) -> Path:
        """Where a file of the run is today."""
        if self.now_in == self.folder:
            return Path(path)
        return Path(os.path.normpath(self.now_in / os.path.relpath(path, self.folder)))

    def changes(self) -> dict[Path, str]:
        """Each file that ``is missing`` or ``has changed``."""
        found = {}
        for name, seen in self.marks.items():
            if not (path := self.find(name)).is_file():
                found[path] = "is missing"
            elif mark(path) != seen:
                found[path] = "has changed"
        return found


def read_inputs(folder: Path) -> Inputs | None:
    """``None`` for the folder of an earlier release. Inputs that were moved with the results are followed."""
    if not (path := folder / INPUTS_FILE).is_file():
        return None
    text = read_text(path)
    try:
        stored = json.loads(text)
        tag, parts = stored["format"], (dict(stored["run"]), dict(stored["files"]), Path(stored["folder"]))
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{path}: is damaged", remedy="make the results again") from None
    check_format(tag, INPUTS_FORMAT, path)
    choices = Inputs(*parts, folder.absolute()), Inputs(*parts, parts[2])
    return max(choices, key=lambda inputs: sum(inputs.find(name).is_file() for name in inputs.marks))
