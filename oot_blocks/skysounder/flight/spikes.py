"""Find the rows in which a receiver's position jumps away and comes straight back.

A jump is a step that the steps around it do not explain. A spike is a short run of rows between two jumps
that cancel, beside rows that keep to one line. A jump that stays is kept, since either side may be right.
"""

from collections.abc import Iterator

import numpy as np

from skysounder.units import wrap_deg

_MIN_ROWS = 8
_VELOCITY_STEPS, _SCATTER_STEPS = 5, 20  # on each side
_JUMP_SIGMAS, _LEAST_SIGMA_M = 6.0, 0.03
_SIGMAS_PER_MAD = 1.4826
# The least jump grows with the time between rows, in which a gust can move the drone that far.
_LEAST_JUMP_M, _GUST_M_S2, _SURE_JUMP_M = 0.8, 0.4, 1.5
_FLYABLE_M_S2, _FLYABLE_M_S = 5.0, 12.0
_MAX_ROWS, _MAX_S = 5, 2.0  # either will do
_MAX_FLYABLE_ROWS, _MAX_FLYABLE_S = 3, 6.0
_FLAT_SHARE = 0.6
_CALM_SHARE = 0.35
_CONTEXT = 3  # rows on each side, for each row of the spike
_CHUNK = 20_000


def find_spikes(
    time_s: np.ndarray, enu_m: np.ndarray, gap_follows: np.ndarray, grain_m: np.ndarray
) -> np.ndarray:
    """Which rows are spikes. ``grain_m`` is the step to which each axis was rounded."""
    spikes = np.zeros(len(time_s), dtype=bool)
    edges = np.flatnonzero(gap_follows) + 1
    for first, stop in zip([0, *edges], [*edges, len(time_s)], strict=True):
        if stop - first >= _MIN_ROWS:
            for run in _Stretch(time_s[first:stop], enu_m[first:stop], grain_m).spikes():
                spikes[first:stop][run] = True
    return spikes


def bridge(
    time_s: np.ndarray,
    gap_follows: np.ndarray,
    spikes: np.ndarray,
    values: np.ndarray,
    *,
    angle: bool = False,
) -> np.ndarray:
    """``values`` with the spikes interpolated. Beside a gap they are held: the far side may be anywhere."""
    rows, good = np.flatnonzero(spikes), np.flatnonzero(~spikes)
    stretch, following = np.cumsum(np.append(0, gap_follows)), np.searchsorted(good, rows)
    before, after = good[np.maximum(following - 1, 0)], good[np.minimum(following, len(good) - 1)]
    before = np.where(stretch[before] == stretch[rows], before, after)
    after = np.where(stretch[after] == stretch[rows], after, before)
    share = (time_s[rows] - time_s[before]) / np.maximum(time_s[after] - time_s[before], 1e-9)
    change = values[after] - values[before]
    between = values[before] + share * (wrap_deg(change) if angle else change)
    mended = values.astype(np.float64)
    mended[rows] = wrap_deg(between) if angle else between
    return mended


def _around(values: np.ndarray, rows: np.ndarray, reach: int) -> np.ndarray:
    """The values within ``reach`` of each of ``rows``. At the ends the window keeps its size."""
    size = min(2 * reach + 1, len(values))
    return values[np.clip(rows - reach, 0, len(values) - size)[:, None] + np.arange(size)]


