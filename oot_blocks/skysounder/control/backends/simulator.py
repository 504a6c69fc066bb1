"""A simulated hovering link that runs in real time, with the drone's position feed."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skysounder.beams.sweep import Sweep
from skysounder.control.backends.base import SOUNDER_NOISE_DBM, Backend, Reading
from skysounder.models.hover_loss import HoverLink
from skysounder.simulation.sweep import SimulatedLink
from skysounder.utc import NS_PER_S

EIRP_DBM = 20.0
"""About what the published sounder measurements used at 6 m."""
HISTORY_S = 120.0
"""The drone has hovered this long when the controller starts, so that the hover's centre is known."""
FIX_RATE_HZ = 11.0


class SimulatorBackend(Backend):
    """A simulated hovering link that runs in real time, with the drone's position feed.

    The drone has already hovered for 120 s at the start, so that the hover's centre is known.

    Parameters
    ----------
    link : HoverLink
        The distance, the antennas and how each end moves.
    turns : sequence of (float, float)
        (seconds from now, degrees). Each is added to the transmitter's mounting offset at its time.
    noise_dbm : float
        Turns a sweep's power into SNR.
    latency_s : float
        From `set_beams` until the pair is in use.
    clock : callable
        Gives the present in UTC nanoseconds since 1970.
    **options
        Those of `SimulatedLink`, but not ``start_utc_ns``. Here ``eirp_dbm`` is by default 20.

    Attributes
    ----------
    link : SimulatedLink
        The simulation. Its ``truth`` is the link as it really is.
    """

    name = "simulator"
    simulated = True

    def __init__(
        self,
        link: HoverLink,
        *,
        turns: Sequence[tuple[float, float]] = (),
        noise_dbm: float = SOUNDER_NOISE_DBM,
        latency_s: float = 0.0,
        clock: Callable[[], int] = time.time_ns,
        **options: Any,
    ) -> None:
        super().__init__(noise_dbm=noise_dbm)
        self._clock, self.latency_s = clock, latency_s
        self._start_ns = clock() - round(HISTORY_S * NS_PER_S)
        self.link = SimulatedLink(link, start_utc_ns=self._start_ns, **{"eirp_dbm": EIRP_DBM, **options})
        self._turns = sorted(turns, reverse=True)
        self._pair: tuple[int, int] | None = None
        self._coming: deque[tuple[float, tuple[int, int]]] = deque()
        self._fixes = 0
        self._unread: list[tuple[int, np.ndarray]] = []
        self._lock = threading.Lock()

    def _advance(self) -> float:
        """Bring the simulation to the present, logging its positions on the way."""
        now_s = max((self._clock() - self._start_ns) / NS_PER_S, 0.0)
        due = int(now_s * FIX_RATE_HZ) + 1
        if due > self._fixes:
            times_s = np.arange(max(self._fixes, due - int(HISTORY_S * FIX_RATE_HZ)), due) / FIX_RATE_HZ
            times_ns = (self._start_ns + round(time_s * NS_PER_S) for time_s in times_s.tolist())
            self._unread += zip(times_ns, self.link.position_m(times_s), strict=True)
            del self._unread[: -int(HISTORY_S * FIX_RATE_HZ)]
            self._fixes = due
        while self._turns and self._turns[-1][0] <= now_s - HISTORY_S:
            self.link.turn(self._turns.pop()[1])
        while self._coming and self._coming[0][0] <= now_s:
            self._pair = self._coming.popleft()[1]
        return now_s

    def positions(self) -> list[tuple[int, np.ndarray]]:
        """Time and logged displacement of each fix since the last call. Any thread may call it."""
        with self._lock:
            self._advance()
            unread, self._unread = self._unread, []
        return unread

    def sweep(self) -> Sweep:
        with self._lock:
            # Like a real radio it knows no positions: the controller joins them from the feed.
            return replace(self.link.sweep(self._advance()), displacement_m=None)

    def set_beams(self, tx_beam: int, rx_beam: int) -> None:
        with self._lock:
            self._coming.append((self._advance() + self.latency_s, (tx_beam, rx_beam)))

    def measure(self) -> Reading | None:
        with self._lock:
            now_s = self._advance()
            if self._pair is None:
                return None
            loss_db = self.link.measure(now_s, *self._pair)
        return Reading(self.link.eirp_dbm - loss_db, loss_db)

    def hover_loss_db(self, pairs: Sequence[tuple[int, int]]) -> list[float]:
        """What each pair would truly lose now, to score it by. Any thread may call it.

        Parameters
        ----------
        pairs : sequence of (int, int)
            Transmit and receive beams.

        Returns
        -------
        list of float
            As `SimulatedLink.hover_loss_db` gives them.
        """
        with self._lock:
            return self.link.hover_loss_db(self._advance(), *np.transpose(pairs)).tolist()
