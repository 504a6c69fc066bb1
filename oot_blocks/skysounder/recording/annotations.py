"""From each stream's SigMF annotations to one list for the recording."""

from bisect import bisect_right
from dataclasses import replace

from skysounder.recording.dataset import Samples
from skysounder.recording.metadata import text, whole
from skysounder.recording.model import NAMESPACE, Annotation
from skysounder.recording.segments import Captures, counts_from
from skysounder.recording.stream import Stream


def _index_offset(stream: Stream, captures: Captures, ranges: list[tuple[int, int]], samples: int) -> int:
    """What the annotations count from: as the captures do, unless only the other way fits the file."""
    offset = whole(stream.metadata["global"], "core:offset", stream.label) or 0
    fits_file = all(end <= samples for _, end in ranges)
    if counts_from(offset, [start for start, _ in ranges]):
        return offset if captures.index_offset or not fits_file else 0
    # One part of a split recording may keep annotations that began in the part before.
    return 0 if fits_file else offset * all(end <= offset + samples for _, end in ranges)


def stream_annotations(stream: Stream, captures: Captures, samples: int) -> list[Annotation]:
    """One stream's annotations. ``channel`` is 0 on those that our writer meant for this stream alone."""
    starts = [capture.sample_start for capture in captures.entries]
    entries, found = stream.metadata["annotations"], []
    firsts = [whole(entry, "core:sample_start", stream.label) or 0 for entry in entries]
    counts = [whole(entry, "core:sample_count", stream.label) for entry in entries]
    ranges = [(first, first + (count or 0)) for first, count in zip(firsts, counts, strict=True)]
    offset = _index_offset(stream, captures, ranges, samples)
    for entry, first, count in zip(entries, firsts, counts, strict=True):
        start = max(0, first - offset)
        if count is not None and first < offset and (count := count - (offset - first)) <= 0:
            continue
        if count is None:  # it runs to the end of its capture
            following = bisect_right(starts, start)
            count = max(0, (starts[following] if following < len(starts) else samples) - start)
        own = 0 if f"{NAMESPACE}:channel" in entry else None
        found.append(Annotation(start, count, text(entry, "core:label"), text(entry, "core:comment"), own))
    return found


def merge_annotations(by_stream: list[list[Annotation]], datasets: list[Samples]) -> list[Annotation]:
    """One list in file order. What every stream holds belongs to all channels."""
    shared = {a for a in set.intersection(*map(set, by_stream)) if a.channel is None}
    merged, row = [a for a in by_stream[0] if a in shared], 0
    for found, dataset in zip(by_stream, datasets, strict=True):
        rows = range(row, row + dataset.channels)
        merged += [replace(a, channel=channel) for a in found if a not in shared for channel in rows]
        row += dataset.channels
    return sorted(merged, key=lambda annotation: annotation.sample_start)
