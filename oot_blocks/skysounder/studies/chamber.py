"""Everything that `chamber` works out from azimuth sweeps."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skysounder.cautions import Caution
from skysounder.checks import within
from skysounder.errors import InputError
from skysounder.flight.chamber_files import Plane, listed, read_planes
from skysounder.models.chamber import (
    BARE,
    Cut,
    EffectivePattern,
    Mount,
    Sweeps,
    compare_mounts,
    mount_differences,
    pattern_over_elevations,
)
from skysounder.studies.study import Study, concluded
from skysounder.tables.conditions import SAME_ELEVATION_DEG

FORMAT = "skysounder-chamber/1"


def _figures(cut: Cut | None) -> dict[str, float] | None:
    if cut is None:
        return None
    low, high = cut.level_db.argmin(), cut.level_db.argmax()
    return {
        "mean_db": cut.mean_db,
        "min_db": cut.level_db[low],
        "min_azimuth_deg": cut.azimuth_deg[low],
        "max_db": cut.level_db[high],
        "max_azimuth_deg": cut.azimuth_deg[high],
    }


@dataclass(frozen=True)
class PlaneResults:
    """The sweeps of one plane, with azimuth clockwise from the nose, and each mount's results there."""

    sweeps: Sweeps
    mounts: list[Mount]
    differences: dict[tuple[str, str], Cut]


class MountPattern(NamedTuple):
    """A mount's effective pattern, and the planes that it covers."""

    mount: str
    planes: list[Plane]
    pattern: EffectivePattern


@dataclass
class ChamberStudy(Study):
    """The results of each plane, in order of frequency and then of elevation."""

    planes: dict[Plane, PlaneResults]
    patterns: list[MountPattern]
    simulated: bool

    def label(self, plane: Plane) -> Plane:
        """What tells ``plane`` from the others: nothing, if it is the only one."""
        varies = (len(set(values)) > 1 for values in zip(*self.planes, strict=True))
        return Plane(*(value if differs else None for value, differs in zip(plane, varies, strict=True)))

    def _work_out(self) -> tuple[dict[str, Any], list[Caution]]:
        cautions = list(self._cautions())
        return {
            "format": FORMAT,
            "simulated": self.simulated,
            "mounts": [
                {
                    "mount": m.name,
                    **plane._asdict(),
                    "body_loss": _figures(m.body_loss),
                    "xpd": _figures(m.xpd),
                    "pattern": None,
                }
                for plane, results in self.planes.items()
                for m in results.mounts
            ],
            "differences": [
                {"mounts": pair, **plane._asdict(), "max_db": abs(cut.level_db).max(), "mean_db": cut.mean_db}
                for plane, results in self.planes.items()
                for pair, cut in results.differences.items()
            ],
            "notes": [caution.text for caution in cautions],
        }, cautions

    def _where(self, planes: list[Plane]) -> str:
        """Nothing, for what holds in every plane."""
        return "" if len(planes) == len(self.planes) else f" at {listed(list(map(self.label, planes)))}"

    def _cautions(self) -> Iterator[Caution]:
        partial: dict[tuple[str, str], list[Plane]] = {}
        lacking: dict[tuple[str, str], list[Plane]] = {}
        for plane, results in self.planes.items():
            for key, cut in results.sweeps.items():
                if not cut.is_full_circle:
                    partial.setdefault(key, []).append(plane)
            for mount in results.mounts:
                if mount.body_loss is None and mount.name != BARE:
                    lacking.setdefault((mount.name, "body loss"), []).append(plane)
                if mount.xpd is None:
                    lacking.setdefault((mount.name, "XPD"), []).append(plane)
        for (name, polarisation), planes in partial.items():
            yield Caution(
                "partial_circle",
                f"the {polarisation} sweep of {name}{self._where(planes)} is not a full circle, and the "
                "means cover only what was swept",
                "sweep all the way round",
            )
        for (name, what), planes in lacking.items():
            needs = "its HH and VH sweeps" if what == "XPD" else "VV sweeps of it and of bare"
            text = f"{name} has no {what}{self._where(planes)}, which needs {needs}"
            yield Caution("sweep_missing", text, "add them")
        apart = [p for p in self.patterns if len(p.planes) == 1 and self.label(p.planes[0]).elevation_deg]
        if names := ", ".join(dict.fromkeys(made.mount for made in apart)):
            yield Caution(
                "sweep_missing",
                f"the pattern of {names} holds one elevation in each file, since joining them needs the bare "
                "antenna at the horizon and the mount at two elevations",
                "add those VV sweeps",
            )


