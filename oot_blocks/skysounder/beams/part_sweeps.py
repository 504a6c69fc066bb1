"""Tell the sweeps that a failed write cut short. They lack the best pair as likely as not.

A sweep file does not say how long a sweep should be, so the sweeps around it must.
"""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from skysounder.beams.sweep import Sweep
from skysounder.cautions import Caution

SWEEPS_FILE = "sweeps.csv"
NEIGHBOURS = 3
# Some radios leave out the pairs that they did not decode, and the last few may be among those.
_NEARLY_WHOLE = 0.9
_MOST_NAMED = 5


class Decisions:
    """Which sweeps of a controller's folder it went on to use. It does so only once a sweep is stored."""

    def __init__(self, sweeps: Path) -> None:
        self._sweeps = sweeps

    @cached_property
    def _ids(self) -> set[bytes] | None:
        if self._sweeps.name != SWEEPS_FILE or not self._sweeps.with_name("events.csv").is_file():
            return None
        if not (path := self._sweeps.with_name("decisions.csv")).is_file():
            return set()
        with path.open("rb") as file:
            return {line.partition(b",")[0] for line in file}

    def has(self, sweep: Sweep) -> bool | None:
        """``None`` where the file is not in its controller's folder."""
        return None if self._ids is None else sweep.sweep_id.encode() in self._ids


def starts(longer: Sweep, sweep: Sweep) -> bool:
    """Whether ``longer`` has the pairs of ``sweep`` in the same order, and then goes on."""
    count = len(sweep)
    return (
        len(longer) > count
        and np.array_equal(longer.tx_beam[:count], sweep.tx_beam)
        and np.array_equal(longer.rx_beam[:count], sweep.rx_beam)
    )


def _is_unfinished_raster(sweep: Sweep, decisions: Decisions) -> bool:
    """Whether every receive beam is tried with one transmit beam after another, until that breaks off."""
    width = int(np.argmax(sweep.tx_beam != sweep.tx_beam[0])) or len(sweep)
    rows, rest = divmod(len(sweep), width)
    if (not rest and rows >= width) or not sweep.sweep_id.isdecimal():
        return False
    is_raster = np.array_equal(np.resize(sweep.rx_beam[:width], len(sweep)), sweep.rx_beam)
    return is_raster and (not decisions.has(sweep) if rest else decisions.has(sweep) is False)


def is_part(sweep: Sweep, around: Sequence[Sweep], decisions: Decisions) -> bool:
    """Whether a sweep that ends with a whole line was cut short all the same."""
    longer = [other for other in around if len(other) > len(sweep)]
    if not longer:
        return all(len(other) != len(sweep) for other in around) and _is_unfinished_raster(sweep, decisions)
    decided = decisions.has(sweep)
    share = _NEARLY_WHOLE if decided else 1.0
    return decided is False or any(starts(o, sweep) and len(sweep) < share * len(o) for o in longer)


def left_out(source: object, ids: Sequence[str]) -> Caution:
    """The caution for these part sweeps."""
    named = ", ".join(f"{name:.40}" for name in ids[:_MOST_NAMED]) + ", ..." * (len(ids) > _MOST_NAMED)
    return Caution(
        "part_sweep",
        f"{source}: left out sweep{'s' * (len(ids) > 1)} {named}, of which only the start was stored",
        "check the free space and the power of the computer that wrote it",
    )
