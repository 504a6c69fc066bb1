"""Results of earlier runs, valid while the settings, the files that were read and our code are unchanged."""

import functools
import hashlib
import json
import re
import types
import typing
from collections.abc import Iterable
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any, TypeVar

from skysounder.formats import check_format
from skysounder.writing import to_json, write_atomically

CACHE_FORMAT = "skysounder-campaign-cache/1"
MAX_ENTRY_BYTES = 256 << 20

_HASHED_BYTES = 1 << 20
_ENTRY_NAME = re.compile(r"[0-9a-f]{32}\.json")

Record = TypeVar("Record")


@functools.cache
def code_digest() -> str:
    """A hash of the whole library. Two installs from git can share a version number."""
    package = Path(__file__).resolve().parent.parent
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update(f"{name}\0{(package / name).read_text(encoding='utf-8')}\0".encode())
    return digest.hexdigest()


def fingerprint(path: Path) -> str:
    """A small file's content; a large file's size, time of change and first megabyte."""
    status = path.stat()
    with path.open("rb") as file:
        head = hashlib.sha256(file.read(_HASHED_BYTES)).hexdigest()
    return head if status.st_size <= _HASHED_BYTES else f"{head} {status.st_size} {status.st_mtime_ns}"


class Cache:
    """One JSON file per request in ``folder``. A damaged or outdated entry counts as absent.

    ``settings`` is whatever else than the request the results depend on.
    """

    def __init__(self, folder: Path, settings: object = None) -> None:
        self._folder, self._settings = folder, settings

    def _path(self, request: object) -> Path:
        key = hashlib.sha256((code_digest() + to_json([self._settings, request])).encode()).hexdigest()
        return self._folder / f"{key[:32]}.json"

    def load(self, request: object, kind: type[Record]) -> Record | None:
        """The dataclass that was stored for ``request``."""
        path = self._path(request)
        try:
            if path.stat().st_size > MAX_ENTRY_BYTES:
                return None
            entry = json.loads(path.read_bytes())
            check_format(entry["format"], CACHE_FORMAT, path)
            if any(fingerprint(Path(name)) != seen for name, seen in entry["inputs"].items()):
                return None
            return _restore(kind, entry["result"])
        except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
            return None

    def store(self, request: object, inputs: dict[str, str], result: Any) -> None:
        """Keep a dataclass. ``inputs`` maps each file to its fingerprint from before it was read."""
        self._folder.mkdir(parents=True, exist_ok=True)
        entry = {"format": CACHE_FORMAT, "inputs": inputs, "result": result}
        # Not strict JSON: a Rayleigh hover's K of minus infinity must come back as it was.
        write_atomically(self._path(request), json.dumps(entry, default=_as_json))

    def keep_only(self, requests: Iterable[object]) -> None:
        """Remove the entries of every other request."""
        wanted = {self._path(request) for request in requests}
        for path in self._folder.glob("*.json"):
            if _ENTRY_NAME.fullmatch(path.name) and path not in wanted:
                path.unlink(missing_ok=True)


def _as_json(value: Any) -> Any:
    return vars(value) if is_dataclass(value) else value.tolist()


_field_types = functools.cache(typing.get_type_hints)


def _restore(kind: Any, value: Any) -> Any:
    """Rebuild dataclasses, tuples and lists from JSON, following their annotations."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if value is None:
        return None
    if origin in (types.UnionType, typing.Union):
        return _restore(parts[0], value)
    if origin in (list, tuple):
        return origin(value if parts[0] is float else (_restore(parts[0], item) for item in value))
    if isinstance(kind, type) and is_dataclass(kind):
        hints = _field_types(kind)
        return kind(**{name: _restore(hints[name], item) for name, item in value.items()})
    return value
