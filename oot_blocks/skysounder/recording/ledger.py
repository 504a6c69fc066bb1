"""The metadata of a collection that is being written. Entries are kept as JSON text, so saving is a join."""

import hashlib
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from skysounder import __version__
from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.recording import limits, model
from skysounder.recording.band_edges import EDGE_BYTES, BandEdges
from skysounder.recording.metadata import Document, parse_json
from skysounder.recording.model import NAMESPACE, Annotation
from skysounder.recording.segments import EARLIEST_UTC_NS, LATEST_UTC_NS, Capture
from skysounder.sample_time import duration_ns
from skysounder.utc import format_utc
from skysounder.writing import plain, to_json

MAX_FIELD_BYTES = 2**20
MAX_TEXT_CHARACTERS = 2000
# With the most captures, these keep the metadata and the journal within the reader's limits.
MAX_WRITTEN_ANNOTATIONS = 150_000
MAX_ANNOTATION_BYTES = 22 * 2**20

_CORE_FIELDS = ("author", "description", "geolocation", "hw", "license")
_OWN_FIELDS = ("format", "channel", "state", "samples")
_FIELD_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


def _field_key(name: str) -> str:
    if name.startswith("core:") and name.removeprefix("core:") in _CORE_FIELDS:
        return name
    bare = name.removeprefix(f"{NAMESPACE}:")
    if not _FIELD_NAME.fullmatch(bare) or bare in _OWN_FIELDS:
        raise InputError(
            f"{name!r:.60} cannot be a field of a recording; use letters, digits and underscores, "
            f"other than {', '.join(_OWN_FIELDS)}, or core: with one of {', '.join(_CORE_FIELDS)}"
        )
    return f"{NAMESPACE}:{bare}"


def _annotation_json(annotation: Annotation) -> str:
    entry: Document = {
        "core:sample_start": annotation.sample_start,
        "core:sample_count": annotation.sample_count,
        "core:label": annotation.label or None,
        "core:comment": annotation.comment or None,
        f"{NAMESPACE}:channel": annotation.channel,
    }
    return json.dumps({key: value for key, value in entry.items() if value is not None})


def _array(entries: Sequence[str]) -> str:
    return "[\n    " + ",\n    ".join(entries) + "\n  ]" if entries else "[]"


def metadata_text(fields: Document, captures: Sequence[str], annotations: Sequence[str]) -> str:
    """A ``.sigmf-meta`` file, with one line per capture and annotation."""
    head = to_json(fields).replace("\n", "\n  ")
    lists = f'"captures": {_array(captures)},\n  "annotations": {_array(annotations)}'
    return f'{{\n  "global": {head},\n  {lists}\n}}\n'


def stream_entry(name: str, metadata: bytes) -> dict[str, str]:
    """An entry of a collection's ``core:streams``."""
    return {"name": name, "hash": hashlib.sha512(metadata).hexdigest()}


