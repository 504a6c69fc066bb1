"""A worker thread that a live stream can hand work to without ever being held up by it."""

import queue
import threading
from collections.abc import Callable

STOP_TIMEOUT_S = 10.0


class Backlog:
    """Runs jobs in order on a thread of its own. Jobs must not raise.

    Once more than ``limit`` of weight waits, `is_full` stays true until all of it is done. Refusing only
    the excess would cut every window, and none would be measured.
    """

    def __init__(self, limit: float) -> None:
        self.limit = limit
        self._jobs: queue.SimpleQueue[tuple[Callable[[], None], int] | None] = queue.SimpleQueue()
        self._changed = threading.Condition()
        self._waiting = self._weight = 0
        self._full = False
        threading.Thread(target=self._run, name="skysounder-metrics", daemon=True).start()

    def is_full(self) -> bool:
        """Whether work with any weight should be left out for now."""
        with self._changed:
            self._full = self._weight > (0 if self._full else self.limit)
            return self._full

    def put(self, job: Callable[[], None], weight: int = 0) -> None:
        """Queue a job."""
        with self._changed:
            self._waiting += 1
            self._weight += weight
        self._jobs.put((job, weight))

    def wait(self, timeout_s: float) -> bool:
        """Wait until every job is done, and say whether they are."""
        with self._changed:
            return self._changed.wait_for(lambda: not self._waiting, timeout_s)

    def close(self) -> None:
        """Let the thread end after the jobs that wait."""
        self._jobs.put(None)

    def _run(self) -> None:
        for job, weight in iter(self._jobs.get, None):
            job()
            with self._changed:
                self._waiting -= 1
                self._weight -= weight
                if not self._waiting:
                    self._changed.notify_all()
