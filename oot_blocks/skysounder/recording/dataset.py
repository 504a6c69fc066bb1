"""Samples out of one data file, by plain reads: mapped pages would count against the memory limit."""

import io
from bisect import bisect_right

import numpy as np

from skysounder.errors import InputError
from skysounder.recording.datatypes import Datatype
from skysounder.recording.folders import Blob
from skysounder.recording.segments import Capture

# Small enough for the conversion to stay in the cache.
_CONVERT_BYTES = 2**18


class Dataset:
    """One or more interleaved channels, perhaps with a header before each capture and a trailer."""

    def __init__(
        self, blob: Blob, datatype: Datatype, channels: int, captures: list[Capture], trailing_bytes: int
    ) -> None:
        self.path = blob.path.absolute()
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

    def read_into(self, start: int, out: np.ndarray) -> None:
        """Fill ``out``, complex64 of shape (channels, n) with contiguous rows, from sample ``start``."""
        done, count = 0, out.shape[1]
        with io.FileIO(self.path) as file:
            while done < count:
                run = bisect_right(self._starts, start + done) - 1
                stop = count if run + 1 == len(self._starts) else min(count, self._starts[run + 1] - start)
                file.seek(self._positions[run] + (start + done - self._starts[run]) * self._frame_bytes)
                self._read_run(file, out[:, done:stop])
                done = stop

    def _read_run(self, file: io.FileIO, out: np.ndarray) -> None:
        if self.channels == 1 and self.datatype.component == np.float32:
            self._fill(file, out[0])
            return
        step = min(out.shape[1], _CONVERT_BYTES // self._frame_bytes)
        raw = np.empty(step * 2 * self.channels, self.datatype.component)
        frames = np.empty(step * self.channels, np.complex64)
        for start in range(0, out.shape[1], step):
            part = out[:, start : start + step]
            target = part[0] if self.channels == 1 else frames[: part.size]
            self._fill(file, raw[: 2 * part.size])
            self.datatype.decode(raw[: 2 * part.size], target.view(np.float32))
            if self.channels > 1:
                part[...] = target.reshape(-1, self.channels).T

    def _fill(self, file: io.FileIO, array: np.ndarray) -> None:
        buffer = array.view(np.uint8).data
        while len(buffer):
            count = file.readinto(buffer)
            if not count:
                raise InputError(f"{self.path}: became shorter while it was read; run the command again")
            buffer = buffer[count:]
