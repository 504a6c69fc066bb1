"""Other programs' recordings. Each reader turns a header into the SigMF metadata that it stands for."""

from pathlib import Path

from skysounder.errors import InputError
from skysounder.recording.folders import Blob
from skysounder.recording.foreign import matlab, meta_sink, numpy_files, raw, sdriq, wav
from skysounder.recording.stream import Hints, Located
from skysounder.spelling import option

_HEAD_BYTES = 256
_COMPRESSED = (".gz", ".xz", ".bz2", ".zip", ".zst", ".tgz", ".7z")
_NAMED = {".wav": "WAV", ".rf64": "RF64", ".npy": "NumPy", ".npz": "NumPy", ".mat": "MATLAB level 5"}
_SAVE_AS_V7 = "load it, and save it again with save(name, '-v7')"
_TO_PLAIN_WAV = "convert it, as with 'sox in.wav -L out.wav'"
# Their headers would be read as huge samples, and their own datatype and layout ignored.
_NOT_READ = {
    b"MATLAB 7.3": f"a MATLAB v7.3 file, which is HDF5; {_SAVE_AS_V7}, or write over 2 GB as raw I/Q",
    b"# Created by Octave": f"in Octave's text format; {_SAVE_AS_V7}",
    b"Octave-1-": f"in Octave's own binary format; {_SAVE_AS_V7}",
    b"\x89HDF\r\n": "an HDF5 file; export its samples as raw I/Q or SigMF",
    b"RIFX": f"a big-endian WAV file; {_TO_PLAIN_WAV}",
    b"riff.\x91\xcf\x11": f"a Wave64 file; {_TO_PLAIN_WAV}",
    b"fLaC\0": f"a FLAC file; {_TO_PLAIN_WAV}",
    b"BLUEEEEI": "a Midas BLUE file; convert it to SigMF, as the sigmf library's sigmf_convert does",
    b"BLUEIEEE": "a Midas BLUE file; convert it to SigMF, as the sigmf library's sigmf_convert does",
    b"TDSm": "a TDMS file; export its samples as raw I/Q or SigMF",
}


def open_foreign(path: Path, hints: Hints, variable: str | None = None) -> Located:
    """The streams of a file without SigMF metadata. Its first bytes say what it is, whatever its name."""
    blob, suffix = Blob.of_file(path), path.suffix.lower()
    if suffix in _COMPRESSED:
        raise InputError(f"{path}: is compressed; unpack it first")
    head = blob.read(0, _HEAD_BYTES)
    for magic, what in _NOT_READ.items():
        if head.startswith(magic):
            raise InputError(f"{path}: is {what}")
    if numpy_files.is_npz(head):
        return numpy_files.open_npz(blob, hints, variable)
    if matlab.is_matlab(head):
        return matlab.open_matlab(blob, hints, variable)
    if numpy_files.is_npy(head):
        return numpy_files.open_npy(blob, hints)
    if wav.is_wav(head):
        return wav.open_wav(blob, hints)
    if sdriq.is_sdriq(head) or suffix == ".sdriq":
        return sdriq.open_sdriq(blob, head)
    if found := meta_sink.open_meta_sink(blob, head, hints):
        return found
    if suffix in _NAMED and hints.datatype is None:
        raise InputError(
            f"{path}: does not begin as a {_NAMED[suffix]} file does; "
            f"{_SAVE_AS_V7 if suffix == '.mat' else 'copy it again'}, or for raw I/Q give "
            f"{option('--datatype', 'TYPE')}"
        )
    return raw.open_raw(blob, hints)
