"""From each stream's SigMF annotations to one list for the recording."""

from bisect import bisect_right
from dataclasses import replace

from skysounder.recording.dataset import Dataset
from skysounder.recording.locate import Stream
from skysounder.recording.metadata import text, whole
from skysounder.recording.model import NAMESPACE, Annotation
from skysounder.recording.segments import Captures


def stream_annotations(stream: Stream, captures: Captures, samples: int) -> list[Annotation]:
    """One stream's annotations. ``channel`` is 0 on those that our writer meant for this stream alone."""
    starts = [capture.sample_start for capture in captures.entries]
    found = []
    for entry in stream.metadata["annotations"]:
        start = max(0, (whole(entry, "core:sample_start", stream.label) or 0) - captures.index_offset)
        count = whole(entry, "core:sample_count", stream.label)
        if count is None:  # it runs to the end of its capture
            following = bisect_right(starts, start)
            count = max(0, (starts[following] if following < len(starts) else samples) - start)
        own = 0 if f"{NAMESPACE}:channel" in entry else None
        found.append(Annotation(start, count, text(entry, "core:label"), text(entry, "core:comment"), own))
    return found


def merge_annotations(by_stream: list[list[Annotation]], datasets: list[Dataset]) -> list[Annotation]:
    """One list in file order. What every stream holds belongs to all channels."""
    shared = {a for a in set.intersection(*map(set, by_stream)) if a.channel is None}
    merged, row = [a for a in by_stream[0] if a in shared], 0
    for found, dataset in zip(by_stream, datasets, strict=True):
        rows = range(row, row + dataset.channels)
        merged += [replace(a, channel=channel) for a in found if a not in shared for channel in rows]
        row += dataset.channels
    return sorted(merged, key=lambda annotation: annotation.sample_start)
