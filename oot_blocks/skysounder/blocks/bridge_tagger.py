"""Turns incoming positions, sweeps and beam choices into stream tags and SigMF annotations."""

import heapq
import itertools
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import gr

from skysounder.blocks._runtime.base import Kept, keeps_thread_state
from skysounder.blocks._runtime.messages import from_message, time_ns
from skysounder.blocks._runtime.tags import ANNOTATION, RX_TIME, annotation_value
from skysounder.bridge.message_timing import SampleClock, annotation_comment
from skysounder.bridge.messages import ENVELOPE
from skysounder.bridge.rate_limit import RateLimit
from skysounder.cautions import Caution, warn
from skysounder.checks import finite_number, whole
from skysounder.recording.limits import MAX_CHANNELS
from skysounder.utc import parse_utc

MAX_WAITING = {"position": 1000, "sweep": 50, "beam": 100}
"""Messages of each topic that wait for their sample."""
MAX_ANNOTATIONS = 10_000
"""Of each topic. The whole metadata file is rewritten as a recording grows, so it must stay small."""
POSITION_ANNOTATIONS_PER_S = 1.0
POSITION_ANNOTATION_BURST = 20
_COUNTS = (*MAX_WAITING, "annotations", "thinned", "dropped")
_IN, _TOPIC, _SAMPLE_START, _PLACED_BY = map(pmt.intern, ("in", "topic", "sample_start", "placed_by"))


class _Placed(NamedTuple):
    sample: int
    order: int
    rule: str
    fields: dict[str, Any]
    message: Any


def _single_values(message: Any) -> dict[str, Any]:
    """A message without its lists. Decoding a sweep's would hold up the samples."""
    kept = pmt.make_dict()
    while pmt.is_pair(message):
        item, message = pmt.car(message), pmt.cdr(message)
        if not (pmt.is_vector(pmt.cdr(item)) or pmt.is_pair(pmt.cdr(item))):
            kept = pmt.cons(item, kept)
    return dict(reversed(from_message(kept).items()))


