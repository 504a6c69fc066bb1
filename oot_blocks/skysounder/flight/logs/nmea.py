"""NMEA 0183, alone or among gpsd's JSON lines."""

import json
import re
from datetime import date, time
from typing import Any

import pynmea2

from skysounder.errors import InputError
from skysounder.flight.logs.autopilot import never_fixed
from skysounder.flight.track import EARLIEST_UTC_NS, LATEST_UTC_NS, Fix, Track, is_fix
from skysounder.spelling import option
from skysounder.utc import NS_PER_S, parse_utc

MAX_LINE_CHARACTERS = 4096
_DAY_NS = 86_400 * NS_PER_S
_HEADING_LIFE_NS = 2 * NS_PER_S
_SENTENCE = re.compile(r"\$[A-Z]{2}(GGA|RMC|ZDA|HDT),[^$*]*(\*[0-9A-Fa-f]{2})?")
_TPV = re.compile(r'"class"\s*:\s*"TPV"')
_GGA_QUALITIES = (1, 2, 3, 4, 5, 9)  # the others are no fix, dead reckoning or typed in
_GGA_FIXED = 4
_TPV_FIXED = 3


class NmeaParser:
    """Reads NMEA 0183 and gpsd's reports, line by line, from a file or a stream.

    GGA gives position and height above sea level, HDT the heading, and RMC, ZDA or gpsd's TPV the date. TPV
    also gives the fixes while the stream has shown no GGA.

    Parameters
    ----------
    near_utc_ns : int, optional
        UTC nanoseconds since 1970. Until a date comes, a time of day falls on the day that puts it nearest to
        this: give the present time for a live feed. With ``None`` there is no fix until then.

    Attributes
    ----------
    skipped : int
        Lines that were broken, and GGA sentences without a fix.
    """

    def __init__(self, *, near_utc_ns: int | None = None) -> None:
        self.skipped = 0
        self.near_utc_ns = near_utc_ns
        self.has_gga = False
        self._reports = self._fixed_reports = 0
        self._heading: tuple[int, float] | None = None

    def feed(self, line: str) -> Fix | None:
        """The fix in ``line``, if it holds one.

        Parameters
        ----------
        line : str
            The next line. A sentence must carry its checksum.

        Returns
        -------
        Fix or None
            On the datum ``msl``, with a heading if one came in the last 2 s. A broken line gives ``None`` and
            is counted in ``skipped``.
        """
        line = line[-MAX_LINE_CHARACTERS:]
        try:
            if match := _SENTENCE.search(line):
                return self._read_sentence(match[1], pynmea2.parse(match[0], check=True))
            if _TPV.search(line):
                return self._read_report(json.loads(line))
        except (ValueError, TypeError, AttributeError, KeyError, OverflowError, RecursionError):
            self.skipped += 1
        return None

    def _read_sentence(self, kind: str, sentence: Any) -> Fix | None:
        if kind == "HDT":
            if self.near_utc_ns is not None and sentence.heading is not None:
                self._heading = self.near_utc_ns, float(sentence.heading)
        elif kind == "GGA":
            return self._read_position(sentence)
        elif kind == "ZDA" or self._count(sentence.status == "A"):  # without a fix, the date is a guess
            self._set_time(
                (sentence.datestamp - date(1970, 1, 1)).days * _DAY_NS + _of_day(sentence.timestamp)
            )
        return None

    def _count(self, has_fix: bool) -> bool:
        self._reports += 1
        self._fixed_reports += has_fix
        return has_fix

    def _read_position(self, gga: Any) -> Fix | None:
        self.has_gga = True
        placed = all((gga.lat, gga.lon, gga.lat_dir, gga.lon_dir))
        if not self._count(gga.gps_qual in _GGA_QUALITIES and placed):
            raise ValueError("no fix")
        if self.near_utc_ns is None:
            return None
        of_day_ns = _of_day(gga.timestamp)
        utc_ns = of_day_ns + (self.near_utc_ns - of_day_ns + _DAY_NS // 2) // _DAY_NS * _DAY_NS
        return self._fix(utc_ns, gga.latitude, gga.longitude, gga.altitude, rtk=gga.gps_qual == _GGA_FIXED)

    def _read_report(self, tpv: Any) -> Fix | None:
        if not self._count(tpv["mode"] >= 2):
            return None
        utc_ns = self._set_time(parse_utc(tpv["time"]) or 0)
        if self.has_gga or tpv["mode"] < 3:
            return None
        height_m = tpv.get("altMSL", tpv.get("alt"))
        return self._fix(utc_ns, tpv["lat"], tpv["lon"], height_m, rtk=tpv.get("status") == _TPV_FIXED)

    def _set_time(self, utc_ns: int) -> int:
        if not EARLIEST_UTC_NS <= utc_ns < LATEST_UTC_NS:
            raise ValueError("no date")
        self.near_utc_ns = utc_ns
        return utc_ns

    def _fix(self, utc_ns: int, latitude: Any, longitude: Any, height_m: Any, *, rtk: bool) -> Fix:
        place = float(latitude), float(longitude), float(height_m)
        if not is_fix(utc_ns, *place):
            raise ValueError("no fix")
        self.near_utc_ns = utc_ns
        heading_ns, heading_deg = self._heading or (0, None)
        return Fix(
            utc_ns, *place, "msl", heading_deg if utc_ns - heading_ns <= _HEADING_LIFE_NS else None, rtk=rtk
        )


def _of_day(clock: time) -> int:
    return (3600 * clock.hour + 60 * clock.minute + clock.second) * NS_PER_S + 1000 * clock.microsecond


def is_nmea(head: str) -> bool:
    """Whether the start of a text holds NMEA sentences or gpsd reports."""
    return bool(re.search(r"\$G[A-Z]{4},", head) or _SENTENCE.search(head) or _TPV.search(head))


def read_nmea(text: str, source: str, day: str | None) -> Track:
    """The track in an NMEA file. ``day`` is the UTC date of the first fix, for a file that names none."""
    lines = text.split("\n")
    # Fixes that come before the first dated sentence take their date from it.
    scout = NmeaParser()
    for line in lines:
        scout.feed(line)
        if scout.near_utc_ns is not None:
            break
    near_utc_ns = scout.near_utc_ns
    if near_utc_ns is None and scout.has_gga and scout._fixed_reports:
        if day is None:
            raise InputError(
                f"{source}: has no valid RMC or ZDA sentence, so no date; give "
                f"{option('--date', 'YYYY-MM-DD')} (UTC)"
            )
        near_utc_ns = parse_utc(f"{day} 12:00:00")
        if near_utc_ns is None:
            raise InputError(f"{source}: {day!r:.40} is no date; give {option('--date', 'YYYY-MM-DD')}")
    parser = NmeaParser(near_utc_ns=near_utc_ns)
    parser.has_gga = "GGA," in text
    fixes = [fix for line in lines if (fix := parser.feed(line))]
    if not fixes and parser._reports and not parser._fixed_reports:
        raise never_fixed(source)
    if not fixes and parser.skipped and not parser._reports:
        raise InputError(
            f"{source}: its sentences are broken or lack their checksums; give the receiver's own output"
        )
    if not fixes and not parser.has_gga and "RMC," in text:
        raise InputError(f"{source}: has no GGA sentence, so no height; turn GGA on in the receiver")
    return Track.from_fixes(fixes, kind="nmea", source=source, skipped=parser.skipped)
