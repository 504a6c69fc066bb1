"""From chunks of any length to whole windows or snapshots, alike for both streaming estimators."""

from collections.abc import Iterator, Sequence

import numpy as np

from skysounder.errors import InputError


def as_streams(samples: np.ndarray | Sequence[np.ndarray], channels: int) -> list[np.ndarray]:
    """Contiguous complex64 for each channel."""
    if isinstance(samples, np.ndarray) and samples.ndim == 1:
        samples = samples[None]
    streams = [np.ascontiguousarray(stream, np.complex64) for stream in samples[: channels + 1]]
    if len(streams) != channels or any(x.ndim != 1 or len(x) != len(streams[0]) for x in streams):
        raise InputError(f"give {channels} rows of samples of equal length, one for each channel")
    return streams


def whole_rows(
    streams: Sequence[np.ndarray], start: int, partial: np.ndarray, filled: int, most: int
) -> Iterator[list[np.ndarray]]:
    """Each channel's samples from ``start`` on, in runs of up to ``most`` whole rows.

    ``partial`` is (channels, 1, width), and holds ``filled`` samples of the first row. It is left with those
    of the last, so use each run before taking the next.
    """
    width, total = partial.shape[2], len(streams[0])
    while start < total:
        if not filled and (count := width * min((total - start) // width, most)):
            yield [stream[start : start + count] for stream in streams]
        else:
            count = min(width - filled, total - start)
            for held, stream in zip(partial, streams, strict=True):
                held[0, filled : filled + count] = stream[start : start + count]
            if not (filled := (filled + count) % width):
                yield list(partial[:, 0])
        start += count
