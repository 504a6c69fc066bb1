"""From SigMF captures to segments: where samples were lost, and what time each sample has."""

import re
from dataclasses import dataclass, replace

from skysounder.errors import InputError
from skysounder.recording.metadata import Document, number, whole
from skysounder.recording.model import Segment
from skysounder.sample_time import duration_ns, samples_in
from skysounder.utc import NS_PER_S, parse_utc

# A date before 1980 is a device's uptime counted from 1970. After 2200 int64 nanoseconds soon run out.
EARLIEST_UTC_NS = 315_532_800 * NS_PER_S
LATEST_UTC_NS = 7_258_118_400 * NS_PER_S
_MAX_SPAN_S = 1e9
_FRACTION = re.compile(r":\d\d[.,](\d+)")
_OTHER_DATE = re.compile(r"^\s*(\d{4})[/.]?(\d\d)[/.]?(\d\d)[T _](\d\d):?(\d\d):?(\d\d)", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Capture:
    """One entry of ``captures``, with its position in the file."""

    sample_start: int
    global_index: int | None = None
    clock_ns: int | None = None
    frequency_hz: float | None = None
    header_bytes: int = 0


@dataclass(frozen=True)
class Captures:
    """All of them, with the rounding of their datetimes and the samples that they claim to cover."""

    entries: list[Capture]
    rounding_ns: int
    claimed_samples: int
    index_offset: int


def _spelled_date(value: object) -> str:
    return (
        _OTHER_DATE.sub(lambda m: "{}-{}-{}T{}:{}:{}".format(*m.groups()), value)
        if isinstance(value, str)
        else ""
    )


def _rounding_ns(dates: list[str]) -> int:
    fractions = [match[1][:9] for date in dates if (match := _FRACTION.search(date))]
    written = max(map(len, fractions), default=0)
    used = max((len(fraction.rstrip("0")) for fraction in fractions), default=0)
    # Some programs pad milliseconds with zeros.
    return int(10 ** (9 - min(written, max(used, 3))))


def counts_from(offset: int, starts: list[int]) -> bool:
    """Whether indices can be absolute. The standard calls them both that and relative to the file."""
    return min(starts, default=offset) >= offset


def read_captures(metadata: Document, source: object, samples: int | None = None) -> Captures:
    """The captures in file order. ``samples`` in the file, if known, helps to tell how they count."""
    entries, dates, claimed = [], [], 0
    for entry in metadata["captures"]:
        start = whole(entry, "core:sample_start", source)
        if start is None:
            start = claimed  # SDRangel gives lengths only
        claimed = max(claimed, start + (whole(entry, "core:length", source) or 0))
        dates.append(_spelled_date(entry.get("core:datetime")))
        entries.append(
            Capture(
                start,
                whole(entry, "core:global_index", source),
                parse_utc(dates[-1]),
                number(entry, "core:frequency", source),
                whole(entry, "core:header_bytes", source) or 0,
            )
        )
    entries.sort(key=lambda capture: capture.sample_start)
    offset = whole(metadata["global"], "core:offset", source) or 0
    starts = [capture.sample_start for capture in entries]
    # Some programs leave the first at 0 and count the others from the offset.
    is_beyond = samples is not None and claimed > samples and counts_from(offset, [s for s in starts if s])
    if not (is_beyond or counts_from(offset, starts)):
        offset = 0
    if offset:
        entries = [
            replace(capture, sample_start=max(0, capture.sample_start - offset)) for capture in entries
        ]
    return Captures(entries or [Capture(0)], _rounding_ns(dates), claimed - offset, offset)


class _Timeline:
    """Segments so far, on the file's own clock, which may be uptime."""

    def __init__(self, first: Capture, sample_rate_hz: float, rounding_ns: int) -> None:
        self.rate_hz = sample_rate_hz
        self.rounding_ns = rounding_ns
        lost = 0 if first.global_index is None else first.global_index - first.sample_start
        self.segments = [Segment(0, 0, lost, 0.0, None, first.frequency_hz, 0)]
        # Gaps that only a datetime showed are not in the file's own global_index.
        self.unindexed = 0

    def add(self, capture: Capture) -> None:
        last = self.segments[-1]
        length = capture.sample_start - last.sample_start
        expected_index = last.global_index + length
        gap = 0
        if capture.global_index is not None:
            gap = max(0, capture.global_index + self.unindexed - expected_index)
        clock_ns = None
        if last.utc_ns is not None:
            clock_ns = last.utc_ns + duration_ns(length + gap, self.rate_hz)
            late_ns = 0 if capture.clock_ns is None else capture.clock_ns - clock_ns
            # An early datetime is ignored: SDRangel gives every capture the first one's.
            if gap:
                if abs(late_ns) > self.rounding_ns and -late_ns < duration_ns(gap, self.rate_hz):
                    clock_ns += late_ns
            elif late_ns > self.rounding_ns + NS_PER_S / (2 * self.rate_hz):
                clock_ns += late_ns
                gap = samples_in(late_ns, self.rate_hz)
                self.unindexed += 0 if capture.global_index is None else gap
        elif capture.clock_ns is not None:
            clock_ns = capture.clock_ns
            self._date_earlier_segments(expected_index + gap, clock_ns)
        frequency_hz = last.frequency_hz if capture.frequency_hz is None else capture.frequency_hz
        if gap or (last.frequency_hz is not None and frequency_hz != last.frequency_hz):
            index = expected_index + gap
            self.segments.append(Segment(capture.sample_start, 0, index, 0.0, clock_ns, frequency_hz, gap))
        elif last.frequency_hz is None:
            self.segments[-1] = replace(self.segments[-1], frequency_hz=frequency_hz)

    def _date_earlier_segments(self, index: int, clock_ns: int) -> None:
        self.segments = [
            replace(segment, utc_ns=clock_ns - duration_ns(index - segment.global_index, self.rate_hz))
            for segment in self.segments
        ]


def build_segments(
    captures: Captures, samples: int, sample_rate_hz: float, source: object
) -> tuple[Segment, ...]:
    """The segments of the first ``samples`` samples. There is always at least one."""
    # Of several captures at one position, only the last has any samples.
    by_start = {capture.sample_start: capture for capture in captures.entries}
    present = [capture for start, capture in by_start.items() if start < max(samples, 1)] or [Capture(0)]
    timeline = _Timeline(present[0], sample_rate_hz, captures.rounding_ns)
    for capture in present:
        timeline.add(capture)
    found = timeline.segments
    first, ends = found[0], [segment.sample_start for segment in found[1:]] + [samples]
    dated = all(s.utc_ns is not None and EARLIEST_UTC_NS <= s.utc_ns < LATEST_UTC_NS for s in found)
    if (found[-1].global_index - first.global_index) / sample_rate_hz > _MAX_SPAN_S:
        raise InputError(
            f"{source}: its captures lie more than 30 years apart; mend core:datetime or core:global_index"
        )
    return tuple(
        replace(
            segment,
            samples=end - segment.sample_start,
            time_s=(segment.global_index - first.global_index) / sample_rate_hz,
            utc_ns=segment.utc_ns if dated else None,
        )
        for segment, end in zip(found, ends, strict=True)
    )
