"""Bare samples, of which only the file's name may say anything."""

from skysounder.errors import InputError
from skysounder.recording.folders import Blob
from skysounder.recording.foreign.names import read_name
from skysounder.recording.likely_datatype import SAVE_TEXT_AS_BINARY, TEXT, likely_datatype, probe
from skysounder.recording.model import META
from skysounder.recording.stream import Hints, Located, Stream
from skysounder.spelling import option

_SUFFIXES = {
    **dict.fromkeys((".c64", ".cf32", ".cfile", ".fc32"), "cf32_le"),
    **dict.fromkeys((".ci16", ".cs16", ".sc16"), "ci16_le"),
    **dict.fromkeys((".ci8", ".cs8", ".sc8"), "ci8"),
    ".cu8": "cu8",
}


def _no_datatype(blob: Blob, has_rate: bool) -> InputError:
    likely = likely_datatype(probe(blob))
    if likely == TEXT:
        return InputError(f"{blob.path}: is text, not binary samples; {SAVE_TEXT_AS_BINARY}")
    rate = "" if has_rate else f"{option('--rate', 'HZ')} and "
    advice = f"{likely}, which its bytes look like" if likely else "cf32_le, or whichever type it has"
    return InputError(
        f"{blob.path}: has no header, and no {META} file beside it; "
        f"for raw I/Q give {rate}{option('--datatype', advice)}"
    )


def open_raw(blob: Blob, hints: Hints) -> Located:
    """The datatype is the one given, or else the one that the name stands for."""
    named = read_name(blob.path)
    datatype = hints.datatype or _SUFFIXES.get(blob.path.suffix.lower()) or named.datatype
    if datatype is None:
        raise _no_datatype(blob, bool(hints.sample_rate_hz or named.sample_rate_hz))
    captures = named.captures(blob.path, hints.zone)
    return Located(blob.path, [Stream.of(blob, datatype, named.sample_rate_hz, captures=captures)])
