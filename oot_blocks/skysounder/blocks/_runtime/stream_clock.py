"""From gr-uhd's tags to gaps and times, by the rules that the SigMF reader applies to captures."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import pmt

from skysounder.blocks._runtime import tags
from skysounder.cautions import Caution, warn
from skysounder.sample_time import duration_ns, samples_in, time_after
from skysounder.utc import NS_PER_S

# No radio overflows for a day. A larger jump is a clock being set.
MAX_GAP_S = 86_400
_MAX_FREQUENCY_HZ = 1e12


@dataclass(frozen=True)
class Change:
    """What holds from the sample at ``position`` on. ``global_index`` is that position had none been lost.

    ``restarts`` is true after a gap or a retune, which no window may span.
    """

    position: int
    global_index: int
    utc_ns: int | None
    frequency_hz: float | None
    lost: int = 0
    restarts: bool = False
    clock_step_s: float = 0.0
    rate_hz: float | None = None


class StreamClock:
    """Follows the tags of one stream. Without ``sample_rate_hz`` it takes the rate from ``rx_rate``."""

    def __init__(
        self,
        sample_rate_hz: float | None,
        *,
        start_utc_ns: int | None = None,
        frequency_hz: float | None = None,
    ) -> None:
        self._rate_from_tags = sample_rate_hz is None
        self._rate_hz = sample_rate_hz
        self._last = Change(0, 0, start_utc_ns, frequency_hz, rate_hz=sample_rate_hz)
        # Where the radio's clock and a file's index were last seen: (our global index, their value).
        self._radio: tuple[int, int] | None = None
        self._file: tuple[int, int] | None = None
        self._stepped = self._rate_doubted = False

    def changes(self, found: Iterable[Any], shift: int = 0) -> list[Change]:
        """The changes that these tags make. Give each once, in order; ``shift`` is added to offsets."""
        changes = []
        for offset, group in itertools.groupby(sorted(found, key=_offset), _offset):
            values = {pmt.symbol_to_string(tag.key): tag.value for tag in group if pmt.is_symbol(tag.key)}
            if change := self._follow(offset + shift, values):
                changes.append(change)
                self._last = change
        return changes

    def at(self, position: int) -> Change:
        """What holds at ``position``, which is not before the last change."""
        last, since = self._last, position - self._last.position
        utc_ns = time_after(last.utc_ns, since, self._rate_hz) if self._rate_hz else None
        return Change(position, last.global_index + since, utc_ns, last.frequency_hz, rate_hz=self._rate_hz)

    def _follow(self, position: int, values: dict[str, Any]) -> Change | None:
        last = self._last
        rate_changed = self._follow_rate(_number(values.get("rx_rate")))
        frequency_hz = _number(values.get("rx_freq"))
        retuned = None not in (frequency_hz, last.frequency_hz) and frequency_hz != last.frequency_hz
        change = Change(
            position,
            last.global_index + position - last.position,
            None,
            last.frequency_hz if frequency_hz is None else frequency_hz,
            rate_hz=self._rate_hz,
        )
        if self._rate_hz is not None:
            change = self._timed(change, values, self._rate_hz)
        restarts = position > 0 and bool(change.lost or retuned or rate_changed)
        learned = change.frequency_hz != last.frequency_hz or (change.utc_ns is None) != (last.utc_ns is None)
        learned |= change.rate_hz != last.rate_hz
        first = position == 0 and change != last
        return (
            replace(change, restarts=restarts)
            if restarts or learned or first or change.clock_step_s
            else None
        )

    def _follow_rate(self, rate_hz: float | None) -> bool:
        """Take a tagged rate, and say whether it replaces another."""
        if not rate_hz or rate_hz < 0 or rate_hz == self._rate_hz:
            return False
        if self._rate_from_tags or self._rate_hz is None:
            changed, self._rate_hz, self._radio = self._rate_hz is not None, rate_hz, None
            return changed
        # Companion's samp_rate is easily left at its default. A resampler also leaves the tag as it was.
        if not self._rate_doubted and not math.isclose(rate_hz, self._rate_hz, rel_tol=1e-6):
            self._rate_doubted = True
            warn(
                Caution(
                    "stream_rate_differs",
                    f"a block has a sample rate of {self._rate_hz:g} Hz and its stream is tagged "
                    f"{rate_hz:g} Hz",
                    "unless the stream was resampled, correct the block's rate, or its times and frequencies "
                    "are wrong",
                )
            )
        return False

    def _timed(self, change: Change, values: dict[str, Any], rate_hz: float) -> Change:
        last, index = self._last, change.global_index
        time_ns = tags.time_ns(values["rx_time"]) if "rx_time" in values else None
        file_index = _file_index(values.get("global_index"), rate_hz)
        lost, step_s, from_file = 0, 0.0, file_index is not None and self._file is not None
        if file_index is not None and self._file is not None:
            lost = max(0, file_index - self._file[1] - (index - self._file[0]))
        elif time_ns is not None and self._radio is not None:
            late_ns = time_ns - self._radio[1] - duration_ns(index - self._radio[0], rate_hz)
            lost, late_s = samples_in(late_ns, rate_hz), late_ns / NS_PER_S
            if lost < 0 or late_s > MAX_GAP_S:
                # One sample early is the rounding of whoever moved the tag.
                lost, step_s, self._radio = 0, 0.0 if lost == -1 else late_s, None
        index += lost
        if file_index is not None:
            self._file = (index, file_index)
        if time_ns is not None and (self._radio is None or from_file):
            self._radio = (index, time_ns)
        if step_s and not self._stepped:
            self._stepped = True
            warn(
                Caution(
                    "clock_step",
                    f"the radio's clock jumped by {step_s:+.6g} s, and times go on from the sample count",
                    "check the offset to the flight log",
                )
            )
        utc_ns = time_after(last.utc_ns, index - last.global_index, rate_hz)
        if (
            time_ns is not None
            and tags.is_utc(time_ns)
            and (utc_ns is None or from_file or not change.position)
        ):
            utc_ns = time_ns
        return replace(change, global_index=index, utc_ns=utc_ns, lost=lost, clock_step_s=step_s)


def _offset(tag: Any) -> int:
    return int(tag.offset)


def _number(value: Any) -> float | None:
    if value is None or not (pmt.is_real(value) or pmt.is_integer(value)):
        return None
    number = pmt.to_double(value)
    return number if math.isfinite(number) and abs(number) <= _MAX_FREQUENCY_HZ else None


def _file_index(value: Any, rate_hz: float) -> int | None:
    """The index in a ``global_index`` tag, unless the stream was resampled since."""
    if value is None or not pmt.is_pair(value) or not pmt.is_uint64(pmt.car(value)):
        return None
    return pmt.to_uint64(pmt.car(value)) if _number(pmt.cdr(value)) == rate_hz else None
