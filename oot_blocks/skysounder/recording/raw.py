"""Files with no metadata: what their samples are, and whether they are bare samples at all."""

from pathlib import Path

import numpy as np

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.recording.datatypes import parse_datatype
from skysounder.recording.model import META
from skysounder.spelling import option

_RAW_SUFFIXES = {
    **dict.fromkeys((".c64", ".cf32", ".cfile", ".fc32"), "cf32_le"),
    **dict.fromkeys((".ci16", ".cs16", ".sc16"), "ci16_le"),
    **dict.fromkeys((".ci8", ".cs8", ".sc8"), "ci8"),
    ".cu8": "cu8",
}
_COMPRESSED = (".gz", ".xz", ".bz2", ".zip", ".zst", ".tgz", ".7z")
# Their headers would be read as huge samples, and their own datatype and layout ignored.
_CONTAINERS = {
    b"\x93NUMPY": (
        "a NumPy array; save one channel with x.astype('complex64').tofile('x.c64'), or several with "
        "skysounder.recording.CollectionWriter"
    ),
    b"MATLAB ": "a MATLAB file; save bare samples with fwrite, I and Q in turn",
    b"\x89HDF\r\n": "an HDF5 file; export its samples as raw I/Q or SigMF",
    b"RIFF": "a WAV file; strip its header, as in 'sox x.wav -t f32 x.c64'",
    b"RF64": "a WAV file; strip its header, as in 'sox x.wav -t f32 x.c64'",
}


def _looks_like_floats(head: bytes) -> bool:
    """Integers that are read as float32 scatter over every exponent, while a signal keeps to a few."""
    words = np.frombuffer(head[: len(head) // 4 * 4], "<u4")
    exponents = words[words != 0] >> 23 & 0xFF
    return len(exponents) >= 256 and bool(np.mean((exponents > 100) & (exponents < 140)) > 0.95)


def raw_datatype(path: Path, given: str | None) -> str:
    """The datatype of a raw file: the one given, or else the one that its ending stands for."""
    if path.suffix.lower() in _COMPRESSED:
        raise InputError(f"{path}: is compressed; unpack it first")
    with path.open("rb") as file:
        head = file.read(2**16)
    for magic, what in _CONTAINERS.items():
        if head.startswith(magic):
            raise InputError(f"{path}: is {what}")
    name = given or _RAW_SUFFIXES.get(path.suffix.lower())
    if name is None:
        flags = f"{option('--rate', 'HZ')} {option('--datatype', 'cf32_le')}"
        raise InputError(f"{path}: has no {META} file beside it; for raw I/Q give {flags}")
    if parse_datatype(name, path).is_integer and _looks_like_floats(head):
        warn(
            Caution(
                "datatype_doubtful",
                f"{path}: is read as {name}, but its bytes look like floats",
                f"try {option('--datatype', 'cf32_le')}",
            )
        )
    return name
