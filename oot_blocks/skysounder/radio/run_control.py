"""How a caller steers a capture or a transmission that is running."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from skysounder.cautions import Caution, warn
from skysounder.errors import MissingDependencyError
from skysounder.hardware.apart import REMEDY, JobApart
from skysounder.hardware.serving import Job

POLL_S = 0.1
STATUS_INTERVAL_S = 0.25
_HALT_TIMEOUT_S = 15.0


class Control:
    """Pass one to `capture` or `transmit`. Its methods take no lock, so a signal handler may call them."""

    def __init__(self) -> None:
        self.stopping = False
        self._marks: deque[str] = deque()

    def stop(self) -> None:
        """End the run cleanly."""
        self.stopping = True

    def mark(self, text: str = "") -> None:
        """Annotate the recording, at the latest sample, with the label ``marker``.

        Parameters
        ----------
        text : str
            The annotation's comment. A transmission ignores markers.
        """
        self._marks.append(text)

    def take_marks(self) -> Iterator[str]:
        """The markers that are still to be stored."""
        while self._marks:
            yield self._marks.popleft()


def require_gnuradio(job: str, otherwise: str = "") -> None:
    """Say in one line that ``job`` cannot run here."""
    try:
        from gnuradio import gr  # noqa: F401
    except ImportError as error:
        raise MissingDependencyError(
            f"{job} needs GNU Radio 3.10 ({error}); install it and run 'skysounder doctor'{otherwise}"
        ) from error


def driver_failure(job: Job | JobApart, outcome: str) -> Caution:
    """The problem of a run whose driver failed, which had this ``outcome``."""
    return Caution("driver_failed", f"radio '{job.name}': {job.failure}; {outcome}", REMEDY)


def halt(graph: Any) -> bool:
    """Stop a flowgraph. ``False`` if a block does not return, as when a disk hangs."""
    graph.stop()
    waiter = threading.Thread(target=graph.wait, name="skysounder-halt", daemon=True)
    waiter.start()
    waiter.join(_HALT_TIMEOUT_S)
    return not waiter.is_alive()


class Reporter:
    """Calls a status callback, whose failure must not end a flight."""

    def __init__(self, on_status: Callable[[Any], None] | None) -> None:
        self._on_status = on_status

    def __call__(self, status: Callable[[], Any]) -> None:
        try:
            if self._on_status is not None:
                self._on_status(status())
        except Exception as error:  # noqa: BLE001
            self._on_status = None
            warn(
                Caution(
                    "display_failed",
                    f"the status display failed ({error}), and the run goes on without it",
                    "look at the results afterwards",
                )
            )