class _Stretch:
    """Rows without a gap. Step ``i`` leads from row ``i`` to the next."""

    def __init__(self, time_s: np.ndarray, enu_m: np.ndarray, grain_m: np.ndarray) -> None:
        self.time_s, self.enu_m, self.grain_m = time_s, enu_m, grain_m
        self.step_s = np.maximum(np.diff(time_s), 1e-6)
        self.usual_s = float(np.median(self.step_s))
        self.velocity = np.diff(enu_m, axis=0) / self.step_s[:, None]
        self.most_rows = max(_MAX_ROWS, round(_MAX_S / self.usual_s))

    def spikes(self) -> Iterator[slice]:
        steps, jumps_m = self._jumps()
        sizes_m, step_s = np.linalg.norm(jumps_m, axis=1), self.step_s[steps]
        too_sudden = sizes_m > _LEAST_JUMP_M + _FLYABLE_M_S2 * step_s**2 / 2
        too_fast = sizes_m > _LEAST_JUMP_M + _FLYABLE_M_S * step_s
        done, count = 0, len(self.time_s)
        for index, step in enumerate(steps.tolist()):
            if step < done:
                continue
            ends = steps[index + 1 : np.searchsorted(steps, step + self.most_rows, side="right")]
            runs = [slice(step + 1, end + 1) for end in ends[: 2 * _MAX_ROWS].tolist()]
            # At an end of the log nothing comes back, so only a jump that nobody could fly counts.
            if too_fast[index] and not done and step < _MAX_ROWS:
                runs.append(slice(0, step + 1))
            if too_fast[index] and count - step - 1 <= _MAX_ROWS:
                runs.append(slice(step + 1, count))
            best, best_m = None, np.inf
            for run in runs:
                if self._is_spike(run, too_sudden[index], too_fast[index]) and self._misfit_m(run) < best_m:
                    best, best_m = run, self._misfit_m(run)
                if best_m < _LEAST_JUMP_M:
                    break
            if best is not None:
                yield best
                done = best.stop

    def _jumps(self) -> tuple[np.ndarray, np.ndarray]:
        """The steps that are jumps, and how far each goes beyond the motion around it."""
        least_m = np.minimum(_LEAST_JUMP_M + _GUST_M_S2 * self.step_s**2 / 2, _SURE_JUMP_M)
        # Few steps differ from a neighbour at all, and the medians are taken only there.
        change = np.linalg.norm(np.diff(self.velocity, axis=0), axis=1)
        change = np.maximum(np.append(change, 0), np.append(0, change))
        odd = np.flatnonzero(change * self.step_s > least_m / 2)
        steps, jumps_m = [odd[:0]], [np.empty((0, 3))]
        for start in range(0, len(odd), _CHUNK):
            rows = odd[start : start + _CHUNK]
            step_s = self.step_s[rows, None]
            expected = np.median(_around(self.velocity, rows, _VELOCITY_STEPS), axis=1)
            jump_m = (self.velocity[rows] - expected) * step_s
            # Differences take out a steady motion. Those of white noise are sqrt(3) times as wide.
            changes = np.abs(np.diff(_around(self.velocity, rows, _SCATTER_STEPS), axis=1))
            sigma_m = _SIGMAS_PER_MAD * np.median(changes, axis=1) * self.usual_s / np.sqrt(3)
            jump_m *= np.abs(jump_m) > 1.5 * self.grain_m
            sigmas = np.linalg.norm(jump_m / np.maximum(sigma_m, _LEAST_SIGMA_M), axis=1)
            is_jump = (sigmas > _JUMP_SIGMAS) & (np.linalg.norm(jump_m, axis=1) > least_m[rows])
            steps.append(rows[is_jump])
            jumps_m.append(jump_m[is_jump])
        return np.concatenate(steps), np.concatenate(jumps_m)

    def _is_spike(self, run: slice, too_sudden: bool, too_fast: bool) -> bool:
        rows, (before, after) = run.stop - run.start, self._beside(run)
        if before.size + after.size < max(_CONTEXT, rows + 1):
            return False
        offset_m = self._off_line_m(run, np.arange(run.start, run.stop))
        away_m = np.linalg.norm(offset_m, axis=1)
        beside_m = np.linalg.norm(self._off_line_m(run, np.append(before, after)), axis=1)
        calm_m = max(np.median(beside_m), 0.75 * self._misfit_m(run))
        if away_m.min() < max(calm_m / _CALM_SHARE, _LEAST_JUMP_M):
            return False
        is_low = away_m[[0, -1]] < _FLAT_SHARE * away_m.max()
        one_way = (offset_m @ offset_m[away_m.argmax()] > 0.9 * away_m * away_m.max()).all()
        if not (before.size and after.size):
            return not (one_way and is_low.any())  # the log may begin or end in a climb
        # A flight goes out and back by degrees, where a spike is there at once.
        flown = one_way and is_low.all() and not too_fast
        brief = rows == 1 or (rows <= _MAX_FLYABLE_ROWS and rows * self.usual_s <= _MAX_FLYABLE_S)
        return not flown and (too_sudden or brief)

    def _beside(self, run: slice) -> tuple[np.ndarray, np.ndarray]:
        """The rows before a run, and those after it."""
        sides = (run.start > 0) + (run.stop < len(self.time_s))
        reach = 2 * _CONTEXT * (run.stop - run.start) // sides
        stop = min(len(self.time_s), run.stop + reach)
        return np.arange(max(0, run.start - reach), run.start), np.arange(run.stop, stop)

    def _anchors(self, run: slice) -> np.ndarray:
        """The two good rows nearest to a run."""
        before, after = self._beside(run)
        return np.append(before[-1 if after.size else -2 :], after[: 1 if before.size else 2])

    def _off_line_m(self, run: slice, rows: np.ndarray) -> np.ndarray:
        """How far ``rows`` lie from the line along which the drone moved around a run."""
        slope = np.median(np.concatenate([self._slopes(side) for side in self._beside(run)]), axis=0)
        anchors = self._anchors(run)
        since_s = self.time_s[rows] - self.time_s[anchors].mean()
        return self.enu_m[rows] - self.enu_m[anchors].mean(axis=0) - np.outer(since_s, slope)

    def _misfit_m(self, run: slice) -> float:
        """The jump that would be left without a run."""
        return float(np.linalg.norm(np.diff(self._off_line_m(run, self._anchors(run)), axis=0)))

    def _slopes(self, rows: np.ndarray) -> np.ndarray:
        lag = max(1, len(rows) // 2)
        early, late = rows[:-lag], rows[lag:]
        return (self.enu_m[late] - self.enu_m[early]) / np.maximum(
            self.time_s[late] - self.time_s[early], 1e-6
        )[:, None]
