"""The driver's own process: it makes the jobs that `apart` asks for, and calls their methods."""

import contextlib
import faulthandler
import gc
import os
import pickle
import threading
from collections.abc import Callable
from typing import IO, Any

from skysounder.cautions import collecting, held_back
from skysounder.errors import SkySounderError
from skysounder.hardware.driver import device_errors
from skysounder.hardware.settings import RadioSettings

STOP_TIMEOUT_S = 5.0


class Job:
    """``kind(settings, emit)`` in this process, with a driver's errors as ours."""

    failure: str | None = None
    underflow_marks = 0
    name = ""

    def __init__(self, kind: type, settings: RadioSettings, emit: Callable[[Any], None]) -> None:
        self._settings = settings
        with device_errors(settings):
            self._object = kind(settings, emit)

    def call(self, method: str, *arguments: Any) -> Any:
        with device_errors(self._settings):
            return getattr(self._object, method)(*arguments)

    def stop(self) -> Any:
        return self.call("stop")

    def close(self) -> None:
        """A radio stays claimed until its block is freed."""
        if self._object is not None:
            with contextlib.suppress(SkySounderError):
                self.stop()
            self._object = None
            gc.collect()


def write_message(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def serve(requests: IO[bytes], answers: IO[bytes]) -> None:
    """Answer (job, method, arguments) until the pipe closes, and then end the process."""
    with contextlib.suppress(ImportError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # writing one would hold up the recording's close
    jobs: dict[int, Job] = {}
    one_message = threading.Lock()

    def send(job: int | None, content: Any) -> None:
        with one_message, contextlib.suppress(OSError):  # the parent has gone, which the loop below sees
            write_message(answers, (job, content))

    def answer(job: int, method: str, arguments: tuple[Any, ...]) -> Any:
        if method == "open":
            kind, settings = arguments
            jobs[job] = Job(kind, settings, lambda event: send(job, event))
            return None
        return jobs.pop(job).close() if method == "close" else jobs[job].call(method, *arguments)

    with contextlib.suppress(EOFError):
        while True:
            request = pickle.load(requests)
            with collecting() as cautions, held_back():
                try:
                    value = answer(*request)
                except SkySounderError as error:
                    value = error
            send(None, (value, cautions))
            value = None  # an error's traceback may hold a radio
    # Also when the parent was killed: a transmitter must fall silent, and a hung driver must not stay.
    faulthandler.dump_traceback_later(STOP_TIMEOUT_S, exit=True, file=os.open(os.devnull, os.O_WRONLY))
    for job in jobs.values():
        job.close()
    os._exit(0)
