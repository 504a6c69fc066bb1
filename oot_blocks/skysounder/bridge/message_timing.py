"""Which sample an incoming message belongs to, and the annotation that it leaves there."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skysounder.bridge.messages import ENVELOPE, finite, to_payload
from skysounder.sample_time import sample_at, samples_in, time_after
from skysounder.utc import NS_PER_S, parse_utc

MAX_AGE_S = 3600
MAX_LEAD_S = 3600
MAX_CLOCK_MARKS = 10_000
MAX_COMMENT_BYTES = 1000
_SAME_CLOCK_NS = NS_PER_S // 2


class SampleClock:
    """The time of each sample of a stream, from its ``rx_time`` tags."""

    def __init__(self, sample_rate_hz: float) -> None:
        self.sample_rate_hz = sample_rate_hz
        self._last: tuple[int, int] | None = None
        self._runs = np.empty((2, 0))  # of each mark: seconds from the origin, and its sample
        self._origin_ns = 0
        self._skipped = 0  # samples in gaps, such as those between bursts

    def mark(self, sample: int, time_ns: int) -> None:
        """``sample`` was taken at ``time_ns``."""
        if self._last is None or time_ns <= self._last[1]:  # the clock was set back
            self._origin_ns, self._runs = time_ns, np.empty((2, 0))
        else:
            spanned = samples_in(time_ns - self._last[1], self.sample_rate_hz)
            self._skipped += max(spanned - (sample - self._last[0]), 0)
        self._last = (sample, time_ns)
        self._runs = np.c_[self._runs[:, 1 - MAX_CLOCK_MARKS :], [self._since_s(time_ns), sample]]

    def elapsed_s(self, sample: int) -> float:
        """From the first sample to a recent one, with the gaps."""
        return (sample + self._skipped) / self.sample_rate_hz

    def _since_s(self, time_ns: int) -> float:
        return (time_ns - self._origin_ns) / NS_PER_S

    def sample_at(self, time_ns: int) -> int:
        """The sample of a moment on the stream's clock, which must have a mark."""
        return int(sample_at(self._since_s(time_ns), self._runs[0], self._runs[1], self.sample_rate_hz))

    def place(self, body: Mapping[str, Any], arrival: int) -> tuple[int, str]:
        """The sample of a message that came in at sample ``arrival``, and the rule that gave it.

        In order: its ``sample_start``; its ``time_utc`` on the stream's clock; its ``age``, which is
        ``sent_utc`` less ``time_utc`` and so needs no common clock; its ``arrival``. A message whose
        ``clock`` is ``host`` goes by its age unless ``sent_utc`` shows that the two clocks agree.
        """
        sample = finite(body.get("sample_start"))
        if sample is not None and 0 <= sample <= arrival + MAX_LEAD_S * self.sample_rate_hz:
            return int(sample), "sample_start"
        time_ns, sent_ns = parse_utc(body.get("time_utc")), parse_utc(body.get("sent_utc"))
        if time_ns is None:
            return arrival, "arrival"
        now_ns = self._last and time_after(self._last[1], arrival - self._last[0], self.sample_rate_hz)
        in_stream = (
            now_ns is not None
            and self._runs[0, 0] <= self._since_s(time_ns)
            and time_ns <= now_ns + _SAME_CLOCK_NS
        )
        agree = now_ns is not None and sent_ns is not None and abs(sent_ns - now_ns) <= _SAME_CLOCK_NS
        if in_stream and (agree or body.get("clock") != "host"):
            return self.sample_at(time_ns), "time_utc"
        if sent_ns is not None and -_SAME_CLOCK_NS <= sent_ns - time_ns <= MAX_AGE_S * NS_PER_S:
            age_ns = max(sent_ns - time_ns, 0)
            if now_ns is None:
                return max(arrival - samples_in(age_ns, self.sample_rate_hz), 0), "age"
            return self.sample_at(now_ns - age_ns), "age"
        if now_ns is not None and 0 < time_ns - now_ns <= MAX_LEAD_S * NS_PER_S:
            return self.sample_at(time_ns), "time_utc"
        return arrival, "arrival"

    def span(self, body: Mapping[str, Any]) -> int:
        """The samples that a message covers: its ``duration_s``, or else one."""
        duration_s = min(finite(body.get("duration_s")) or 0.0, MAX_AGE_S)
        if self._last and self._skipped > (taken := self._last[0]):  # bursts hold only a share of that time
            duration_s *= taken / (taken + self._skipped)
        return round(max(duration_s * self.sample_rate_hz, 1))


def annotation_comment(body: Mapping[str, Any], placed_by: str) -> str:
    """A message's single values as a short JSON object. A sweep's arrays stay in the controller's files."""
    kept: dict[str, Any] = {"placed_by": placed_by}
    room = MAX_COMMENT_BYTES - len(to_payload(kept))
    for name, value in body.items():
        if (
            name in (*ENVELOPE, "placed_by", "repeat", "clock")
            or value is None
            or isinstance(value, list | dict)
        ):
            continue
        size = len(to_payload({name: value}))
        if size <= room:
            kept[name] = value
            room -= size
    return to_payload(kept).decode()
