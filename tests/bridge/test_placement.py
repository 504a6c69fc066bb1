import json

import pytest

from skysounder.bridge.message_timing import MAX_COMMENT_BYTES, SampleClock, annotation_comment
from skysounder.utc import format_utc, parse_utc

START_NS = parse_utc("2025-06-01T12:00:00Z")
A_YEAR_S = 31_536_000


def at(seconds):
    return format_utc(START_NS + round(seconds * 1e6) * 1000)


@pytest.mark.parametrize(
    ("body", "placed"),
    [
        ({"sample_start": 123, "time_utc": at(1)}, (123, "sample_start")),
        ({"time_utc": at(1.5), "sent_utc": at(30)}, (1500, "time_utc")),
        ({"time_utc": at(7), "sent_utc": at(8.1), "clock": "host"}, (4000, "time_utc")),
        ({"time_utc": at(5), "sent_utc": at(6), "clock": "host"}, (4000, "age")),  # a laptop 2 s slow
        ({"time_utc": at(4)}, (2000, "time_utc")),  # in the gap
        ({"time_utc": at(6)}, (3000, "time_utc")),
        ({"time_utc": at(20), "sent_utc": at(A_YEAR_S)}, (17_000, "time_utc")),  # still to come
        ({"time_utc": at(A_YEAR_S - 0.25), "sent_utc": at(A_YEAR_S)}, (4750, "age")),
        ({"time_utc": at(A_YEAR_S - 7), "sent_utc": at(A_YEAR_S)}, (1000, "age")),  # back across the gap
        ({"time_utc": at(A_YEAR_S - 100), "sent_utc": at(A_YEAR_S)}, (0, "age")),
        ({"time_utc": at(60), "sent_utc": at(60)}, (5000, "age")),  # the sender's clock is a minute fast
        ({"time_utc": at(-A_YEAR_S), "sent_utc": at(0)}, (5000, "arrival")),
        ({"time_utc": "noon", "sample_start": -4}, (5000, "arrival")),
        ({"sample_start": 1e18}, (5000, "arrival")),
    ],
)
def test_each_rule_on_a_stream_with_a_gap(body, placed):
    """1 kS/s. Seconds 2 to 5 were lost, and the message arrives at second 8."""
    clock = SampleClock(1000)
    clock.mark(0, START_NS)
    clock.mark(2000, START_NS + 5_000_000_000)
    assert clock.place(body, 5000) == placed


def test_a_stream_without_times_uses_the_age():
    assert SampleClock(1000).place({"time_utc": at(1), "sent_utc": at(3)}, 5000) == (3000, "age")


def test_a_comment_is_short_whole_json_without_arrays():
    body = {"seq": 4, "note": "x" * 5000, "tx_beam": 3, "pRx": [1, 2], **{f"field{i}": i for i in range(500)}}
    comment = annotation_comment(body, "age")
    assert len(comment) <= MAX_COMMENT_BYTES
    assert list(json.loads(comment).items())[:3] == [("placed_by", "age"), ("tx_beam", 3), ("field0", 0)]


def test_between_bursts_time_passes_and_a_span_holds_only_their_samples():
    clock = SampleClock(10e6)
    for burst in range(41):
        clock.mark(8000 * burst, START_NS + burst * 50_000_000)
    assert clock.elapsed_s(8000 * 40) == pytest.approx(2)
    assert clock.span({"duration_s": 0.1}) == 2 * 8000
