"""Which of a file's sweeps a selection is made from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skysounder.beams import Codebook, Sweep, best_sweeps, pooled
from skysounder.beams.sweep_file import has_own_id, whole_sweeps
from skysounder.beams.sweep_log import StoredSweep
from skysounder.cautions import Caution
from skysounder.errors import InputError

SAME_DISTANCE = 0.1
MAX_POOLED_READINGS = 1_000_000
_SAME_ALTITUDE_M = 0.5

_Found = Sequence[Sweep | StoredSweep]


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


def _at_place(sweeps: _Found, wanted: Wanted) -> _Found:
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


def _pooled(found: _Found, source: object) -> Sweep:
    sweeps, readings = [], 0
    for sweep in whole_sweeps(found):
        sweeps.append(sweep)
        if (readings := readings + len(sweep)) > MAX_POOLED_READINGS:
            raise InputError(
                f"{source}: these sweeps hold more than the limit of {MAX_POOLED_READINGS} readings for "
                "--sweep-id all; name one sweep, or keep the rows of one hover"
            )
    # A stored sweep's codebooks have only the beams that it swept.
    for name in ("tx_codebook", "rx_codebook"):
        if len(books := list(dict.fromkeys(getattr(sweep, name) for sweep in sweeps))) > 1:
            entries = np.concatenate(
                [np.c_[book.beams, book.azimuth_deg, book.elevation_deg] for book in books]
            )
            merged: dict[str, Any] = {name: Codebook(books[-1].name, *np.unique(entries, axis=0).T)}
            sweeps[-1] = replace(sweeps[-1], **merged)
    return pooled(sweeps)


def _last_heard(found: _Found) -> Sweep:
    """The last sweep in which a pair was decoded, or else the last."""
    last = None
    for sweep in whole_sweeps(reversed(found)):
        if len(sweep.decoded()):
            return sweep
        last = sweep if last is None else last
    assert last is not None
    return last


def pick_sweep(sweeps: _Found, wanted: Wanted, cautions: list[Caution]) -> Sweep:
    """The one that was named, else the last of a controller's, else the strongest."""
    for found in sweeps:
        if found.sweep_id == wanted.sweep_id:
            return next(whole_sweeps([found]))
    if wanted.sweep_id not in (None, "all"):
        known = _some([sweep.sweep_id for sweep in sweeps])
        raise InputError(f"{wanted.source}: has no sweep {wanted.sweep_id!r:.40}; its ids are {known}")
    here = _at_place(sweeps, wanted)
    if wanted.sweep_id == "all":
        if len({(s.distance_m, s.altitude_m) for s in here}) > 1 and not has_own_id(here[-1]):
            raise InputError(f"{wanted.source}: these sweeps are of different hovers; add --altitude-m")
        return _pooled(here, wanted.source)
    if has_own_id(here[-1]):
        sweep, why = _last_heard(here), "last"
    else:
        read = list(whole_sweeps(here))
        heard = [sweep for sweep in read if len(sweep.decoded())] or read
        sweep, why = max(best_sweeps(heard) or heard, key=_strength_db), "strongest"
    if len(here) > 1:
        text = f"{wanted.source}: using {sweep.sweep_id}, the {why} of {len(here)} sweeps"
        cautions.append(Caution("sweep_chosen", text, "see --sweep-id"))
    return sweep


def _strength_db(sweep: Sweep) -> float:
    levels_db = sweep.level_db if sweep.path_loss_db is None else -sweep.path_loss_db
    return float(np.fmax.reduce(levels_db, initial=-np.inf))
