"""Recorded sweeps in place of radios."""

from collections.abc import Sequence

from skysounder.beams.sweep import Sweep
from skysounder.control.backends.base import SOUNDER_NOISE_DBM, Backend


class ReplayBackend(Backend):
    """Gives the next recorded sweep each time. Their own times, positions and distances are kept.

    Parameters
    ----------
    sweeps : sequence of Sweep
        In the order to give them. After the last, `sweep` returns ``None``.
    noise_dbm : float
        Turns a sweep's power into SNR.
    """

    name = "replay"
    live = False

    def __init__(self, sweeps: Sequence[Sweep], *, noise_dbm: float = SOUNDER_NOISE_DBM) -> None:
        super().__init__(noise_dbm=noise_dbm)
        self.simulated = any(sweep.simulated for sweep in sweeps)
        self._sweeps = iter(sweeps)

    def sweep(self) -> Sweep | None:
        return next(self._sweeps, None)

    def set_beams(self, tx_beam: int, rx_beam: int) -> None:
        """There is no radio to steer.

        Parameters
        ----------
        tx_beam, rx_beam : int
            Ignored.
        """
