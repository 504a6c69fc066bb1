"""A planned flight with its budget, and the files that hand it to the pilot and to `campaign`."""

import hashlib
import json
import math
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import yaml

from skysounder.campaign.description import CAMPAIGN_FORMAT
from skysounder.cautions import Caution
from skysounder.errors import InputError
from skysounder.flight import HoverRule
from skysounder.missions.files import mission_texts, plan_files_in, plan_texts, refuse_if_edited, write_texts
from skysounder.missions.legs import capture_s, duration_s
from skysounder.missions.plan import FlightPlan
from skysounder.missions.plan_file import PLAN_FILE
from skysounder.missions.safety import DISCLAIMER
from skysounder.planning.budget import BudgetSettings
from skysounder.planning.doubts import judged_times_s
from skysounder.recording.room import recording_bytes
from skysounder.writing import SUMMARY_FILE, plain, write_atomically, write_csv, write_summary

SUMMARY_FORMAT = "skysounder-plan-summary/1"
CAMPAIGN_FILE = "campaign.yaml"
_LOGS = {"px4": "log.ulg", "ardupilot": "log.bin", "litchi": "log.csv"}


class PlanResult:
    """Missions that have passed the safety rules, with their budget. `plan_flight` makes one.

    Attributes
    ----------
    points : list of dict
        The rows of ``budget.csv``: each hover, or a point every 2 m of a route.
    cautions : list of Caution
        What the budget assumes, and which points will give poor data.
    """

    def __init__(
        self,
        _plan: FlightPlan,
        _points: list[dict[str, Any]],
        _cautions: Sequence[Caution],
        _budget: BudgetSettings,
        _stated_power_dbm: float | None,
        _calibration: Path | None,
    ) -> None:
        self.points, self.cautions = _points, list(_cautions)
        self._plan, self._budget = _plan, _budget
        self._stated_power_dbm, self._calibration = (
            _stated_power_dbm,
            _calibration and _calibration.absolute(),
        )
        self._texts = plan_texts(_plan)

    def summary(self) -> dict[str, Any]:
        """The content of ``summary.json``, in JSON's own types."""
        plan, budget = self._plan, self._budget
        missions = [self._mission_entry(index) for index in range(len(plan.missions))]
        needed_s = [
            s for channel in range(len(budget.antennas)) for s in judged_times_s(self.points, channel)
        ]
        return plain(
            {
                "format": SUMMARY_FORMAT,
                "shape": plan.shape,
                "autopilot": plan.autopilot,
                "notice": DISCLAIMER,
                **{
                    name: {key: getattr(end, key) for key in ("latitude", "longitude", "height_m")}
                    for name, end in vars(plan.site).items()
                },
                "limits": plan.limits,
                **asdict(plan.radio),
                "doppler_hz": budget.doppler_hz,
                "k_interval_db": budget.k_interval_db,
                "hover_needed_s": max((s for s in needed_s if 0 < s < math.inf), default=None),
                "flight_s": sum(mission["flight_s"] for mission in missions),
                "disk_bytes": sum(mission["disk_bytes"] for mission in missions),
                "missions": missions,
                "points": self.points,
                "cautions": self.cautions,
            }
        )

    def _mission_entry(self, index: int) -> dict[str, Any]:
        plan, waypoints = self._plan, self._plan.missions[index].waypoints
        flight_s = math.ceil(duration_s(plan.site, plan.limits, waypoints))
        samples = capture_s(flight_s) * plan.radio.sample_rate_hz
        return {
            "name": plan.numbered("flight", index),
            "files": list(mission_texts(plan, index)),
            "hovers": [point.hover for point in waypoints if point.hover],
            "flight_s": flight_s,
            "capture_s": capture_s(flight_s),
            "disk_bytes": recording_bytes(samples, len(plan.radio.antennas)),
        }

    def write(self, folder: str | Path) -> None:
        """Write the mission files, ``mission.kml``, ``plan.json``, ``campaign.yaml`` and the budget.

        Parameters
        ----------
        folder : str or path
            It is made if need be. An earlier plan in it is replaced.

        Raises
        ------
        InputError
            If the folder holds a mission or campaign file that was edited, or a flight that was recorded.
        """
        refuse_if_used(Path(folder))
        self._write(Path(folder), Path(folder))

    def _write(self, scratch: Path, folder: Path) -> None:
        """Into ``scratch``, whose files will move to ``folder``."""
        campaign = self._campaign_text(folder)
        write_texts(scratch, self._texts)
        write_atomically(scratch / CAMPAIGN_FILE, campaign)
        write_csv(
            scratch / "budget.csv", {name: [row[name] for row in self.points] for name in self.points[0]}
        )
        write_summary(
            scratch, self.summary() | {"campaign_sha256": hashlib.sha256(campaign.encode()).hexdigest()}
        )

    def _campaign_text(self, folder: Path) -> str:
        plan, site = self._plan, self._plan.site
        transmitter = {key: getattr(site.transmitter, key) for key in ("latitude", "longitude", "height_m")}
        # An assumed power would pass for a measured one, and make the loss absolute.
        transmitter |= {} if self._stated_power_dbm is None else {"power_dbm": self._stated_power_dbm}
        document: dict[str, Any] = {
            "format": CAMPAIGN_FORMAT,
            "name": f"Planned {plan.shape}",
            "plan": PLAN_FILE,
        }
        if self._calibration:
            document["calibration"] = str(self._calibration)
            with suppress(ValueError):  # on another drive
                document["calibration"] = Path(
                    os.path.relpath(self._calibration.resolve(), folder.resolve())
                ).as_posix()
        document |= {
            "transmitter": transmitter,
            "antennas": list(plan.radio.antennas),
            "clock_offset_s": "auto",
        }
        if 0 < plan.hover_s < HoverRule().min_duration_s:
            document["hover"] = {"min_duration_s": plan.hover_s}
        if site.takeoff.height_m:  # at the top, so that it holds for a flight that is added later
            document["takeoff_height_m"] = site.takeoff.height_m
        names = [plan.numbered("flight", index) for index in range(len(plan.missions))]
        document["flights"] = [
            {
                "name": name,
                "recording": f"{name}/capture.sigmf-collection",
                "log": f"{name}/{_LOGS[plan.autopilot]}",
            }
            for name in names
        ]
        text = yaml.safe_dump(
            document, sort_keys=False, default_flow_style=None, width=200, allow_unicode=True
        )
        return (
            "# Put each flight's recording and log where they are named below, or change the paths.\n" + text
        )


def refuse_if_used(folder: Path) -> None:
    """A plan that has been flown, or whose campaign file has been filled in, is the record of a day."""
    if flown := next(
        (path for path in folder.glob("flight*") if path.is_dir() and any(path.iterdir())), None
    ):
        raise InputError(
            f"{flown}: holds a flight, whose plan would be lost", remedy="give another folder to --out"
        )
    if (found := plan_files_in(folder)) and not (folder / PLAN_FILE).exists():
        raise InputError(
            f"{folder / found[0]}: is not from an earlier plan", remedy="give another folder to --out"
        )
    refuse_if_edited(folder)
    if (campaign := folder / CAMPAIGN_FILE).exists():
        with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
            written = json.loads((folder / SUMMARY_FILE).read_bytes())["campaign_sha256"]
            if hashlib.sha256(campaign.read_text(encoding="utf-8").encode()).hexdigest() == written:
                return
        raise InputError(
            f"{campaign}: has been edited, and a new plan would replace it",
            remedy="give another folder to --out",
        )
