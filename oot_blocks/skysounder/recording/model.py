"""The parts of a recording, and the names that the reader and the writer share."""

from dataclasses import dataclass

from skysounder.errors import SkySounderError

FORMAT = "skysounder-recording/1"
NAMESPACE = "skysounder"
EXTENSION = {"name": NAMESPACE, "version": "1.0.0", "optional": True}
SIGMF_VERSION = "1.2.5"

META, DATA, COLLECTION, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf"
JOURNAL, RESERVE = ".journal", ".reserve.tmp"

# The label of the annotation from which a recording's times are only estimates.
TIME_UNCERTAIN = "time_uncertain"
TIME_UNCERTAIN_REMEDY = "levels and K still hold, but check the offset to the flight log"

# Values of `skysounder:state`.
RECORDING, CLOSED, WRITE_FAILED, REPAIRED = "recording", "closed", "write_failed", "repaired"


class WriteError(SkySounderError):
    """The disk took no more. The recording is closed, and what it holds is intact."""


@dataclass(frozen=True, slots=True)
class Segment:
    """A run of samples with none missing, at one frequency.

    Attributes
    ----------
    sample_start : int
        Its first sample, counted in the file.
    samples : int
        Its length, per channel.
    global_index : int
        Its first sample, counted in the stream before any were lost.
    time_s : float
        Its start, from the recording's first sample. It includes gaps.
    utc_ns : int or None
        The same in UTC nanoseconds since 1970. ``None`` without a date.
    frequency_hz : float or None
        The centre frequency, if it is stated.
    gap_samples : int
        Lost just before this segment. It is 0 for the first, and where only the frequency changed.
    """

    sample_start: int
    samples: int
    global_index: int
    time_s: float
    utc_ns: int | None
    frequency_hz: float | None
    gap_samples: int


@dataclass(frozen=True, slots=True)
class Annotation:
    """A label on a range of samples in the file.

    Attributes
    ----------
    sample_start, sample_count : int
        The range. Lost samples are not counted, and a count of 0 marks a moment.
    label : str
        Its kind, such as ``clipped`` or ``marker``.
    comment : str
        Free text.
    channel : int or None
        From 0. ``None`` means all of them.
    """

    sample_start: int
    sample_count: int = 0
    label: str = ""
    comment: str = ""
    channel: int | None = None


@dataclass(frozen=True, kw_only=True)
class Narrowing:
    """How a narrow recording was made from a wide one. Frequencies count from the wide one's centre.

    Attributes
    ----------
    sample_rate_hz : float
        The wide recording's.
    decimation : int
        That rate over the narrow one.
    tone_hz : float or None
        Where the tone was found, to about 100 Hz. ``None`` if it was not.
    centre_hz : float
        What became 0 Hz. It lies beside the tone.
    bandwidth_hz : float
        The width of the band about that centre which is passed unchanged.
    """

    sample_rate_hz: float
    decimation: int
    tone_hz: float | None
    centre_hz: float
    bandwidth_hz: float
