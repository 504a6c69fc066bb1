"""What a receiver's process hands over: samples at the recording's rate, with their times and notes."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skysounder.hardware.levels import LevelMeter

# The default window. Waking Python for every packet would cost several times the filter.
BATCH_S = 3000 / 32_000
_MOST_BATCH_SAMPLES = 2**18


class Note(NamedTuple):
    """An annotation within a piece, on one channel or on all."""

    channel: int | None
    start: int
    samples: int
    label: str
    comment: str = ""


# Samples of shape (channels, n); the first one's time, if it follows a break; and notes.
Piece = tuple[np.ndarray, int | None, list[Note]]


def batch_samples(sample_rate_hz: float) -> int:
    """What is handed over at once. At a sequence's rate, memory sets the limit."""
    return min(round(BATCH_S * sample_rate_hz), _MOST_BATCH_SAMPLES)


class BurstPlan(NamedTuple):
    """Bursts of ``samples`` that start ``every`` so many. ``slots`` of them end the run."""

    samples: int
    every: int
    slots: int | None = None


@dataclass(frozen=True)
class BurstTally:
    """The bursts so far. One that was not taken came ``broken``, or was ``late`` and gave nothing."""

    taken: int = 0
    late: int = 0
    broken: int = 0
    is_complete: bool = False

    @property
    def missed(self) -> int:
        return self.late + self.broken

    def after(self, plan: BurstPlan, *, taken: int = 0, late: int = 0, broken: int = 0) -> "BurstTally":
        """With these too. The recording, and so its duration, starts with the first that is taken."""
        before = BurstTally() if taken and not self.taken else self
        taken, late, broken = before.taken + taken, before.late + late, before.broken + broken
        if plan.slots is None or not taken or taken + late + broken < plan.slots:
            return BurstTally(taken, late, broken)
        return BurstTally(taken, plan.slots - taken - broken, broken, is_complete=True)


@dataclass
class SampleBatch:
    """One without pieces shows that samples arrive, though their times are not yet sure."""

    meters: list[LevelMeter]
    pieces: list[Piece] = field(default_factory=list)
    stream_s: float = 0.0  # up to the end of the last piece, with what was lost; 0 if others still wait
    bursts: BurstTally | None = None
