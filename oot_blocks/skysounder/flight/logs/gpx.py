"""GPX tracks, versions 1.0 and 1.1."""

import re
from typing import Any
from xml.parsers import expat

import numpy as np

from skysounder.cautions import Caution
from skysounder.errors import InputError
from skysounder.flight.track import Track
from skysounder.tables.dates import parse_times
from skysounder.tables.numbers import parse_number

MAX_POINTS = 1_000_000
_START = re.compile(r"<(?:\w+:)?gpx[\s>]", re.IGNORECASE)
_FIELDS = ("ele", "time", "fix", "course", "pitch", "roll")


def is_gpx(head: str) -> bool:
    """Whether a GPX document opens near the start of a text."""
    return bool(_START.search(head))


class _Points:
    """Gathers each track point's attributes and fields as the parser meets them."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.whole: list[dict[str, str]] = []
        self._open: dict[str, str] | None = None
        self._text: list[str] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._text = []
        if _plain(tag) == "trkpt":
            self._open = {name.lower(): value for name, value in attributes.items()}

    def text(self, text: str) -> None:
        self._text.append(text)

    def end(self, tag: str) -> None:
        if self._open is None:
            return
        if (name := _plain(tag)) in _FIELDS:
            self._open.setdefault(name, "".join(self._text).strip())
        elif name == "trkpt":
            if len(self.whole) == MAX_POINTS:
                raise InputError(
                    f"{self.source}: has more than the limit of {MAX_POINTS} points; cut it to the flight"
                )
            self.whole.append(self._open)
            self._open = None


def _plain(tag: str) -> str:
    return tag.rpartition(":")[2].lower()


def _parse(text: str, source: str) -> tuple[list[dict[str, str]], tuple[Caution, ...]]:
    points, parser = _Points(source), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = points.start, points.end
    parser.CharacterDataHandler = points.text
    # Without what stands before the root, no entity is defined and no stale encoding is declared.
    start = match.start() if (match := _START.search(text)) else 0
    body = re.sub(r"<\?xml[^>]{0,200}>|&(?!#?\w{1,8};)", "", text[start:])
    try:
        parser.Parse(f"<files>{body}</files>", True)
    except expat.ExpatError as error:
        line = error.lineno + text.count("\n", 0, start)
        if not points.whole:
            raise InputError(
                f"{source}, line {line}: is damaged GPX ({expat.ErrorString(error.code)}); export it again"
            ) from None
        doubt = f"it breaks off on line {line}, and only the {len(points.whole)} points before that are read"
        return points.whole, (Caution("rows_left_out", doubt, "check that the copy is whole"),)
    return points.whole, ()


def read_gpx(text: str, source: str, date_order: str | None, time_zone: str | None) -> Track:
    """The points of every track in a GPX file. Routes and waypoints are plans, and are passed over."""
    points, cautions = _parse(text, source)
    if not points:
        raise InputError(
            f"{source}: is GPX with no track, at most a route or waypoints; export the track that was flown"
        )
    for field, what in (("time", "times"), ("ele", "heights")):
        if not any(point.get(field) for point in points):
            raise InputError(
                f"{source}: its track has no {what}; export it with them, or give the drone's own log"
            )

    def numbers(field: str) -> np.ndarray:
        return np.array([_number(point.get(field, "")) for point in points], dtype=np.float64)

    fields: dict[str, Any] = {"pitch_deg": numbers("pitch"), "roll_deg": numbers("roll")}
    if np.isfinite(fields["roll_deg"]).any():
        # Mission Planner adds the tilt, and writes its yaw as the course. Anyone else's is over the ground.
        fields["heading_deg"] = numbers("course")
    stamps = [
        point.get("time", "") * (point.get("fix", "").lower() not in ("none", "2d")) for point in points
    ]
    utc_ns = parse_times(stamps, source, date_order, time_zone)
    place = numbers("lat"), numbers("lon"), numbers("ele")
    return Track.from_columns(
        utc_ns, *place, **fields, datum="msl", kind="gpx", source=source, cautions=cautions
    )


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return parse_number(cell, wanted="m")