def _patterns(planes: dict[Plane, PlaneResults]) -> Iterator[MountPattern]:
    """One for each mount and carrier where its elevations can be joined, and else one for each cut."""
    by_carrier: dict[float | None, dict[Plane, PlaneResults]] = {}
    for plane, results in planes.items():
        by_carrier.setdefault(plane.frequency_hz, {})[plane] = results
    for group in by_carrier.values():
        level = (r for plane, r in group.items() if abs(plane.elevation_deg or 0) <= SAME_ELEVATION_DEG)
        horizon = next((results.sweeps.get((BARE, "VV")) for results in level), None)
        for name in dict.fromkeys(m.name for r in group.values() for m in r.mounts if m.name != BARE):
            swept = {plane: r for plane, r in group.items() if (name, "VV") in r.sweeps}
            if horizon is not None and len(swept) > 1:
                rings = {plane.elevation_deg or 0.0: results.sweeps for plane, results in swept.items()}
                yield MountPattern(name, list(swept), pattern_over_elevations(name, rings, horizon))
                continue
            for plane, results in swept.items():
                mount = next(mount for mount in results.mounts if mount.name == name)
                if mount.body_loss is not None:
                    pattern = mount.effective_pattern()
                    if plane.elevation_deg is not None:
                        heights_deg = np.full(len(pattern.gain_db), plane.elevation_deg)
                        pattern = replace(pattern, elevation_deg=heights_deg)
                    yield MountPattern(name, [plane], pattern)


def study_chamber(
    *paths: str | os.PathLike[str],
    nose_deg: float = 0.0,
    anticlockwise: bool = False,
    frequency_hz: float | None = None,
    elevation_deg: float | None = None,
    columns: Mapping[str, str | int] | None = None,
) -> ChamberStudy:
    """Body loss and XPD of each mount from a chamber's sweeps, as the ``chamber`` command gives them.

    Cuts at different frequencies or elevations are kept apart, each with its own results.

    Parameters
    ----------
    *paths : path
        The sweeps, in one CSV file or several.
    nose_deg : float
        The azimuth in the files that is the drone's nose.
    anticlockwise : bool
        Whether the files' azimuth runs anticlockwise.
    frequency_hz, elevation_deg : float, optional
        Use only the cuts at this frequency, or at this elevation. By default all are used.
    columns : mapping of str to str or int, optional
        Our name for a column, such as ``azimuth_deg``, and its heading in the file or its number from 1.

    Returns
    -------
    Study
        Its document has the format ``skysounder-chamber/1``. No pattern file is written or named.

    Raises
    ------
    InputError
        If a file cannot be used, or there are no two sweeps to compare.
    """
    within("--nose-deg", nose_deg, -360, 360)
    source, sense = ", ".join(map(str, paths)), -1 if anticlockwise else 1

    def set_up() -> ChamberStudy:
        read, simulated = read_planes(
            [Path(path) for path in paths], Plane(frequency_hz, elevation_deg), columns
        )
        planes, where = {}, ""
        try:
            for plane, cuts in read.items():
                where = f", at {plane}" if len(read) > 1 else ""
                sweeps = {
                    key: Cut.from_points(sense * (cut.azimuth_deg - nose_deg), cut.level_db)
                    for key, cut in cuts.items()
                }
                planes[plane] = PlaneResults(sweeps, compare_mounts(sweeps), mount_differences(sweeps))
            where = ""
            patterns = list(_patterns(planes))
        except InputError as error:
            raise InputError(f"{source}{where}: {error}") from None
        if not any(mount.body_loss or mount.xpd for results in planes.values() for mount in results.mounts):
            alike = " at one frequency and elevation" * (len(planes) > 1)
            raise InputError(
                f"{source}: has no two sweeps to compare{alike}; give VV for the mount named bare and for "
                "another, or HH and VH for one mount"
            )
        return ChamberStudy(planes, patterns, simulated)

    return concluded(set_up)