@dataclass
class Ledger:
    """Global fields, captures and annotations. The caller holds the lock."""

    name: str
    sample_rate_hz: float
    channels: int
    fields: Document
    captures: list[str]
    annotations: list[tuple[int, int, int | None, str]]  # start, end, channel, JSON
    last: Capture | None = None
    annotation_bytes: int = 0
    dropped_annotations: int = 0
    tunings: list[tuple[int, float | None]] = field(default_factory=list)  # a frequency, from a sample on

    def copy(self) -> "Ledger":
        """A snapshot to save without holding the lock."""
        return replace(
            self, captures=list(self.captures), annotations=list(self.annotations), tunings=list(self.tunings)
        )

    def update_fields(self, fields: Mapping[str, Any]) -> None:
        merged = {**self.fields, **{_field_key(name): plain(value) for name, value in fields.items()}}
        merged = {key: value for key, value in merged.items() if value is not None}
        try:
            content = json.dumps({"global": merged}).encode()
        except TypeError as error:
            raise InputError(f"{self.name}: a field cannot be stored ({error}); give JSON values") from None
        if len(content) > MAX_FIELD_BYTES:
            raise InputError(f"{self.name}: its fields are over {MAX_FIELD_BYTES} bytes; store less in them")
        parse_json(content, self.name)
        self.fields = merged

    def add_capture(self, new: Capture) -> str | None:
        """Record a capture and return its JSON, or ``None`` if it says nothing new."""
        index, clock_ns, frequency_hz, last = new.global_index or 0, new.clock_ns, new.frequency_hz, self.last
        if not 0 <= index <= limits.MAX_SAMPLE_INDEX:
            raise InputError(f"{self.name}: a global index of {index} is impossible; give one from 0 to 2^62")
        if frequency_hz is not None and not (math.isfinite(frequency_hz) and abs(frequency_hz) <= 1e12):
            raise InputError(f"{self.name}: a frequency of {frequency_hz} Hz is impossible; give one in Hz")
        if clock_ns is not None and not EARLIEST_UTC_NS <= clock_ns < LATEST_UTC_NS:
            clock_ns = None  # a device's uptime
        if last is not None:
            elapsed = index - (last.global_index or 0)
            lost = elapsed - (new.sample_start - last.sample_start)
            if lost < 0 and new.sample_start:
                raise InputError(f"{self.name}: global index {index} steps back; a gap cannot be negative")
            expected_ns = None
            if last.clock_ns is not None:
                expected_ns = last.clock_ns + duration_ns(elapsed, self.sample_rate_hz)
            clock_ns = expected_ns if clock_ns is None else clock_ns
            frequency_hz = last.frequency_hz if frequency_hz is None else frequency_hz
            on_time = clock_ns == expected_ns or (
                clock_ns is not None
                and expected_ns is not None
                and abs(clock_ns - expected_ns) <= duration_ns(1, self.sample_rate_hz) // 2
            )
            if new.sample_start == last.sample_start:
                self.captures.pop()
            elif not lost and on_time and frequency_hz == last.frequency_hz:
                return None
        if last is None or frequency_hz != last.frequency_hz:
            self.tunings.append((new.sample_start, frequency_hz))
        self.last = Capture(new.sample_start, index, clock_ns, frequency_hz)
        entry = {
            "core:sample_start": new.sample_start,
            "core:global_index": index,
            "core:datetime": None if clock_ns is None else format_utc(clock_ns, 9),
            "core:frequency": frequency_hz,
        }
        self.captures.append(json.dumps({key: value for key, value in entry.items() if value is not None}))
        return self.captures[-1]

    def add_annotation(self, annotation: Annotation) -> str | None:
        """Record an annotation and return its JSON, or ``None`` if the metadata is full."""
        start, count = int(annotation.sample_start), int(annotation.sample_count)
        channel = None if annotation.channel is None else int(annotation.channel)
        if min(start, count) < 0 or start + count > limits.MAX_SAMPLE_INDEX:
            raise InputError(f"{self.name}: cannot annotate {count} samples from {start}; give a real range")
        if channel is not None and not 0 <= channel < self.channels:
            raise InputError(f"{self.name}: has no channel {channel}; give one from 0 to {self.channels - 1}")
        if len(self.annotations) >= MAX_WRITTEN_ANNOTATIONS or self.annotation_bytes > MAX_ANNOTATION_BYTES:
            if not self.dropped_annotations:
                warn(
                    Caution(
                        "annotations_full",
                        f"{self.name}: has no room for more annotations, though the samples are still "
                        "recorded",
                        "make shorter recordings",
                    )
                )
            self.dropped_annotations += 1
            return None
        label, comment = (str(t or "")[:MAX_TEXT_CHARACTERS] for t in (annotation.label, annotation.comment))
        entry = _annotation_json(Annotation(start, count, label, comment, channel))
        self.annotations.append((start, start + count, channel, entry))
        # The reader counts these marks before it parses, inside text too.
        self.annotation_bytes += len(entry) + EDGE_BYTES + 64 * sum(map((label + comment).count, ",[{"))
        return entry

    def trim(self, samples: int) -> None:
        """Keep to the samples that were written, so that no reader takes the data for cut short."""
        self.captures[1:] = [c for c in self.captures[1:] if json.loads(c)["core:sample_start"] < samples]
        for index, (start, end, channel, entry) in enumerate(self.annotations):
            if end > samples:
                start = min(start, samples)
                inside = {"core:sample_start": start, "core:sample_count": samples - start}
                self.annotations[index] = (start, samples, channel, json.dumps(json.loads(entry) | inside))

    def channel_text(self, channel: int, datatype: str, status: Document) -> str:
        """One channel's metadata file. ``status`` holds its state and, once closed, its hash."""
        fields = {
            "core:datatype": datatype,
            "core:version": model.SIGMF_VERSION,
            "core:sample_rate": self.sample_rate_hz,
            "core:num_channels": 1,
            "core:recorder": f"SkySounder {__version__}",
            "core:collection": self.name,
            "core:extensions": [model.EXTENSION],
            f"{NAMESPACE}:format": model.FORMAT,
            f"{NAMESPACE}:channel": channel,
            **status,
            **self.fields,
        }
        if self.dropped_annotations:
            fields[f"{NAMESPACE}:dropped_annotations"] = self.dropped_annotations
        self.annotations.sort(key=lambda entry: entry[0])
        # Only now, since a label can come before the retune that it lies behind.
        edges = BandEdges(self.tunings, self.sample_rate_hz)
        own = [
            edges.added_to(entry, start, end)
            for start, end, only, entry in self.annotations
            if only is None or only == channel
        ]
        return metadata_text(fields, self.captures, own)

    def collection_text(self, streams: list[dict[str, str]]) -> str:
        """The ``.sigmf-collection`` file."""
        fields = {
            "core:version": model.SIGMF_VERSION,
            **{key: self.fields[key] for key in ("core:description",) if key in self.fields},
            "core:extensions": [model.EXTENSION],
            f"{NAMESPACE}:format": model.FORMAT,
            "core:streams": streams,
        }
        return to_json({"collection": fields}) + "\n"
