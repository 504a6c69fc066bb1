"""The channel of several paths."""

import math
from collections.abc import Sequence
from typing import Any

from skysounder.blocks.rician_channel import rician_channel
from skysounder.simulation.echoes import Echoes, MultipathChannel
from skysounder.simulation.rician import Link


class multipath_channel(rician_channel):
    """One input through several paths to each of ``channels`` outputs, with an offset and noise.

    It is `rician_channel` with echoes, and has that block's keywords and setters. Each path fades by itself
    with ``k_db``, and the level and the SNR are of all paths together. Every path is 24 samples later than
    its delay, for the filter that puts it between samples.

    Parameters
    ----------
    sample_rate_hz : float
        The stream's rate.
    delays_ns, powers_db : sequence of float
        One of each for 1 to 64 paths. Only the powers' differences matter.
    k_db : float
        Each path's own Rician K. ``inf`` holds it steady.
    **link
        The other keywords of `rician_channel`.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    def __init__(
        self,
        sample_rate_hz: float,
        delays_ns: Sequence[float] = Echoes.delays_ns,
        powers_db: Sequence[float] = Echoes.powers_db,
        *,
        k_db: float = math.inf,
        **link: Any,
    ) -> None:
        self._echoes = Echoes(delays_ns, powers_db)
        super().__init__(sample_rate_hz, k_db=k_db, **link)

    def _channel_for(self, link: Link) -> MultipathChannel:
        self._paths = MultipathChannel(self._rate_hz, link, self._echoes)
        return self._paths

    @property
    def echoes(self) -> Echoes:
        """The paths as they are now, with their true ``delay_spread_ns``."""
        return self._echoes

    def set_paths(self, delays_ns: Sequence[float], powers_db: Sequence[float]) -> None:
        """Move the paths, or add some, while it runs.

        Parameters
        ----------
        delays_ns, powers_db : sequence of float
            One of each for every path.
        """
        self._echoes = self._paths.echoes = Echoes(delays_ns, powers_db)
