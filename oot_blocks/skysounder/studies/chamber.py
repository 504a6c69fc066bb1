"""Everything that `chamber` works out from azimuth sweeps."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skysounder.cautions import Caution
from skysounder.checks import within
from skysounder.errors import InputError
from skysounder.flight import read_chamber
from skysounder.models.chamber import BARE, Cut, Mount, Sweeps, compare_mounts, mount_differences
from skysounder.studies.study import Study, concluded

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


@dataclass
class ChamberStudy(Study):
    """The sweeps with azimuth clockwise from the nose, and each mount's results."""

    sweeps: Sweeps
    mounts: list[Mount]
    differences: dict[tuple[str, str], Cut]
    simulated: bool

    def _work_out(self) -> tuple[dict[str, Any], list[Caution]]:
        cautions = list(self._cautions())
        return {
            "format": FORMAT,
            "simulated": self.simulated,
            "mounts": [
                {"mount": m.name, "body_loss": _figures(m.body_loss), "xpd": _figures(m.xpd), "pattern": None}
                for m in self.mounts
            ],
            "differences": [
                {"mounts": pair, "max_db": abs(cut.level_db).max(), "mean_db": cut.mean_db}
                for pair, cut in self.differences.items()
            ],
            "notes": [caution.text for caution in cautions],
        }, cautions

    def _cautions(self) -> Iterator[Caution]:
        for (name, polarisation), cut in self.sweeps.items():
            if not cut.is_full_circle:
                yield Caution(
                    "partial_circle",
                    f"the {polarisation} sweep of {name} is not a full circle, and the means cover "
                    "only what was swept",
                    "sweep all the way round",
                )
        for mount in self.mounts:
            if mount.body_loss is None and mount.name != BARE:
                yield Caution(
                    "sweep_missing",
                    f"{mount.name} has no body loss or pattern, which need VV sweeps of it and of bare",
                    "add them",
                )
            if mount.xpd is None:
                yield Caution(
                    "sweep_missing", f"{mount.name} has no XPD, which needs its HH and VH sweeps", "add them"
                )


def study_chamber(
    *paths: str | os.PathLike[str], nose_deg: float = 0.0, anticlockwise: bool = False
) -> ChamberStudy:
    """Body loss and XPD of each mount from a chamber's sweeps, as the ``chamber`` command gives them.

    Parameters
    ----------
    *paths : path
        The sweeps, in one CSV file or several.
    nose_deg : float
        The azimuth in the files that is the drone's nose.
    anticlockwise : bool
        Whether the files' azimuth runs anticlockwise.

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
        read, simulated = read_chamber(*map(Path, paths))
        sweeps = {
            key: Cut.from_points(sense * (cut.azimuth_deg - nose_deg), cut.level_db)
            for key, cut in read.items()
        }
        try:
            mounts, differences = compare_mounts(sweeps), mount_differences(sweeps)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        if not any(mount.body_loss or mount.xpd for mount in mounts):
            raise InputError(
                f"{source}: has no two sweeps to compare; give VV for the mount named bare and for another, "
                "or HH and VH for one mount"
            )
        return ChamberStudy(sweeps, mounts, differences, simulated)

    return concluded(set_up)
