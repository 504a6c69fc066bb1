"""One row per window, from the messages of the stream metrics that share a sink."""

import heapq
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from skysounder.analysis.results import window_columns
from skysounder.blocks._runtime.senders import listeners
from skysounder.errors import InputError
from skysounder.recording.limits import MAX_CHANNELS

PLACE_COLUMNS = ("sample_start", "sample_count", "time_s", "time_utc")
# A block whose stream has stalled must not keep the others' values from the disk.
MAX_WAIT_S = 5.0

Row = dict[str, Any]
_Window = tuple[int, int]

_SINKS: "weakref.WeakKeyDictionary[Any, JoinedRows]" = weakref.WeakKeyDictionary()
_ANNOUNCING = threading.Lock()


@dataclass
class _Contributor:
    """A block that sends some of a row's columns. ``window`` gives its present length of window."""

    name: str
    columns: Sequence[str]
    window: Callable[[], int]
    last: _Window = (0, 0)

    def may_send(self, start: int, count: int) -> bool:
        return sum(self.last) <= start and count in (self.last[1], self.window())


def announce(block: Any, port: Any, columns: Sequence[str] = (), window: Callable[[], int] = int) -> None:
    """Call in ``start()``, to tell the sinks on ``port`` what will come. Without ``columns``, whole rows."""
    aliases = {alias for alias, _ in listeners(block, port)}
    with _ANNOUNCING:
        for sink, rows in list(_SINKS.items()):
            if sink.alias() in aliases:
                rows.expect(_Contributor(block.name(), columns, window), sink.name())


class JoinedRows:
    """Holds a row back until every block that measures the same window has given its columns."""

    def __init__(self, sink: Any) -> None:
        self._parts: list[_Contributor] = []
        self._blank: Row = {}
        self._rows: dict[_Window, Row] = {}
        self._order: list[tuple[_Window, float]] = []
        with _ANNOUNCING:
            _SINKS[sink] = self

    def expect(self, part: _Contributor, sink_name: str) -> None:
        """Add a sender, unless nobody could tell its values from another's."""
        for other in self._parts:
            if bool(part.columns) != bool(other.columns):
                raise InputError(
                    f"metrics and {(part if part.columns else other).name} feed the same {sink_name}, "
                    "and the first sends every column already; give each its own sink"
                )
            if shared := [name for name in part.columns if name in other.columns]:
                raise InputError(
                    f"two {part.name} blocks send {shared[0]} to the same {sink_name}; give each its own "
                    + ("channel number, or its own sink" if shared[0][-1].isdigit() else "sink")
                )
        self._parts.append(part)
        sent = {name for each in self._parts for name in each.columns}
        names = [name for name in window_columns(MAX_CHANNELS, calibrated=True) if name in sent]
        self._blank = dict.fromkeys([*PLACE_COLUMNS, *names])

    def add(self, row: Row, *, is_last_queued: bool) -> list[Row]:
        """Take a message, and return the rows that are ready. One from any other sender is ready at once."""
        part = next((p for p in self._parts if list(row) == [*PLACE_COLUMNS, *p.columns]), None)
        if part is None or not part.columns:
            return [row]
        part.last = window = row["sample_start"], row["sample_count"]
        ready, now_s = [], time.monotonic()
        if window not in self._rows:
            heapq.heappush(self._order, (window, now_s))
        elif len({row["time_s"], self._rows[window]["time_s"]} - {None}) > 1:  # of another stream
            ready.append(self._rows.pop(window))
        joined = self._rows.setdefault(window, dict(self._blank))
        joined.update((name, value) for name, value in row.items() if value is not None)
        while self._order:
            window, since_s = self._order[0]
            is_overdue = is_last_queued and now_s - since_s > MAX_WAIT_S
            if not is_overdue and any(each.may_send(*window) for each in self._parts):
                break
            ready.append(self._rows.pop(heapq.heappop(self._order)[0]))
        return ready

    def finish(self) -> list[Row]:
        """The rows that still wait. The senders announce themselves anew at the next start."""
        rows = [self._rows[window] for window, _ in sorted(self._order)]
        self._parts, self._rows, self._order = [], {}, []
        return rows
