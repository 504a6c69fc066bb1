"""Which of a file's sweeps a selection is made from."""

import math
from dataclasses import dataclass

import numpy as np

from skysounder.beams import Sweep, best_sweeps, pooled
from skysounder.beams.sweep_file import has_own_id
from skysounder.cautions import Caution
from skysounder.errors import InputError

SAME_DISTANCE = 0.1
_SAME_ALTITUDE_M = 0.5


@dataclass(frozen=True)
class Wanted:
    """What the user said of it. ``source`` names the file."""

    source: object
    sweep_id: str | None
    distance_m: float | None
    altitude_m: float | None


def _some(values: list[object]) -> str:
    unique = list(dict.fromkeys(values))
    return ", ".join(f"{value!s:.40}" for value in unique[:8]) + (", ..." if len(unique) > 8 else "")


def _at_place(sweeps: list[Sweep], wanted: Wanted) -> list[Sweep]:
    """The sweeps at the altitude and nearest the distance that were asked for."""
    if wanted.altitude_m is not None:
        altitudes_m = [math.nan if s.altitude_m is None else s.altitude_m for s in sweeps]
        sweeps = [
            s
            for s, h in zip(sweeps, altitudes_m, strict=True)
            if abs(h - wanted.altitude_m) <= _SAME_ALTITUDE_M
        ]
        if not sweeps:
            known = _some([f"{h:g}" for h in altitudes_m if not math.isnan(h)]) or "none"
            raise InputError(
                f"{wanted.source}: has no sweep at altitude {wanted.altitude_m:g} m; it has {known}"
            )
    distances_m = sorted({sweep.distance_m for sweep in sweeps if sweep.distance_m is not None})
    if len(distances_m) < 2 or (wanted.distance_m is None and has_own_id(sweeps[-1])):
        return sweeps
    nearest_m = min(distances_m, key=lambda d: abs(d - (wanted.distance_m or 0)))
    if wanted.distance_m is None or not math.isclose(nearest_m, wanted.distance_m, rel_tol=SAME_DISTANCE):
        known = _some([f"{d:g}" for d in distances_m])
        raise InputError(
            f"{wanted.source}: has sweeps at {known} m; pick one with --distance-m or --sweep-id"
        )
    # A controller's distances wander from sweep to sweep; a survey's are set places.
    slack = SAME_DISTANCE if has_own_id(sweeps[-1]) else 0.0
    return [s for s in sweeps if math.isclose(s.distance_m or 0, nearest_m, rel_tol=slack)]


def pick_sweep(sweeps: list[Sweep], wanted: Wanted, cautions: list[Caution]) -> Sweep:
    """The one that was named, else the last of a controller's, else the strongest."""
    for sweep in sweeps:
        if sweep.sweep_id == wanted.sweep_id:
            return sweep
    if wanted.sweep_id not in (None, "all"):
        known = _some([sweep.sweep_id for sweep in sweeps])
        raise InputError(f"{wanted.source}: has no sweep {wanted.sweep_id!r:.40}; its ids are {known}")
    here = _at_place(sweeps, wanted)
    if wanted.sweep_id == "all":
        if len({(s.distance_m, s.altitude_m) for s in here}) > 1 and not has_own_id(here[-1]):
            raise InputError(f"{wanted.source}: these sweeps are of different hovers; add --altitude-m")
        return pooled(here)
    heard = [sweep for sweep in here if len(sweep.decoded())] or here
    if has_own_id(here[-1]):
        sweep, why = heard[-1], "last"
    else:
        sweep, why = max(best_sweeps(heard) or heard, key=_strength_db), "strongest"
    if len(here) > 1:
        text = f"{wanted.source}: using {sweep.sweep_id}, the {why} of {len(here)} sweeps"
        cautions.append(Caution("sweep_chosen", text, "see --sweep-id"))
    return sweep


def _strength_db(sweep: Sweep) -> float:
    levels_db = sweep.level_db if sweep.path_loss_db is None else -sweep.path_loss_db
    return float(np.fmax.reduce(levels_db, initial=-np.inf))
