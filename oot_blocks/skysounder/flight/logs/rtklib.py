"""RTKLIB solutions: .pos files, and Emlid's LLH, which is the same without a header."""

import math
import re

import pymap3d

from skysounder.cautions import Caution
from skysounder.errors import InputError
from skysounder.flight.gps_time import gps_to_utc_ns, week_to_ns
from skysounder.flight.track import EARLIEST_UTC_NS, LATEST_UTC_NS, Datum, Fix, Track, is_fix
from skysounder.utc import NS_PER_S, parse_utc

MAX_LINE_CHARACTERS = 1000
_JST_NS = 9 * 3600 * NS_PER_S
_HEADER = re.compile(r"%[\s,;]*(GPST|UTC|JST)\b[\s,;]*(\S*)", re.IGNORECASE)
_ROW = re.compile(
    r"^[ \t]*(?:\d{4}/\d\d/\d\d[ ,;\t]+\d\d:\d\d:\d\d|(?!.*:)\d{3,4}[ ,;\t]+\d{1,6})(?:\.\d+)?"
    r"(?:[ ,;\t]+-?\d+(?:\.\d+)?){4}",
    re.MULTILINE,
)
# Without a header, the digits tell the form: degrees have 9 decimals, seconds of arc 5, and metres 4.
_SEXAGESIMAL = re.compile(r"(?:-?\d{1,3} [0-5]?\d [0-6]?\d(?:\.\d+)? ){2}-?\d+(?:\.\d+)? [1-6] ")
_METRES = re.compile(r"(?:-?\d+\.\d{4} ){3}")
_FEW_DECIMALS = re.compile(r"(?:-?\d+(?:\.\d{1,4})? ){2}")
_EARTH_M = (6.3e6, 6.5e6)
_FIXED = 1
_QUALITIES = range(1, 7)


class LlhParser:
    """Lines of a solution file or stream, in turn. Junk gives ``None`` and is counted in ``skipped``.

    Times are GPS time and heights ellipsoidal, unless a header says otherwise. Positions may be in degrees,
    in degrees, minutes and seconds, or in X, Y and Z. A baseline in east, north and up is no position.
    """

    def __init__(self) -> None:
        self.skipped = 0
        self.time_scale = "GPST"
        self._form = ""
        self._baselines = self._coarse = 0
        self._datum: Datum = "ellipsoid"

    def feed(self, line: str) -> Fix | None:
        """The fix in ``line``, if it holds one.

        Parameters
        ----------
        line : str
            The next line. A header, which starts with ``%``, sets how later lines are read.

        Returns
        -------
        Fix or None
            With its time in UTC, and no attitude. ``None`` for a header, an empty line or junk.
        """
        line = line[:MAX_LINE_CHARACTERS].strip()
        if line.startswith("%"):
            self._read_header(line)
        if not line or line.startswith("%"):
            return None
        try:
            fix = self._read_row(re.split(r"[\s,;]+", line))
        except (ValueError, IndexError, OverflowError):
            fix = None
        self.skipped += fix is None
        return fix

    def _read_header(self, line: str) -> None:
        if header := _HEADER.match(line):
            self.time_scale, self._form = header[1].upper(), header[2].lower()
        if "/geodetic" in line.lower():
            self._datum = "msl"

    def _read_row(self, words: list[str]) -> Fix | None:
        if "/" in words[0]:
            time_ns = parse_utc(f"{words[0].replace('/', '-')} {words[1]}") or 0
        else:
            time_ns = int(week_to_ns(int(words[0]), float(words[1])))
        if not EARLIEST_UTC_NS <= time_ns < LATEST_UTC_NS:
            return None
        if self.time_scale == "GPST":
            time_ns = int(gps_to_utc_ns(time_ns))
        elif self.time_scale == "JST":
            time_ns -= _JST_NS
        form = self._form or _form_of(words[2:])
        if "baseline" in form:
            self._baselines += 1
            return None
        self._coarse += form == "coarse"
        if "(d'" in form:
            words[2:8] = _degrees(*words[2:5]), _degrees(*words[5:8])
        # The quality follows the height, so a line that was cut off inside a coordinate fails here.
        quality, place = int(words[5]), [float(word) for word in words[2:5]]
        if "ecef" in form and 1e6 < math.hypot(*place) < 1e8:
            place = [float(value) for value in pymap3d.ecef2geodetic(*place)]
        if quality not in _QUALITIES or not is_fix(time_ns, *place):
            return None
        return Fix(time_ns, place[0], place[1], place[2], self._datum, rtk=quality == _FIXED)


def _form_of(words: list[str]) -> str:
    """What a header would call the first column."""
    row = " ".join(words[:9]) + " "
    if _EARTH_M[0] < math.hypot(*map(float, words[:3])) < _EARTH_M[1]:
        return "x-ecef(m)"
    if _SEXAGESIMAL.match(row):
        return "latitude(d'\")"
    if _METRES.match(row):
        return "e-baseline(m)"
    return "coarse" if _FEW_DECIMALS.match(row) else "latitude(deg)"


def _degrees(whole: str, minutes: str, seconds: str) -> str:
    size = abs(float(whole)) + float(minutes) / 60 + float(seconds) / 3600
    return repr(-size if whole.startswith("-") else size)


def is_solution(head: str) -> bool:
    """Whether the start of a text is an RTKLIB or Emlid solution, and no CSV with a header of its own."""
    rows = sum(line.lstrip()[:1].isdigit() for line in head.splitlines())
    return _has_header(head) or (2 * len(_ROW.findall(head)) >= max(rows, 1) and "lat" not in head.lower())


def _has_header(text: str) -> bool:
    return any(_HEADER.match(line) for line in text[:65_536].splitlines())


def read_solution(text: str, source: str) -> Track:
    """The track in a .pos or .LLH file."""
    parser = LlhParser()
    fixes = [fix for line in text.splitlines() if (fix := parser.feed(line))]
    # A spreadsheet drops the zeros at the end of a number, which makes some baselines look like degrees.
    coarse = parser._coarse >= len(fixes) and (parser._baselines or len({fix[1:3] for fix in fixes}) > 1)
    if coarse or "e-baseline" in text[:65_536].lower():
        raise InputError(
            f"{source}: holds baselines (metres east, north and up), not positions; "
            "set RTKLIB's output to Lat/Lon/Height"
        )
    headed = _has_header(text)
    assumed = Caution(
        "time_assumed",
        "it has no header, so its times are taken to be GPS time",
        "check it against the recording's clock",
    )
    kind = "rtklib" if headed else "llh"
    return Track.from_fixes(
        fixes, kind=kind, source=source, skipped=parser.skipped, cautions=() if headed else (assumed,)
    )
