"""Samples out of one data file, by plain reads: mapped pages would count against the memory limit."""

import io
from bisect import bisect_right
from dataclasses import replace
from typing import Protocol

import numpy as np

from skysounder.errors import InputError
from skysounder.recording.datatypes import Datatype
from skysounder.recording.folders import Blob
from skysounder.recording.segments import Capture
from skysounder.recording.stream import Part

# Small enough for the conversion to stay in the cache.
_CONVERT_BYTES = 2**18


class Samples(Protocol):
    """Where some channels of a recording come from."""

    datatype: Datatype
    channels: int
    samples: int
    cut_short: bool

    def read_into(self, start: int, out: np.ndarray) -> None:
        """Fill ``out``, complex64 of shape (channels, n) with contiguous rows, from sample ``start``."""


def _anchored(blob: Blob) -> Blob:
    """The same bytes, wherever the working folder may be when they are read."""
    return replace(blob, path=blob.path.absolute())


def _fill(file: io.RawIOBase, array: np.ndarray, blob: Blob) -> None:
    buffer = array.view(np.uint8).data
    while len(buffer):
        count = file.readinto(buffer)
        if not count:
            raise InputError(f"{blob.path}: became shorter while it was read; run the command again")
        buffer = buffer[count:]


class Dataset:
    """One or more interleaved channels, perhaps with a header before each capture and a trailer."""

    def __init__(
        self, blob: Blob, datatype: Datatype, channels: int, captures: list[Capture], trailing_bytes: int
    ) -> None:
        self._blob = _anchored(blob)
        self.datatype = datatype
        self.channels = channels
        self._frame_bytes = datatype.sample_bytes * channels
        end = blob.offset + blob.size - trailing_bytes
        # Runs of samples that are contiguous in the file: first sample, and its byte position.
        self._starts, self._positions = [0], [blob.offset]
        for capture in captures:
            position = self._positions[-1] + (capture.sample_start - self._starts[-1]) * self._frame_bytes
            if capture.header_bytes and position < end:
                self._starts.append(capture.sample_start)
                self._positions.append(position + capture.header_bytes)
        whole, self.spare_bytes = divmod(max(0, end - self._positions[-1]), self._frame_bytes)
        self.samples = self._starts[-1] + whole
        self.cut_short = bool(self.spare_bytes) or end < self._positions[-1]

    def longest_run(self) -> Blob:
        """The longest stretch of samples without a header in it."""
        counts = np.diff([*self._starts, self.samples])
        run = int(counts.argmax())
        return self._blob.part(self._positions[run] - self._blob.offset, int(counts[run]) * self._frame_bytes)

    def read_into(self, start: int, out: np.ndarray) -> None:
        done, count = 0, out.shape[1]
        with self._blob.open() as file:
            while done < count:
                run = bisect_right(self._starts, start + done) - 1
                stop = count if run + 1 == len(self._starts) else min(count, self._starts[run + 1] - start)
                file.seek(self._positions[run] + (start + done - self._starts[run]) * self._frame_bytes)
                self._read_run(file, out[:, done:stop])
                done = stop

    def _read_run(self, file: io.RawIOBase, out: np.ndarray) -> None:
        is_native = self.datatype.component == np.float32
        if self.channels == 1 and is_native:
            _fill(file, out[0], self._blob)
            return
        step = min(out.shape[1], _CONVERT_BYTES // self._frame_bytes)
        raw = np.empty(step * 2 * self.channels, self.datatype.component)
        frames = np.empty(step * self.channels, np.complex64)
        for start in range(0, out.shape[1], step):
            part = out[:, start : start + step]
            target = part[0] if self.channels == 1 else frames[: part.size]
            if is_native:
                _fill(file, target, self._blob)
            else:
                _fill(file, raw[: 2 * part.size], self._blob)
                self.datatype.decode(raw[: 2 * part.size], target.view(np.float32))
            if self.channels > 1:
                part[...] = target.reshape(-1, self.channels).T


class SplitDataset:
    """One or more interleaved channels whose I and Q lie apart, as in a MATLAB file."""

    def __init__(self, parts: tuple[Part, Part], channels: int) -> None:
        self._parts = [replace(part, blob=_anchored(part.blob)) for part in parts]
        self.datatype, self.channels = parts[0].datatype, channels
        counts = [part.blob.size // (part.datatype.component.itemsize * channels) for part in parts]
        self.samples, self.cut_short = min(counts), len(set(counts)) > 1

    def read_into(self, start: int, out: np.ndarray) -> None:
        step = _CONVERT_BYTES // (8 * self.channels)
        for part, target in zip(self._parts, (out.real, out.imag), strict=True):
            with part.blob.open() as file:
                file.seek(part.blob.offset + start * self.channels * part.datatype.component.itemsize)
                for first in range(0, out.shape[1], step):
                    frames = target[:, first : first + step].T
                    raw = np.empty(frames.size, part.datatype.component)
                    _fill(file, raw, part.blob)
                    part.datatype.decode(raw.reshape(frames.shape), frames)
