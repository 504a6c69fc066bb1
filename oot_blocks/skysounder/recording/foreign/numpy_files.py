"""NumPy's ``.npy`` and ``.npz``. Only their headers are parsed, so nothing is ever unpickled."""

import io
import struct
import tokenize
import warnings
import zipfile
import zlib
from dataclasses import replace

import numpy as np
from numpy.lib import format as npy_format

from skysounder.errors import InputError
from skysounder.recording.folders import Blob
from skysounder.recording.foreign.arrays import Array, Values, open_arrays
from skysounder.recording.inflating import Deflated
from skysounder.recording.limits import MAX_ARCHIVE_MEMBERS, MAX_NPY_HEADER_BYTES, MAX_UNPACKED_BYTES
from skysounder.recording.stream import Hints, Located

# Of a zip member's own header: the lengths of its name and of its extra field, which come last.
_LOCAL_HEADER = struct.Struct("<26xHH")
_MAX_DIRECTORY_BYTES = 2**20


def is_npy(head: bytes) -> bool:
    return head.startswith(npy_format.MAGIC_PREFIX)


def is_npz(head: bytes) -> bool:
    return head.startswith(b"PK\3\4") and b".npy" in head


def _header(blob: Blob) -> tuple[tuple[int, ...], np.dtype, int]:
    """The shape with the fastest axis last, the type, and where the values begin."""
    file = io.BytesIO(blob.read(0, MAX_NPY_HEADER_BYTES))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of files from Python 2
            is_first_version = npy_format.read_magic(file) == (1, 0)
            read = npy_format.read_array_header_1_0 if is_first_version else npy_format.read_array_header_2_0
            shape, is_fortran, dtype = read(file)
        if min(shape, default=0) < 0:
            raise ValueError
    except (
        ValueError,
        TypeError,
        LookupError,
        SyntaxError,
        tokenize.TokenError,
        RecursionError,
        MemoryError,
    ):
        raise InputError(
            f"{blob.label}: its NumPy header is cut, damaged or over {MAX_NPY_HEADER_BYTES} bytes; "
            "copy it again"
        ) from None
    return shape[::-1] if is_fortran else shape, dtype, file.tell()


def _component(dtype: np.dtype) -> tuple[np.dtype, bool] | None:
    """The type of an I or a Q, and whether an item holds both. ``None`` for anything but numbers."""
    if dtype.kind == "c":
        return np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}"), True
    if dtype.names and len(dtype.names) == 2:  # as UHD's sc16 is
        i, q = (dtype[name] for name in dtype.names)
        return (i, True) if i == q and i.kind in "iuf" and dtype.itemsize == 2 * i.itemsize else None
    return (dtype, False) if dtype.kind in "iuf" else None


def _check(blob: Blob, crc: int | None) -> None:
    if blob.deflated is None:
        return
    if blob.size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{blob.label}: unpacks to over {MAX_UNPACKED_BYTES // 2**30} GiB; save it without compression"
        )
    if blob.deflated.measured != (blob.size, crc):
        raise InputError(f"{blob.label}: its compressed samples fail their checksum; copy it again")


def _array(name: str, blob: Blob, crc: int | None = None) -> Array | None:
    shape, dtype, start = _header(blob)
    if (found := _component(dtype)) is None:
        return None
    component, is_complex = found

    def fetch() -> list[Values]:
        _check(blob, crc)
        return [Values(blob.part(start), component)]

    return Array(name, shape, component, is_complex, fetch)


def open_npy(blob: Blob, hints: Hints) -> Located:
    if (array := _array("", blob)) is None:
        raise InputError(
            f"{blob.path}: holds no plain numbers, and pickled objects are never loaded; "
            "save the samples alone, as one complex array"
        )
    return open_arrays(blob.path, [array], hints)


class _DirectoryReader(io.FileIO):
    """Keeps `zipfile` from reading a directory of whatever size a damaged file claims."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and size > _MAX_DIRECTORY_BYTES:
            raise zipfile.BadZipFile("its list of members is too long")
        return super().read(size)


def _member(blob: Blob, member: zipfile.ZipInfo) -> Blob:
    label = f"{blob.path} ({member.filename!s:.60})"
    if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{label}: is encrypted or packed in an unusual way; save it with numpy.savez")
    head = blob.read(member.header_offset, _LOCAL_HEADER.size) if member.header_offset >= 0 else b""
    if len(head) < _LOCAL_HEADER.size or not head.startswith(b"PK\3\4"):
        raise InputError(f"{label}: is not where the archive says; copy it again")
    start = member.header_offset + _LOCAL_HEADER.size + sum(_LOCAL_HEADER.unpack(head))
    if member.compress_type == zipfile.ZIP_STORED:
        return replace(blob.part(start, member.file_size), label=label)
    deflated = Deflated(blob.path, start, member.file_size, -zlib.MAX_WBITS)
    return Blob(blob.path, 0, member.file_size, label, deflated)


def open_npz(blob: Blob, hints: Hints, variable: str | None) -> Located:
    try:
        with _DirectoryReader(blob.path) as file, zipfile.ZipFile(file) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError) as error:
        raise InputError(f"{blob.path}: is cut or damaged ({error!s:.60}); copy it again") from None
    if len(members) > MAX_ARCHIVE_MEMBERS:
        raise InputError(f"{blob.path}: has more than {MAX_ARCHIVE_MEMBERS} arrays; save the samples alone")
    arrays = [_array(m.filename.removesuffix(".npy"), _member(blob, m), m.CRC) for m in members]
    return open_arrays(blob.path, [array for array in arrays if array], hints, variable)
