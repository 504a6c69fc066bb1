"""Everything that `log` works out from a flight log."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from skysounder.cautions import Caution, of_file, warn
from skysounder.checks import within
from skysounder.flight import Hover, HoverMotion, HoverRule, LogFile, Position, Track, find_hovers, read_log
from skysounder.flight.geometry import as_position
from skysounder.flight.statistics import steady_statistics
from skysounder.flight.wander import whole_hovers
from skysounder.studies.study import Study, concluded
from skysounder.utc import NS_PER_S, format_utc

FORMAT = "skysounder-log/1"

_File = str | os.PathLike[str]


@dataclass
class LogStudy(Study):
    """A track, its hovers by ``rule``, and their pooled motion if there are any."""

    track: Track
    rule: HoverRule
    hovers: list[Hover]
    statistics: HoverMotion | None

    def _work_out(self) -> tuple[dict[str, Any], list[Caution]]:
        track, hovers, statistics = self.track, self.hovers, self.statistics
        motion = None
        if statistics:
            motion = {**vars(statistics), "lower_bound": statistics.lower_bound}
            del motion["cautions"]
        return {
            "format": FORMAT,
            "kind": track.kind,
            "simulated": track.simulated,
            "rows": len(track) + track.repeated,
            "repeated_rows": track.repeated,
            "skipped_rows": track.skipped,
            "spike_rows": track.spikes,
            "start_utc": format_utc(track.start_utc_ns),
            "duration_s": track.duration_s,
            "height_datum": track.datum,
            "has_heading": track.heading_deg is not None,
            "rtk_share": None if track.rtk is None else track.rtk.mean(),
            "first": {
                "latitude": track.latitude[0],
                "longitude": track.longitude[0],
                "height_m": track.height_m[0],
            },
            "notes": track.notes,
            "hovers": [
                {
                    "start_utc": format_utc(hover.start_utc_ns),
                    "start_s": (hover.start_utc_ns - track.start_utc_ns) / NS_PER_S,
                    "duration_s": hover.duration_s,
                    **vars(hover.position),
                    "sigma_enu_m": hover.sigma_enu_m,
                    "sigma_heading_deg": hover.sigma_heading_deg,
                    "rtk": hover.rtk,
                    "maybe_grounded": hover.maybe_grounded,
                }
                for hover in hovers
            ],
            "statistics": motion,
        }, [*track.cautions, *(statistics.cautions if statistics else ())]


def study_log(
    path: _File,
    *,
    columns: Mapping[str, str | int] | None = None,
    date_order: str | None = None,
    date: str | None = None,
    time_zone: str | None = None,
    vehicle: int | None = None,
    heading_log: _File | None = None,
    rule: HoverRule | None = None,
    other_log: _File | None = None,
    other: Position | Sequence[float] | None = None,
    bearing_deg: float | None = None,
) -> LogStudy:
    """Read a flight log, find its hovers and pool their motion, as the ``log`` command does.

    Parameters
    ----------
    path : path
        The log, in any format that `read_log` knows.
    columns, date_order, date, time_zone, vehicle : optional
        How to read it, as for `read_log`. The dates and the zone hold for the other logs too, unless those
        are given as a `LogFile`.
    heading_log : path, optional
        Take the attitude from this log.
    rule : HoverRule, optional
        What counts as a hover.
    other_log : path, optional
        A second drone's log. A hover lasts only while that drone is steady too.
    other : Position or sequence, optional
        The other end of the link: its latitude, longitude and height on the log's datum. It sets the axes
        of the statistics.
    bearing_deg : float, optional
        Without it, the link's direction clockwise from north. By default along the drone's nose.

    Returns
    -------
    Study
        Its document has the format ``skysounder-log/1``.

    Raises
    ------
    InputError
        If a log cannot be used, or the logs do not overlap.
    """
    if bearing_deg is not None:
        within("--bearing-deg", bearing_deg, -360, 360, "degrees")
    toward = None if other is None else as_position("--other", other)
    hover_rule = rule or HoverRule()

    clock: dict[str, Any] = {"date_order": date_order, "date": date, "time_zone": time_zone}

    def read(file: _File) -> Track:
        track = read_log(file if isinstance(file, LogFile) else LogFile(file, **clock))
        warn(*of_file(track.source, track.cautions))
        return track

    def set_up() -> LogStudy:
        track = read_log(path, columns=columns, vehicle=vehicle, **clock)
        if heading_log:
            track = track.with_attitude(read(heading_log))
        second = read(other_log) if other_log else None
        hovers = find_hovers(track, second, rule=hover_rule)
        motion = None
        if whole := whole_hovers(track, hovers, second, hover_rule):
            motion = steady_statistics(track, hovers, whole, toward=toward, bearing_deg=bearing_deg)
        return LogStudy(track, hover_rule, hovers, motion)

    return concluded(set_up)
