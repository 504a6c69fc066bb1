"""The folder that is being filled: its room, its recordings, and its coming to be whole or not at all."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from skysounder.cautions import Caution
from skysounder.errors import InputError
from skysounder.export.dataset.allowed import Disguise, open_fields, own_credit
from skysounder.export.dataset.credit import Credit
from skysounder.export.dataset.recordings import write_recording
from skysounder.recording import Recording
from skysounder.recording.room import free_bytes, nearest_existing
from skysounder.writing import naming

HASHES_FILE = "SHA256SUMS"
# For the metadata and the results.
_SPARE_SHARE, _SPARE_BYTES = 0.01, 16 << 20


def refuse_unless_empty(out: Path) -> None:
    if os.path.lexists(out) and not (out.is_dir() and not any(out.iterdir())):
        cause = "is not an empty folder, and a data set is never replaced, since it holds recordings"
        raise InputError(f"{out}: {cause}", remedy="give another --out, or remove it")


@contextmanager
def filling(out: Path, size_bytes: int) -> Iterator[Path]:
    """Yield a scratch folder whose content becomes that of ``out``. A failure leaves nothing."""
    needed, free = size_bytes * (1 + _SPARE_SHARE) + _SPARE_BYTES, free_bytes(out)
    if needed > free:
        cause = f"the data set needs {needed / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free"
        raise InputError(f"{out}: {cause}", remedy="make room, or give an --out on another disk")
    home, existing = Path(os.path.realpath(out)), nearest_existing(out)
    ours: list[Path] = []
    try:
        with naming(out):
            home.mkdir(parents=True, exist_ok=True)
            ours.append(scratch := Path(tempfile.mkdtemp(prefix=".skysounder-", suffix=".tmp", dir=home)))
            yield scratch
            if list(home.iterdir()) != [scratch]:
                refuse_unless_empty(out)
            for entry in list(scratch.iterdir()):
                ours.append(entry.rename(home / entry.name))
            scratch.rmdir()
    except BaseException:
        for path in ours:
            shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink(missing_ok=True)
        for folder in (home, *home.parents)[: len(home.parts) - len(existing.parts)]:
            with suppress(OSError):
                folder.rmdir()
        raise


def write_hashes(folder: Path) -> None:
    """Of what is on the disk, as ``sha256sum -c`` reads them."""
    lines = []
    for path in sorted(filter(Path.is_file, folder.rglob("*"))):
        digest = hashlib.sha256()
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                digest.update(block)
        lines.append(f"{digest.hexdigest()}  {path.relative_to(folder).as_posix()}\n")
    (folder / HASHES_FILE).write_bytes("".join(lines).encode())


class Shelf:
    """Puts files into ``root``, each only once. Its paths count from there."""

    def __init__(self, root: Path, credit: Credit, *, hide_place: bool) -> None:
        self.root, self.disguise = root, Disguise() if hide_place else None
        self.kept: dict[Hashable, Path] = {}
        self.cautions: list[Caution] = []
        self._credit = credit

    def new(self, key: Hashable, name: str) -> Path:
        """Where to write ``name``, which `kept` then has under ``key``."""
        self.kept[key] = Path(name)
        (self.root / name).parent.mkdir(exist_ok=True)
        return self.root / name

    def recording(self, name: str, recording: Recording, later_s: int = 0) -> Path:
        if (key := (id(recording), later_s)) not in self.kept:
            hidden, stated = self.disguise, self._credit.sigmf
            fields = stated | (hidden.fields(recording) if hidden else open_fields(recording))
            notes = hidden.annotations(recording.annotations) if hidden else recording.annotations
            if own := [value for field, value in own_credit(recording).items() if stated.get(field) != value]:
                fate = "is dropped with the place" if hidden else "its copy keeps"
                text = f"{recording.path}: has its own credit ({', '.join(own):.200}), which {fate}"
                remedy = "check that you may publish it, and give that credit"
                self.cautions.append(Caution("others_recording", text, remedy))
            path = write_recording(self.new(key, name), recording, fields, notes, later_s)
            self.kept[key] = path.relative_to(self.root)
        return self.kept[key]
