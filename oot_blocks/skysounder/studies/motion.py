"""A link's ends as the user names them: their motion, by a preset or a log, and their airframes' loss."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from skysounder.cautions import Caution, of_file, warn
from skysounder.checks import listed, one_each, within
from skysounder.errors import InputError
from skysounder.flight import Hover, Track, find_hovers, hover_statistics, read_log
from skysounder.flight.log_file import as_log_file
from skysounder.flight.statistics import hover_paths
from skysounder.flight.wander import holds, whole_hovers
from skysounder.models.hover import PRESETS, HoverStatistics
from skysounder.models.hover_loss import M600_AIRFRAME_LOSS_DB

NamedHover = HoverStatistics | str | os.PathLike[str]

_NUMBERED = re.compile(r"(.+):(\d{1,6}(?:,\d{1,6})*)")


def _numbered_hovers(track: Track, numbers: list[int]) -> list[Hover]:
    found = find_hovers(track)
    if missing := [number for number in numbers if not 1 <= number <= len(found)]:
        raise InputError(
            f"{track.source}: has no hover {missing[0]}; 'skysounder log' lists its {len(found)}"
        )
    joined = [hover for hover in whole_hovers(track, found) if hover not in found]
    if pieces := [number for number in numbers if any(holds(whole, found[number - 1]) for whole in joined)]:
        text = f"{track.source}: hover {pieces[0]} is a piece of one that wanders, so it reads low"
        warn(Caution("hover_wanders", text, "give the log without numbers to count it whole"))
    return [found[number - 1] for number in numbers]


def hover_from(named: NamedHover, *, bearing_deg: float | None = None) -> HoverStatistics:
    """A preset by its name, or the pooled hovers of ``LOG`` or ``LOG:2,3``. It warns of their cautions."""
    return hover_and_paths(named, bearing_deg)[0]


def hover_and_paths(
    named: NamedHover, bearing_deg: float | None
) -> tuple[HoverStatistics, Callable[[], list[tuple[np.ndarray, np.ndarray]]]]:
    """`hover_from`, and a call that gives a log's `hover_paths`."""
    if bearing_deg is not None:
        within("--bearing-deg", bearing_deg, -360, 360, "degrees")
    if isinstance(named, HoverStatistics):
        return named, list
    path = text = os.fspath(named)
    if text.lower() in PRESETS:
        return PRESETS[text.lower()], list
    numbers = []
    if not os.path.exists(text) and (match := _NUMBERED.fullmatch(text)):
        path, numbers = match[1], sorted(set(map(int, match[2].split(","))))
    if not os.path.exists(path):
        raise InputError(f"{path}: is no preset and no file; give {', '.join(PRESETS)} or a flight log")
    track = read_log(replace(as_log_file(named), path=path))
    hovers = _numbered_hovers(track, numbers) if numbers else None
    motion = hover_statistics(track, hovers, bearing_deg=bearing_deg)
    warn(*of_file(path, [*track.cautions, *motion.cautions]))
    name = f"{os.path.basename(text)} ({motion.duration_s:.0f} s)"
    return motion.for_model(name, simulated=track.simulated), lambda: hover_paths(track, hovers, bearing_deg)


def airframes_db(given: float | Sequence[float] | None, flies: list[bool]) -> list[float]:
    """Each end's loss. One value is that of both together, and goes to the first end that flies."""
    values = listed(M600_AIRFRAME_LOSS_DB * any(flies) if given is None else given)
    if len(values) != 1:
        return one_each("--airframe-loss-db", values, 2, "end")
    return [0.0, values[0]] if flies == [False, True] else [values[0], 0.0]
