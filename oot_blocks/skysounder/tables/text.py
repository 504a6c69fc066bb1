"""Bytes to text, whichever editor, spreadsheet or operating system saved them."""

import codecs
from pathlib import Path

from skysounder.errors import InputError

MAX_TEXT_BYTES = 256 * 2**20
_SAMPLE_BYTES = 4096
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "is a spreadsheet or a zip archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook; save it as CSV",
    b"\x1f\x8b": "is compressed with gzip; unpack it",
}


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE_BYTES].rstrip(b"\0")
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > 0.4 * len(sample) and min(even, odd) < 0.02 * len(sample):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_narrow(data: bytes) -> str:
    try:
        # Not final, so a character that was cut off at the end does not condemn the whole file.
        return codecs.getincrementaldecoder("utf-8")().decode(data, final=False)
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def decode_text(data: bytes, source: object) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252.

    Parameters
    ----------
    data : bytes
        A file's content.
    source : object
        Names the file in messages.

    Returns
    -------
    str
        Every line break is LF. Byte-order marks go, and so does the padding that a power cut leaves.

    Raises
    ------
    InputError
        If the data is a workbook, an archive or otherwise binary.
    """
    for magic, cause in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{source}: {cause}")
    encoding = _wide_encoding(data)
    text = data.decode(encoding, errors="replace") if encoding else _decode_narrow(data)
    text = text.rstrip("\0\x1a")
    sample = text[:_SAMPLE_BYTES]
    if sum(c < " " and c not in "\t\n\r\f" for c in sample) > 0.05 * len(sample):
        raise InputError(f"{source}: holds binary data; give a text file")
    for old, new in (("\ufeff", ""), ("\0", ""), ("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n")):
        text = text.replace(old, new)
    return text


def read_text(path: str | Path, *, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a file, whichever editor, spreadsheet or operating system saved it.

    Parameters
    ----------
    path : str or path
        A file or a pipe.
    max_bytes : int
        The most that is accepted: by default 256 MiB.

    Returns
    -------
    str
        As :func:`decode_text` gives it.

    Raises
    ------
    InputError
        If the file cannot be read, is too large or is not text.
    """
    path = Path(path)
    too_large = InputError(f"{path}: is larger than the limit of {max_bytes / 2**20:g} MiB; split or trim it")
    try:
        if path.stat().st_size > max_bytes:
            raise too_large
        data = bytearray()
        with path.open("rb") as file:
            # A pipe has no size, so the limit also holds while reading.
            while block := file.read(2**20):
                data += block
                if len(data) > max_bytes:
                    raise too_large
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a readable file") from error
    return decode_text(bytes(data), path)
