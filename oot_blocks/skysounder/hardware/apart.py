"""Keep a radio's driver in a process of its own.

When a link dies, gr-uhd throws inside a destructor and the process aborts. A driver can also hang while it
holds Python's lock. Apart, either is only the end of a stream, and the recorder closes its files as usual.
"""

import contextlib
import itertools
import os
import pickle
import queue
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from skysounder.cautions import warn
from skysounder.errors import DeviceError, SkySounderError
from skysounder.hardware.serving import STOP_TIMEOUT_S, Job, write_message
from skysounder.hardware.settings import RadioSettings, model_of, radio_name

# A radio may load its FPGA as it opens, and then wait for GPS.
OPEN_TIMEOUT_S = 180.0
CALL_TIMEOUT_S = 30.0
REMEDY = "check its power and cable, and restart it"

# The terminal's signals are for the parent. This process ends when its pipe does.
_CHILD = """
import os, signal, sys
for name in "INT TERM HUP USR1 TSTP TTIN TTOU".split():
    if hasattr(signal, "SIG" + name):
        signal.signal(getattr(signal, "SIG" + name), signal.SIG_IGN)
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
from skysounder.hardware.serving import serve
serve(sys.stdin.buffer, answers)
"""
# GNU Radio logs that a block's thread has died, and then waits for it for good.
_DEAD_THREAD = re.compile(r"thread\[thread-per-block.*?>\]: (.*)")
_BACKTRACE = re.compile(r"0x[0-9a-f]+: ")
_MAX_LINE_BYTES = 4096
_LAST_WORDS_S = 2.0

_OnEvent = Callable[[Any], None]


