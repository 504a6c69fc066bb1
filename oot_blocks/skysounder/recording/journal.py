"""The log of captures and annotations that a running writer keeps beside its collection.

Metadata can only be replaced whole, which costs more as it grows. A line here costs nothing, and it is
written before the samples that follow a gap, so a killed recording never holds samples with the wrong time.
"""

import json

from skysounder.formats import check_format
from skysounder.recording.band_edges import EDGE_KEYS
from skysounder.recording.metadata import Document
from skysounder.recording.model import NAMESPACE

JOURNAL_FORMAT = "skysounder-journal/1"
HEADER = json.dumps({"format": JOURNAL_FORMAT})
_CHANNEL = f"{NAMESPACE}:channel"
_MAX_LINE_BYTES = 2**16


def line(kind: str, entry_json: str) -> str:
    """The line for an entry of ``captures`` or ``annotations``."""
    return f'{{"{kind}": {entry_json}}}\n'


def _events(content: bytes, source: object) -> list[Document]:
    events = []
    for row in content.split(b"\n", 2**20)[:-1]:
        try:
            event = json.loads(row[:_MAX_LINE_BYTES])
        except (ValueError, RecursionError):
            break  # a power cut leaves a torn tail
        if not isinstance(event, dict):
            break
        events.append(event)
    if events:
        check_format(events[0].get("format"), JOURNAL_FORMAT, source)
    return events[1:]


def _identity(annotation: Document) -> str:
    """The same in the metadata and in the journal, which has no frequency edges."""
    return json.dumps({key: value for key, value in annotation.items() if key not in EDGE_KEYS})


def replay(metadata: Document, content: bytes, source: object) -> None:
    """Add to one channel's ``metadata`` whatever the journal holds beyond it."""
    channel = metadata["global"].get(_CHANNEL)
    captures = {str(entry.get("core:sample_start")): entry for entry in metadata["captures"]}
    annotations = {_identity(entry): entry for entry in metadata["annotations"]}
    for event in _events(content, source):
        if isinstance(entry := event.get("capture"), dict):
            captures[str(entry.get("core:sample_start"))] = entry
        elif isinstance(entry := event.get("annotation"), dict) and entry.get(_CHANNEL, channel) == channel:
            annotations.setdefault(_identity(entry), entry)
    metadata["captures"] = list(captures.values())
    metadata["annotations"] = list(annotations.values())
