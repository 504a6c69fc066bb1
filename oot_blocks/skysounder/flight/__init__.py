"""Flight logs, link geometry, hovers, and the airframe's chamber files."""

from skysounder.flight.chamber_files import read_chamber, read_effective_pattern, write_effective_pattern
from skysounder.flight.geometry import LinkGeometry, Position, link_geometry
from skysounder.flight.hovers import Hover, HoverRule, find_hovers
from skysounder.flight.log_file import LogFile
from skysounder.flight.logs.mavlink import MavlinkParser
from skysounder.flight.logs.nmea import NmeaParser
from skysounder.flight.logs.rtklib import LlhParser
from skysounder.flight.logs.tabular import COLUMN_KEYS, write_log
from skysounder.flight.reader import read_log
from skysounder.flight.statistics import HoverMotion, hover_statistics, link_displacement_m
from skysounder.flight.track import Fix, Track, check_overlap
from skysounder.units import wrap_deg

__all__ = [
    "COLUMN_KEYS",
    "Fix",
    "Hover",
    "HoverMotion",
    "HoverRule",
    "LinkGeometry",
    "LlhParser",
    "LogFile",
    "MavlinkParser",
    "NmeaParser",
    "Position",
    "Track",
    "check_overlap",
    "find_hovers",
    "hover_statistics",
    "link_displacement_m",
    "link_geometry",
    "read_chamber",
    "read_effective_pattern",
    "read_log",
    "wrap_deg",
    "write_effective_pattern",
    "write_log",
]
