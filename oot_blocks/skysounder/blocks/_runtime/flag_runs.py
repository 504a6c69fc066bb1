"""From the flags of windows to annotations, one for each run of flagged windows."""

from dataclasses import replace

from skysounder.dsp import FLAG_MEANINGS, Flag, Windows, flag_names
from skysounder.recording import Annotation

# A flag that flickers all day must leave room in the metadata for clipping and markers.
MAX_FLAG_ANNOTATIONS = 20_000
# A run is stored only when it ends, so a long one is cut, or a kill would lose all of it.
MAX_RUN_WINDOWS = 640


class FlagRuns:
    """Joins neighbouring windows that have the same flag on the same channel."""

    def __init__(self) -> None:
        self._open: dict[tuple[str, int], Annotation] = {}
        self._room = MAX_FLAG_ANNOTATIONS

    def add(self, windows: Windows, window: int) -> list[Annotation]:
        """Take the next windows, of ``window`` samples each, and return the runs that have ended."""
        ended = []
        # `clipped` is read back as a fact about samples, so it must not be widened to whole windows.
        flags = windows.flags & ~Flag.CLIPPED.value
        for channel, column in zip(*(axis.tolist() for axis in flags.nonzero()), strict=True):
            start = int(windows.sample_start[column])
            for name in flag_names(flags[channel, column]):
                run = self._open.get((name, channel))
                if run is None or _end(run) != start or run.sample_count >= MAX_RUN_WINDOWS * window:
                    ended += [run] if run else []
                    run = Annotation(start, 0, name, "", channel)
                self._open[name, channel] = replace(run, sample_count=run.sample_count + window)
        now = int(windows.sample_start[-1]) + window
        ended += [self._open.pop(key) for key, run in list(self._open.items()) if _end(run) < now]
        return self._within_room(ended)

    def finish(self) -> list[Annotation]:
        """End the runs that are still open."""
        ended, self._open = list(self._open.values()), {}
        return self._within_room(ended)

    def _within_room(self, runs: list[Annotation]) -> list[Annotation]:
        runs = runs[: self._room]
        self._room -= len(runs)
        return runs


def is_flag_run(note: Annotation) -> bool:
    """Whether `FlagRuns` may have made this annotation."""
    ours = note.channel is not None and not note.comment
    return ours and note.label in FLAG_MEANINGS and note.label != "clipped"


def _end(run: Annotation) -> int:
    return run.sample_start + run.sample_count
