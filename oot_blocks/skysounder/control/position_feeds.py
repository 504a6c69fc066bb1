"""Position feeds. Each only listens, and stamps its fixes with this machine's clock, as sweeps are."""

import os
import re
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from skysounder.cautions import Caution, of_file, warn
from skysounder.errors import DeviceError, InputError
from skysounder.flight import Fix, LlhParser, MavlinkParser, NmeaParser, Track, check_overlap, read_log
from skysounder.flight.log_file import as_log_file
from skysounder.flight.logs.mavlink import NS_PER_MS
from skysounder.utc import NS_PER_S

MAX_LINE_BYTES = 4096
MAX_WAITING_FIXES = 2000
SILENT_FEED_S = 10.0
_RETRY_S = 1.0
_POLL_S = 0.2
_CLOCK_JUMP_NS = 5 * NS_PER_S
_CLOCK_DRIFT = 1e-3
_ADDRESS = re.compile(r"(tcp|udp)(?:in)?:(?://)?(?:([\w.-]+)?:)?(\d{1,5})", re.ASCII | re.IGNORECASE)


class TimedFix(NamedTuple):
    """A fix, which holds the receiver's own time, and that moment on this machine's clock."""

    host_ns: int
    fix: Fix


class PositionFeed(Protocol):
    """A source of positions."""

    simulated: bool

    def poll(self) -> list[TimedFix]:
        """The fixes since the last call. It never waits."""

    def close(self) -> None:
        """Stop listening."""


class LogFeed:
    """A flight log, replayed at its own pace from ``skip_s`` into it, or in step with the log ``beside``."""

    def __init__(
        self,
        track: Track,
        *,
        skip_s: float = 0.0,
        beside: "LogFeed | None" = None,
        clock: Callable[[], int] = time.time_ns,
    ) -> None:
        self.simulated, self._clock = track.simulated, clock
        start_ns = track.start_utc_ns + round(skip_s * NS_PER_S)
        if beside is not None:
            check_overlap(track, *beside._span_ns, what="the transmitter's log")
            start_ns = beside._span_ns[0]
        elif not 0 <= skip_s <= track.duration_s:
            raise InputError(f"{track.source}: lasts {track.duration_s:.0f} s; skip less than that")
        self._span_ns: tuple[int, int] = (start_ns, track.stop_utc_ns)
        self._fixes = deque(track.between(*self._span_ns).fixes())
        self._offset_ns: int = clock() - start_ns if beside is None else beside._offset_ns

    def poll(self) -> list[TimedFix]:
        now_ns, fixes = self._clock(), []
        while self._fixes and self._fixes[0].utc_ns + self._offset_ns <= now_ns:
            fix = self._fixes.popleft()
            fixes.append(TimedFix(fix.utc_ns + self._offset_ns, fix))
        return fixes

    def close(self) -> None:
        self._fixes.clear()


class StreamDecoder:
    """Bytes to fixes. It tries NMEA, Emlid's LLH and MAVLink, and keeps to the first that gives a fix."""

    def __init__(self, vehicle: int | None = None) -> None:
        from pymavlink.dialects.v20 import common

        self._readers = [self._read_lines, self._read_mavlink]
        # Many receivers send GGA alone, which has no date.
        self._line_parsers: list[Any] = [NmeaParser(near_utc_ns=time.time_ns()), LlhParser()]
        self._line = b""
        self._frames = common.MAVLink(None)
        self._frames.robust_parsing = True
        self._mavlink = MavlinkParser(vehicle=vehicle)

    def feed(self, data: bytes, now_ns: int) -> list[tuple[int, Fix]]:
        """Each fix, after its moment on the sender's steadiest clock."""
        for reader in self._readers:
            if fixes := list(reader(data, now_ns)):
                self._readers = [reader]
                return fixes
        return []

    def _read_lines(self, data: bytes, _now_ns: int) -> Iterator[tuple[int, Fix]]:
        *lines, rest = re.split(rb"[\r\n]", self._line + data)
        self._line = rest[-MAX_LINE_BYTES:]
        for line in lines:
            for parser in self._line_parsers if 0 < len(line) < MAX_LINE_BYTES else ():
                if fix := parser.feed(line.decode("ascii", "replace")):
                    self._line_parsers = [parser]
                    yield fix.utc_ns, fix
                    break

    def _read_mavlink(self, data: bytes, now_ns: int) -> Iterator[tuple[int, Fix]]:
        for message in self._frames.parse_buffer(data) or ():
            if fix := self._mavlink.feed(message, now_ns):
                # Its date steps when the vehicle first tells the time, or learns a better one.
                yield message.time_boot_ms * NS_PER_MS, fix


