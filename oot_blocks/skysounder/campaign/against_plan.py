"""What was flown, held against its plan; and the plan of the hovers that are still owed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skysounder.campaign.advice import Repeat
from skysounder.campaign.description import Flight
from skysounder.campaign.link_ends import ALIGNED_DEG
from skysounder.campaign.pairing import SAME_PLACE_SHARE, SHIFTED_PLACE_M, WEIGHTS
from skysounder.campaign.records import AWAY, FACING, FlightResult, Placement
from skysounder.cautions import Caution
from skysounder.errors import InputError
from skysounder.flight import Position, link_geometry, wrap_deg
from skysounder.missions.files import plan_texts
from skysounder.missions.legs import split
from skysounder.missions.plan import FlightPlan, Mission, Site, Waypoint
from skysounder.missions.safety import check_heights

FLOWN, SPOILT, MISSING, EXCLUDED, UNCHECKED = "flown", "spoilt", "missing", "excluded", "unchecked"
_SHORT_BY_S = 1.0


@dataclass(frozen=True)
class PlannedHover:
    """What became of one. ``flight`` and ``hover`` name what stands for it, ``off_m`` away."""

    experiment: str
    planned_hover: int
    status: str
    flight: str | None
    hover: int | None
    off_m: float | None


@dataclass(frozen=True)
class _Seen:
    """A hover of a log. ``off_m`` is infinite for each planned hover that it cannot be."""

    flight: str
    place: Placement
    excluded: bool
    reasons: list[str]
    off_m: np.ndarray
    nearest_m: float

    @property
    def status(self) -> str:
        return EXCLUDED if self.excluded else SPOILT if self.reasons else FLOWN


def _sites_of(plan: FlightPlan, flight: Flight) -> list[Site]:
    """The plan's, with the transmitter where the campaign file now has it; the higher ground first.

    If the antenna's height over the take-off point was corrected, either the mast or the ground was wrong.
    Where the file has changed both numbers, as for another datum, it does not say which.
    """
    assert flight.transmitter.position
    at, rise_m = flight.transmitter.position, flight.receiver.takeoff_height_m
    mast_m, planned_rise_m = plan.site.transmitter.height_m, plan.site.takeoff.height_m
    antenna_m = round(at.height_m - rise_m, 6)
    rises_m = {planned_rise_m, round(mast_m - antenna_m, 6)}
    if at.height_m == mast_m or rise_m == planned_rise_m:
        rises_m = {rise_m}
    return [
        Site(
            transmitter=Position(at.latitude, float(wrap_deg(at.longitude)), antenna_m + each_m),
            takeoff=replace(plan.site.takeoff, height_m=each_m),
        )
        for each_m in sorted(rises_m)
    ]


def facing_deg(plan: FlightPlan) -> float | None:
    """The heading that faces the transmitter. A plan has one even overhead."""
    headings_deg = (point.heading_deg + 180 * (not point.faces) for point in plan.hovers)
    return next(headings_deg, None)


class PlanCheck:
    """Each experiment is held against the whole plan, unless others follow it and this one does not.

    ``fly_again`` is ``repeats`` less what has been flown again since, and with the plan's missing hovers.
    ``again`` is the plan of those that are owed, ``texts`` holds its files, and ``reasons`` says why, by the
    mission's experiment and the planned hover. ``numbers`` gives the planned hover for a flight's own.
    """

    def __init__(
        self,
        plan: FlightPlan,
        flights: Sequence[Flight],
        results: Sequence[FlightResult],
        repeats: list[Repeat],
    ) -> None:
        self._plan, self._points = plan, plan.hovers
        self.hovers: list[PlannedHover] = []
        self.cautions: list[Caution] = []
        self.numbers: dict[tuple[str, int], int] = {}
        self.again: FlightPlan | None = None
        self.texts: dict[str, str] = {}
        self.reasons: dict[tuple[str | None, int | None], list[str]] = {}
        self._owed: list[tuple[str, list[Site], list[Waypoint]]] = []
        reasons = {(repeat.flight, repeat.hover): repeat.reasons for repeat in repeats}
        experiments = defaultdict(list)
        for flight, result in zip(flights, results, strict=True):
            if flight.transmitter.position is not None:
                experiments[flight.experiment].append((flight, result))
        seen = {
            name: [hover for pair in pairs for hover in self._seen(*pair, reasons)]
            for name, pairs in experiments.items()
        }
        held = [name for name in seen if any(np.isfinite(hover.off_m).any() for hover in seen[name])] or list(
            seen
        )
        self._has_several = len(held) > 1
        owed = [repeat for name in held for repeat in self._hold(name, experiments[name], seen[name])]
        names = {flight.name for name in held for flight, _ in experiments[name]}
        self.fly_again = owed + [
            repeat
            for repeat in repeats
            if repeat.flight not in names
            or (repeat.hover and (repeat.flight, repeat.hover) not in self.numbers)
        ]
        if self._owed:
            self._plan_again()

    def _seen(
        self, flight: Flight, result: FlightResult, reasons: dict[tuple[str, int | None], list[str]]
    ) -> Iterator[_Seen]:
        planned_m = _sites_of(self._plan, flight)[0].enu_m(self._points)
        limits_m = np.maximum(SHIFTED_PLACE_M, SAME_PLACE_SHARE * np.linalg.norm(planned_m, axis=1))
        headings_deg = np.array([point.heading_deg for point in self._points])
        places = [(hover.place, "excluded" in hover.flags) for hover in result.hovers]
        places += [(missed.place, missed.excluded) for missed in result.missed]
        for place, excluded in places if self._can_tell(result) else ():
            steps_m = planned_m - [place.east_m, place.north_m, place.up_m]
            off_m = np.linalg.norm(steps_m, axis=1)
            fits = np.linalg.norm(steps_m * WEIGHTS, axis=1) <= limits_m
            fits &= np.abs(wrap_deg(headings_deg - place.heading_deg)) <= ALIGNED_DEG
            faults = list(reasons.get((flight.name, place.number), []))
            if place.duration_s < self._plan.hover_s - _SHORT_BY_S:
                faults.append(
                    f"it was steady for {place.duration_s:.0f} s of the planned {self._plan.hover_s:g}"
                )
            yield _Seen(
                flight.name, place, excluded, faults, np.where(fits, off_m, np.inf), float(off_m.min())
            )

    @staticmethod
    def _can_tell(result: FlightResult) -> bool:
        places = [hover.place for hover in result.hovers] + [missed.place for missed in result.missed]
        return not result.unchecked and all(place.heading_deg is not None for place in places)

    def _hold(
        self, name: str, pairs: list[tuple[Flight, FlightResult]], seen: list[_Seen]
    ) -> Iterator[Repeat]:
        """Judge one experiment, and yield what it owes."""
        chosen: dict[int, _Seen] = {}
        # A hover stands only for its nearest planned place, though a plan may hold that place twice.
        at_place = defaultdict(list)
        for hover in sorted(seen, key=lambda h: (h.excluded, bool(h.reasons), h.off_m.min())):
            if np.isfinite(hover.off_m).any():
                at_place[tuple(np.flatnonzero(hover.off_m == hover.off_m.min()).tolist())].append(hover)
            elif not hover.excluded:
                self.cautions.append(_stray(hover))
        for indices, hovers in at_place.items():
            best = sorted(hovers[: len(indices)], key=lambda h: h.place.start_utc_ns)
            for index, hover in [
                *zip(indices, best, strict=False),
                *((indices[0], h) for h in hovers[len(best) :]),
            ]:
                chosen.setdefault(index, hover)
                self.numbers[hover.flight, hover.place.number] = self._points[index].hover or 0
        spare = [hover for indices, hovers in at_place.items() for hover in hovers[len(indices) :]]
        # A mission of which nothing was seen may be in a flight that could not be checked.
        has_unchecked = not all(self._can_tell(result) for _, result in pairs)
        begun = {self._points[index] for index in chosen}
        in_doubt = {
            p
            for m in self._plan.missions
            if has_unchecked and begun.isdisjoint(m.waypoints)
            for p in m.waypoints
        }
        sites, owed = _sites_of(self._plan, pairs[-1][0]), []
        for index, point in enumerate(self._points):
            found = chosen.get(index)
            status = found.status if found else UNCHECKED if point in in_doubt else MISSING
            where = (
                (found.flight, found.place.number, float(found.off_m[index])) if found else (None, None, None)
            )
            self.hovers.append(PlannedHover(name, point.hover or 0, status, *where))
            if status in (SPOILT, MISSING):
                owed.append(point)
                reasons = found.reasons if found else [_why_missing(index, spare)]
                self.reasons[name if self._has_several else None, point.hover] = reasons
                yield _repeat(sites[0], point, where[0] or name, where[1], reasons)
        if owed:
            self._owed.append((name, sites, owed))

    def _plan_again(self) -> None:
        """It passes the same safety rules as the first, about the transmitter's present place."""
        sites, limits = self._owed[-1][1], self._plan.limits
        try:
            if any(others != sites for _, others, _ in self._owed):
                raise InputError("the experiments have their transmitters in different places")
            check_heights(sites[-1], limits, [point for _, _, owed in self._owed for point in owed])
            missions = tuple(
                Mission(part, name if self._has_several else None)
                for name, _, owed in self._owed
                for part in split(sites[0], limits, owed)
            )
            plan = replace(self._plan, site=sites[0], missions=missions)
            self.texts, self.again = plan_texts(plan), plan
        except InputError as error:
            text = f"no mission is written for the hovers to fly again, as {error.cause}"
            self.cautions.append(Caution("no_mission", text, "plan them anew with 'skysounder plan'"))


def _why_missing(index: int, spare: list[_Seen]) -> str:
    """``spare`` are the hovers at planned places for which another stands."""
    if any(np.isfinite(hover.off_m[index]) and not (hover.excluded or hover.reasons) for hover in spare):
        return "a hover near it lies nearer to another planned one: check the log's heights before you fly"
    return "it is in no log: never flown, or not steady"


def _repeat(site: Site, point: Waypoint, flight: str, hover: int | None, reasons: list[str]) -> Repeat:
    at = Position(point.latitude, point.longitude, point.height_m + site.takeoff.height_m)
    link = link_geometry(site.transmitter, at)
    where = link.elevation_deg, link.horizontal_m, point.height_m - site.antenna_m, link.bearing_deg
    elevation_deg, out_m, up_m, bearing_deg = map(float, where)
    way = FACING if point.faces else AWAY
    return Repeat(flight, hover, elevation_deg, out_m, up_m, bearing_deg, way, reasons, point.hover)


def _stray(hover: _Seen) -> Caution:
    return Caution(
        "not_planned",
        f"no planned hover has its place and heading, and the nearest is {hover.nearest_m:.1f} m away",
        "if it should be one, check the take-off height and the compass",
        flight=hover.flight,
        hover=hover.place.number,
    )
