"""What every format is brought to: SigMF metadata, and the bytes that it describes."""

from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path

from skysounder.recording.datatypes import Datatype
from skysounder.recording.folders import Blob
from skysounder.recording.metadata import Document


@dataclass(frozen=True)
class Hints:
    """What the user says of a file."""

    datatype: str | None = None
    sample_rate_hz: float | None = None
    zone: tzinfo | None = None


@dataclass(frozen=True)
class Part:
    """All the I or all the Q of a file that keeps them apart."""

    blob: Blob
    datatype: Datatype


@dataclass
class Stream:
    """One run of samples, of one channel or of interleaved ones. ``label`` names it in messages.

    ``datatype`` is set where a header fixes it beyond doubt, and ``parts`` where I and Q lie apart.
    """

    metadata: Document
    data: Blob
    label: str
    meta: Blob | None = None
    journal: Blob | None = None
    datatype: Datatype | None = None
    parts: tuple[Part, Part] | None = None

    @classmethod
    def of(
        cls,
        data: Blob,
        datatype: str,
        sample_rate_hz: float | None = None,
        channels: int = 1,
        captures: list[Document] | None = None,
    ) -> "Stream":
        """A stream of a file that is not SigMF, with the metadata that it would have."""
        fields = {
            "core:datatype": datatype,
            "core:sample_rate": sample_rate_hz,
            "core:num_channels": channels,
        }
        known = {key: value for key, value in fields.items() if value is not None}
        return cls({"global": known, "captures": captures or [], "annotations": []}, data, data.label)


@dataclass
class Located:
    """The streams behind one name. ``stale`` lists metadata that does not match the collection's hash."""

    path: Path
    streams: list[Stream]
    stale: list[str] = field(default_factory=list)
    cut_short: bool = False