class _Process:
    """The child, and the threads that listen to it. ``failure`` says why it ended, if nobody asked it to."""

    def __init__(self) -> None:
        self.failure: str | None = None
        self.underflow_marks, self.is_closed = 0, False
        self.listeners: dict[int, _OnEvent] = {}
        self._one_call = threading.Lock()
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._last_line = ("", 0.0)
        self._child = subprocess.Popen(
            [sys.executable, "-c", _CHILD, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        )
        self._forwarder = threading.Thread(target=self._forward, name="skysounder-driver", daemon=True)
        self._forwarder.start()
        threading.Thread(target=self._listen, name="skysounder-driver", daemon=True).start()

    def ask(self, job: int, method: str, arguments: tuple[Any, ...], timeout_s: float) -> Any:
        """The answer, or ``None`` if the child has ended. One that does not answer in time is ended."""
        with self._one_call:
            if self.failure or self.is_closed:
                return None
            with contextlib.suppress(OSError):  # the listener is about to say why
                assert self._child.stdin is not None
                write_message(self._child.stdin, (job, method, arguments))
            try:
                return self._answers.get(timeout=timeout_s)
            except queue.Empty:
                self.fail(f"its driver did not {method.replace('_', ' ')} within {timeout_s:g} s")
            except BaseException:  # such as Ctrl-C, after which the answer would go to the next question
                self.fail("it was interrupted")
                raise
        return None

    def fail(self, cause: str) -> None:
        self.failure = self.failure or cause
        self._child.kill()

    def close(self) -> None:
        self.is_closed = True
        with contextlib.suppress(OSError):
            assert self._child.stdin is not None
            self._child.stdin.close()
        try:
            self._child.wait(STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            self._child.kill()

    def _listen(self) -> None:
        assert self._child.stdout is not None
        with self._child.stdout as messages, contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                job, content = pickle.load(messages)
                if job is None:
                    self._answers.put(content)
                elif listener := self.listeners.get(job):
                    listener(content)
        if not self.is_closed:
            self._forwarder.join(STOP_TIMEOUT_S)
            self._child.kill()
            code, (line, heard_s) = self._child.wait(), self._last_line
            how = f"crashed with {signal.Signals(-code).name}" if code < 0 else f"ended with code {code}"
            self.fail(f"its driver {how}" + f" ({line:.200})" * (time.monotonic() - heard_s < _LAST_WORDS_S))
        self._answers.put(None)
        for listener in list(self.listeners.values()):
            listener(None)

    def _forward(self) -> None:
        """Pass the driver's messages on, and keep the last as its reason."""
        assert self._child.stderr is not None
        rest = b""
        with self._child.stderr as messages:
            while chunk := os.read(messages.fileno(), _MAX_LINE_BYTES):
                self.underflow_marks += chunk.count(b"sU")  # gr-soapy's only word of an underflow
                *lines, rest = (rest[-_MAX_LINE_BYTES:] + chunk).split(b"\n")
                for line in lines:
                    self._hear(line.decode(errors="replace").strip())

    def _hear(self, line: str) -> None:
        if not line or _BACKTRACE.match(line):
            return
        is_repeat = line == self._last_line[0]  # a stalled driver may say the same ten times a second
        if not line.startswith(("[INFO]", "[WARNING]")):
            self._last_line = line, time.monotonic()
        if dead := _DEAD_THREAD.search(line):
            self.fail(f"its driver failed ({dead[1]:.200})")
        if not is_repeat:
            with contextlib.suppress(OSError):
                os.write(2, line.encode() + b"\n")


class JobApart:
    """A `Job` in a child process. ``on_event`` gets what it emits, and ``None`` when the process ends."""

    _numbers = itertools.count()

    def __init__(self, process: _Process, kind: type, settings: RadioSettings, on_event: _OnEvent) -> None:
        self.name, self._process, self._number = radio_name(settings), process, next(self._numbers)
        process.listeners[self._number] = on_event
        self._is_open = False
        try:
            self.call("open", kind, settings, timeout_s=OPEN_TIMEOUT_S)
        except BaseException:
            self.close()
            raise
        self._is_open = True

    @property
    def failure(self) -> str | None:
        return self._process.failure

    @property
    def underflow_marks(self) -> int:
        return self._process.underflow_marks

    def call(self, method: str, *arguments: Any, timeout_s: float = CALL_TIMEOUT_S) -> Any:
        """What the job's method returns or raises."""
        if (answer := self._process.ask(self._number, method, arguments, timeout_s)) is None:
            raise DeviceError(f"radio '{self.name}': {self.failure or 'it is closed'}", remedy=REMEDY)
        value, cautions = answer
        warn(*cautions)
        if isinstance(value, SkySounderError):
            raise value
        return value

    def stop(self) -> Any:
        """Call ``stop``. If that fails, ``failure`` says so."""
        try:
            return self.call("stop", timeout_s=STOP_TIMEOUT_S)
        except DeviceError as error:
            self._process.fail(error.cause.partition("': ")[2] or error.cause)
            return None

    def close(self) -> None:
        """Free the radio. The process ends with its last job."""
        self._process.listeners.pop(self._number, None)
        if not self._process.listeners:
            self._process.close()
        elif self._is_open:
            self._is_open = False
            self._process.ask(self._number, "close", (), STOP_TIMEOUT_S)


_of_blocks: _Process | None = None


def open_job(
    kind: type, settings: RadioSettings, on_event: _OnEvent, *, as_block: bool = False
) -> Job | JobApart:
    """Make ``kind(settings, emit)`` where it is safest.

    Only one process can hold a radio, and a flowgraph may both send and receive with it. So our blocks share
    a process, and stay in this one if it has loaded the driver for blocks of its own.
    """
    global _of_blocks
    if not as_block:
        return JobApart(_Process(), kind, settings, on_event)
    if f"gnuradio.{model_of(settings).driver}" in sys.modules:
        return Job(kind, settings, on_event)
    if _of_blocks is None or _of_blocks.failure or _of_blocks.is_closed:
        _of_blocks = _Process()
    return JobApart(_of_blocks, kind, settings, on_event)