@keeps_thread_state
class bridge_tagger(Kept, gr.basic_block):
    """Passes samples on unchanged, and tags stream 0 where each message belongs.

    A tag's key is the topic, and its value the message with ``sample_start`` and ``placed_by``. A sample that
    has passed cannot be tagged, so then the tag sits on the next one; ``sample_start``, and the annotation
    that a SigMF sink downstream stores, still name the true sample.

    Each channel has a complex64 input and output. The message port ``in`` takes ``position``, ``sweep`` and
    ``beam`` dictionaries, and ignores other topics.

    Parameters
    ----------
    sample_rate_hz : float
        The streams' rate, which turns a message's time into a sample.
    channels : int
        From 1 to 64.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    def __init__(self, sample_rate_hz: float, channels: int = 2) -> None:
        streams = [np.complex64] * whole("channels", channels, 1, MAX_CHANNELS)
        gr.basic_block.__init__(self, name="bridge_tagger", in_sig=streams, out_sig=streams)
        self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self._clock = SampleClock(finite_number("sample_rate_hz", sample_rate_hz, above=0))
        self._arrived: list[tuple[str, Any]] = []
        self._placed: list[_Placed] = []
        self._order = itertools.count()
        self._waiting: Counter[str] = Counter()
        self._counts: Counter[str] = Counter()
        self._annotated: Counter[str] = Counter()
        self._positions = RateLimit(POSITION_ANNOTATIONS_PER_S, POSITION_ANNOTATION_BURST)
        self._beam: dict[str, Any] | None = None
        self.message_port_register_in(_IN)
        self.set_msg_handler(_IN, self.handle)

    def handle(self, message: Any) -> None:
        # The scheduler passes on no samples while a message is queued, so this must outpace any sender.
        try:
            value = pmt.dict_ref(message, _TOPIC, pmt.PMT_NIL)
            topic = pmt.symbol_to_string(value)
        except Exception:  # noqa: BLE001  (an exception here would freeze the recorder)
            self._drop("it is not a dictionary with a topic")
            return
        if topic not in MAX_WAITING:
            return
        if self._waiting[topic] >= MAX_WAITING[topic]:
            self._drop(f"{MAX_WAITING[topic]} {topic} messages are already waiting for their samples")
        else:
            self._waiting[topic] += 1
            self._arrived.append((topic, message))

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # A sync block gets each batch in halves, quarters and so on, at several times the cost.
        return [1] * ninputs

    def general_work(self, input_items: Any, output_items: Any) -> int:
        count = min(len(items) for items in (*input_items, *output_items))
        for source, target in zip(input_items, output_items, strict=True):
            target[:count] = source[:count]
        try:
            self._tag(self.nitems_written(0), count)
        except Exception as error:  # noqa: BLE001
            self._drop(error)
        self.consume_each(count)
        return count

    def _tag(self, start: int, count: int) -> None:
        for tag in self.get_tags_in_window(0, 0, count, RX_TIME):
            if (at_ns := time_ns(tag.value)) is not None:
                self._clock.mark(tag.offset, at_ns)
                self._placed = sorted(map(self._after_gap, self._placed))
        arrived, self._arrived = self._arrived, []
        for topic, message in arrived:
            if (fields := self._news(topic, message)) is None:
                self._waiting[topic] -= 1
            else:
                sample, rule = self._clock.place(fields, start)
                heapq.heappush(self._placed, _Placed(sample, next(self._order), rule, fields, message))
        while self._placed and self._placed[0].sample < start + count:
            self._emit(heapq.heappop(self._placed), start)

    def _after_gap(self, placed: _Placed) -> _Placed:
        """Lost samples bring forward whatever is waiting for its time."""
        at_ns = parse_utc(placed.fields["time_utc"]) if placed.rule == "time_utc" else None
        return placed if at_ns is None else placed._replace(sample=self._clock.sample_at(at_ns))

    def _news(self, topic: str, message: Any) -> dict[str, Any] | None:
        """The fields, unless they are junk or a known beam, which a publisher repeats for each subscriber."""
        try:
            fields = _single_values(message)
        except Exception as error:  # noqa: BLE001
            self._drop(error)
            return None
        if topic == "beam":
            before = self._beam
            self._beam = {name: value for name, value in fields.items() if name not in (*ENVELOPE, "repeat")}
            if fields.get("repeat") is True and self._beam == before:
                return None
        return fields

    def _emit(self, placed: _Placed, earliest: int) -> None:
        sample, _, rule, fields, message = placed
        topic, offset = fields.pop("topic"), max(sample, earliest)
        self._waiting[topic] -= 1
        self._counts[topic] += 1
        value = pmt.dict_add(message, _SAMPLE_START, pmt.from_uint64(sample))
        self.add_item_tag(0, offset, pmt.intern(topic), pmt.dict_add(value, _PLACED_BY, pmt.intern(rule)))
        too_soon = topic == "position" and not self._positions.spend(self._clock.elapsed_s(offset))
        if too_soon or self._annotated[topic] >= MAX_ANNOTATIONS:
            self._counts["thinned"] += 1
            return
        self._annotated[topic] += 1
        self._counts["annotations"] += 1
        if self._annotated[topic] == MAX_ANNOTATIONS:
            warn(
                Caution(
                    "annotations_full",
                    f"the recording holds {MAX_ANNOTATIONS} {topic} annotations, and takes no more",
                    "make shorter recordings",
                )
            )
        span, comment = self._clock.span(fields), annotation_comment(fields, rule)
        annotation = annotation_value(topic, span, comment, every_channel=True, sample_start=sample)
        self.add_item_tag(0, offset, ANNOTATION, annotation)

    def _drop(self, why: object) -> None:
        self._counts["dropped"] += 1
        if self._counts["dropped"] == 1:
            warn(
                Caution(
                    "messages_dropped",
                    f"the bridge tagger dropped a message: {why}",
                    "check what sends to it",
                )
            )

    def counts(self) -> dict[str, int]:
        """Tags by topic, ``annotations``, tags ``thinned`` from those, ``dropped``, and still ``waiting``."""
        return {**{name: self._counts[name] for name in _COUNTS}, "waiting": self._waiting.total()}