class SenderClock:
    """Puts a sender's times on this machine's clock, by the fix that came fastest: jitter does not count."""

    def __init__(self) -> None:
        self._offset_ns: int | None = None
        self._heard_ns = self._sent_ns = 0

    def stamp(self, fixes: list[tuple[int, Fix]], now_ns: int) -> list[TimedFix]:
        """Fixes that arrived together at ``now_ns``, as `StreamDecoder.feed` gives them."""
        cuts = [index for index in range(1, len(fixes)) if fixes[index][0] <= fixes[index - 1][0]]
        runs = (fixes[start:stop] for start, stop in pairwise([0, *cuts, len(fixes)]))
        return [timed for run in runs for timed in self._follow(run, now_ns)]

    def _follow(self, fixes: list[tuple[int, Fix]], now_ns: int) -> list[TimedFix]:
        if fixes[0][0] <= self._sent_ns:  # set back, as by a reboot or a leap second
            self._offset_ns = None
        offset_ns = now_ns - fixes[-1][0]
        if self._offset_ns is not None and offset_ns - self._offset_ns < _CLOCK_JUMP_NS:
            offset_ns = min(offset_ns, self._offset_ns + round((now_ns - self._heard_ns) * _CLOCK_DRIFT))
        self._offset_ns, self._heard_ns, self._sent_ns = offset_ns, now_ns, fixes[-1][0]
        return [TimedFix(sent_ns + offset_ns, fix) for sent_ns, fix in fixes]


class NetworkFeed:
    """Connects to a TCP server, again whenever that fails, or listens on a UDP port."""

    simulated = False

    def __init__(self, protocol: str, host: str, port: int, vehicle: int | None = None) -> None:
        self._name = f"{protocol}://{host}:{port}"
        self._address = (host, port)
        self._decoder = StreamDecoder(vehicle)
        self._fixes: deque[TimedFix] = deque(maxlen=MAX_WAITING_FIXES)
        self._clock = SenderClock()
        self._fixed_s, self._warned = time.monotonic(), False
        self._closing = threading.Event()
        self._listener = None
        if protocol == "udp":
            self._listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            try:
                self._listener.bind(self._address)
            except OSError as error:
                self._listener.close()
                raise DeviceError(
                    f"{self._name}: cannot listen here ({error.strerror}); forward the feed to a free port"
                ) from None
        self._thread = threading.Thread(target=self._run, name="position feed", daemon=True)
        self._thread.start()

    def poll(self) -> list[TimedFix]:
        if time.monotonic() - self._fixed_s > SILENT_FEED_S:
            self._warn(
                f"no fix in {SILENT_FEED_S:g} s",
                "check that it sends NMEA GGA, Emlid LLH or MAVLink GLOBAL_POSITION_INT, with a fix",
            )
        return [self._fixes.popleft() for _ in range(len(self._fixes))]

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2 * _RETRY_S)

    def _run(self) -> None:
        if self._listener is not None:
            with self._listener:
                while not self._closing.is_set():
                    self._read(self._listener)
            return
        while not self._closing.is_set():
            try:
                with socket.create_connection(self._address, timeout=_RETRY_S) as connection:
                    self._read(connection)
                cause = "the stream ended or fell silent"
            except (OSError, UnicodeError) as error:
                cause = str(getattr(error, "strerror", None) or error)
            self._warn(cause, "trying again each second")
            self._closing.wait(_RETRY_S)

    def _warn(self, cause: str, remedy: str) -> None:
        """Once for each outage."""
        if not (self._warned or self._closing.is_set()):
            self._warned = True
            warn(Caution("no_positions", f"{self._name}: no positions ({cause})", remedy))

    def _read(self, source: socket.socket) -> None:
        source.settimeout(_POLL_S)
        heard_s = time.monotonic()
        while not self._closing.is_set() and time.monotonic() - heard_s < SILENT_FEED_S:
            try:
                data = source.recv(65536)
            except TimeoutError:
                continue
            if not data:
                return
            heard_s, now_ns = time.monotonic(), time.time_ns()
            fixes = self._decoder.feed(data, now_ns)
            if fixes:
                self._fixed_s, self._warned = heard_s, False
                self._fixes.extend(self._clock.stamp(fixes, now_ns))


def open_feed(
    source: str | os.PathLike[str], *, skip_s: float = 0.0, beside: PositionFeed | None = None
) -> PositionFeed:
    """``tcp://HOST:PORT``, ``udp://HOST:PORT`` or a flight log. The host defaults to loopback."""
    match = _ADDRESS.fullmatch(os.fspath(source).strip())
    if match and 0 < int(match[3]) <= 65535:
        return NetworkFeed(
            match[1].lower(), match[2] or "127.0.0.1", int(match[3]), as_log_file(source).vehicle
        )
    if not Path(source).is_file():
        raise InputError(
            f"{source}: is no position feed; give tcp://HOST:PORT, udp://HOST:PORT or a flight log"
        )
    track = read_log(source)
    warn(*of_file(track.source, track.cautions))
    return LogFeed(track, skip_s=skip_s, beside=beside if isinstance(beside, LogFeed) else None)
