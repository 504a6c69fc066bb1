"""Carry the radio's time across the decimator.

GNU Radio rounds a tag onto a neighbouring output and knows nothing of the filter's delay. After an
overflow the filter also mixes samples from both sides of the gap. So those outputs are dropped, as part
of the gap, and the first good one gets its own time.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from skysounder.hardware.plan import ReceivePlan
from skysounder.sample_time import duration_ns, samples_in


class Timing(NamedTuple):
    """The time of the input at ``offset``. A loss may lie anywhere among the next ``doubted`` inputs."""

    offset: int
    time_ns: int
    doubted: int = 0


@dataclass(frozen=True)
class Run:
    """Filter outputs ``start`` to ``stop`` to keep. ``time_ns`` is set where they follow a break."""

    start: int
    stop: int
    time_ns: int | None


class Retimer:
    """Output ``k`` of the filter is made of inputs ``(k - span) D`` to ``k D``, for decimation D."""

    def __init__(self, plan: ReceivePlan) -> None:
        self._decimation = plan.decimation
        self._rate_hz = plan.radio_rate_hz
        self._origin: tuple[int, int] | None = None
        self._span, self._settling = plan.span, plan.settling
        self._valid_from = plan.settling
        self._untimed = False
        self.lost_inputs = 0

    def outputs_touched(self, first_input: int, last_input: int) -> tuple[int, int]:
        """The start and stop of the outputs that these inputs go into."""
        return -(-first_input // self._decimation), last_input // self._decimation + self._span + 1

    def runs(self, start: int, stop: int, times: Iterable[Timing]) -> list[Run]:
        """What to keep of outputs ``start`` to ``stop``, given the times of their inputs."""
        runs: list[Run] = []
        for offset, time_ns, doubted in sorted(times):
            if self._origin is not None:
                lost = samples_in(time_ns - self._time_ns(offset), self._rate_hz)
                if lost == 0:
                    continue  # gr-uhd also tags a stream that has lost nothing.
                self.lost_inputs += max(lost, 0)
            cut, _ = self.outputs_touched(offset, offset)
            self._keep(runs, start, cut)
            resume, _ = self.outputs_touched(offset + doubted, offset + doubted)
            start, self._valid_from = cut, max(self._valid_from, resume + self._settling)
            self._origin, self._untimed = (offset, time_ns), True
        self._keep(runs, start, stop)
        return runs

    def _time_ns(self, offset: int) -> int:
        assert self._origin is not None
        return self._origin[1] + duration_ns(offset - self._origin[0], self._rate_hz)

    def _keep(self, runs: list[Run], start: int, stop: int) -> None:
        start = max(start, self._valid_from)
        if start < stop:
            centre = (start - self._span // 2) * self._decimation
            runs.append(Run(start, stop, self._time_ns(centre) if self._untimed else None))
            self._untimed = False
