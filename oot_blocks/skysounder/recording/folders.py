"""A folder on disk or inside an archive, and the guard that keeps a file's names from leaving it."""

import io
import os
import posixpath
import re
import tarfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from skysounder.errors import InputError
from skysounder.recording.inflating import Deflated, InflatedFile
from skysounder.recording.limits import MAX_ARCHIVE_HEADER_BYTES, MAX_ARCHIVE_MEMBERS, MAX_METADATA_BYTES


@dataclass(frozen=True)
class Blob:
    """A file's bytes: all of ``path``, or the part of an archive that holds them.

    With ``deflated``, the offset and the size count in that stream once it is unpacked.
    """

    path: Path
    offset: int
    size: int
    label: str
    deflated: Deflated | None = None

    @classmethod
    def of_file(cls, path: Path) -> "Blob":
        if not path.is_file():
            raise InputError(f"{path}: is not an ordinary file; give a recording on disk")
        return cls(path, 0, path.stat().st_size, str(path))

    def part(self, start: int, size: int | None = None) -> "Blob":
        """``size`` bytes from ``start``, or as many as there are."""
        start = min(start, self.size)
        present = self.size - start if size is None else min(size, self.size - start)
        return replace(self, offset=self.offset + start, size=present)

    def open(self) -> io.RawIOBase:
        """The file in which ``offset`` counts."""
        return io.FileIO(self.path) if self.deflated is None else InflatedFile(self.deflated)

    def read(self, start: int, size: int) -> bytes:
        """The content of `part`."""
        part = self.part(start, size)
        with self.open() as file:
            file.seek(part.offset)
            return file.read(part.size) or b""

    def metadata_bytes(self) -> bytes:
        with self.path.open("rb") as file:
            # A running writer may have replaced the file since its size was taken.
            size = self.size if self.offset else os.fstat(file.fileno()).st_size
            if size > MAX_METADATA_BYTES:
                raise InputError(
                    f"{self.label}: {size / 2**20:.0f} MiB of metadata is over the limit of "
                    f"{MAX_METADATA_BYTES // 2**20} MiB; remove annotations or split the recording"
                )
            file.seek(self.offset)
            return file.read(size)


class Folder(Protocol):
    def find(self, name: str, named_by: str) -> Blob | None:
        """The file at a relative path that the file ``named_by`` gave, if it is there."""


def _outside(name: str, named_by: object) -> InputError:
    return InputError(
        f"{named_by}: the name {name!r:.80} leads outside the recording's folder; "
        "keep all its files in one folder, without links"
    )


def check_relative(name: str, named_by: object) -> str:
    """``name`` as a plain relative path, on any operating system."""
    parts = re.split(r"[/\\]", name)
    if not parts[0] or ".." in parts or re.match(r"[A-Za-z]:[/\\]", name) or "\0" in name:
        raise _outside(name, named_by)
    return posixpath.normpath(name)


@dataclass(frozen=True)
class DiskFolder:
    root: Path

    def find(self, name: str, named_by: str) -> Blob | None:
        path = self.root / check_relative(name, named_by)
        if not os.path.lexists(path):
            return None
        if not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(self.root)):
            raise _outside(name, named_by)
        return Blob.of_file(path)


class _HeaderReader(io.FileIO):
    """Keeps `tarfile` from allocating whatever size a damaged header claims."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is None or not 0 <= size <= MAX_ARCHIVE_HEADER_BYTES:
            raise tarfile.TarError("a header is too long")
        return super().read(size)


class Archive:
    """An uncompressed tar file. Its members are read in place, so nothing is ever unpacked."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.members: dict[str, Blob] = {}
        self.cut_short = False
        size = Blob.of_file(path).size
        with _HeaderReader(path) as file:
            try:
                with tarfile.open(fileobj=file, mode="r:") as tar:
                    for count, member in enumerate(tar):
                        self._add(member, count, size)
                        if self.cut_short:
                            break
            except InputError:
                raise
            except (
                tarfile.TarError,
                ValueError,
                OverflowError,
                IndexError,
                RecursionError,
                OSError,
            ) as error:
                if not (self.members and str(error) == "unexpected end of data"):
                    raise InputError(
                        f"{path}: is not a readable, uncompressed SigMF archive ({error!s:.60}); "
                        "copy it again, or unpack it and give the .sigmf-meta file"
                    ) from None

    def _add(self, member: tarfile.TarInfo, count: int, archive_size: int) -> None:
        if count >= MAX_ARCHIVE_MEMBERS:
            raise InputError(
                f"{self.path}: has more than {MAX_ARCHIVE_MEMBERS} members; unpack it and give one recording"
            )
        name = check_relative(member.name or ".", self.path)
        if member.isdir():
            return
        if not member.isreg() or member.issparse() or member.size < 0:
            raise InputError(
                f"{self.path}: the member {name!r:.80} is a link or a special file; "
                "make the archive from ordinary files"
            )
        present = max(0, min(member.size, archive_size - member.offset_data))
        self.cut_short = present < member.size
        # macOS's tar adds a `._name` beside each file.
        if not posixpath.basename(name).startswith("._"):
            self.members[name] = Blob(self.path, member.offset_data, present, f"{self.path} ({name})")

    def find(self, name: str, named_by: str) -> Blob | None:
        return self.members.get(check_relative(name, named_by))
