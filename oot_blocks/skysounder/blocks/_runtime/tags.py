"""The stream tags that our blocks write and read: gr-uhd's three, and annotations."""

from typing import Any

import pmt

from skysounder.blocks._runtime.messages import from_message, to_message
from skysounder.blocks._runtime.messages import time_ns as time_ns
from skysounder.blocks._runtime.messages import time_value as time_value
from skysounder.errors import InputError
from skysounder.recording import Annotation
from skysounder.recording.segments import EARLIEST_UTC_NS, LATEST_UTC_NS

RX_TIME = pmt.intern("rx_time")
RX_RATE = pmt.intern("rx_rate")
RX_FREQ = pmt.intern("rx_freq")
ANNOTATION = pmt.intern("annotation")
# The pair (SigMF's global index, the rate it counts at). A file's gaps need not agree with its clock.
GLOBAL_INDEX = pmt.intern("global_index")
# Makes a SigMF sink mark its recording as simulated.
SIMULATED = pmt.intern("simulated")
# The recording behind the stream ends early, which the metrics' summary then says.
TRUNCATED = pmt.intern("truncated")

# The running recorders of this process that have seen no ``simulated`` tag, by id.
UNMARKED_RECORDERS: set[int] = set()


def simulated_offsets(start: int, stop: int) -> list[int]:
    """Where ``simulated`` tags go. They come again, ever more seldom, as a Skip Head would drop the first.

    A Time Sink draws every tag, so the early repeats are left out unless a recorder may be waiting for one.
    """
    offsets = [0, *(1 << bit for bit in range(10 if UNMARKED_RECORDERS else 20, stop.bit_length()))]
    return [offset for offset in offsets if start <= offset < stop]


def is_utc(rx_time_ns: int) -> bool:
    """Whether a radio's time is a date. One that was never set counts from its own start."""
    return EARLIEST_UTC_NS <= rx_time_ns < LATEST_UTC_NS


def annotation_value(
    label: str,
    sample_count: int,
    comment: str = "",
    *,
    every_channel: bool = False,
    sample_start: int | None = None,
) -> Any:
    """The value of an ``annotation`` tag.

    It concerns the channel whose stream carries it, or with ``every_channel`` all of them; put such a tag
    on stream 0. It starts at the tag, unless ``sample_start`` names another offset in the stream.
    """
    values = {
        "label": label,
        "sample_count": sample_count,
        "comment": comment,
        "every_channel": every_channel,
    }
    return to_message(values if sample_start is None else {**values, "sample_start": sample_start})


def read_annotation(value: Any, offset: int, channel: int | None) -> Annotation:
    """The annotation in a tag or message: a dictionary, or a bare label.

    ``offset`` and ``channel`` stand in for what it leaves out.
    """
    values = {"label": pmt.symbol_to_string(value)} if pmt.is_symbol(value) else from_message(value)
    start, count = values.get("sample_start", offset), values.get("sample_count", 0)
    channel = None if values.get("every_channel") else values.get("channel", channel)
    if "label" not in values or not all(type(n) is int and n >= 0 for n in (start, count, channel or 0)):
        raise InputError("an annotation needs a label, and whole numbers for its start, count and channel")
    return Annotation(start, count, str(values["label"]), str(values.get("comment") or ""), channel)
