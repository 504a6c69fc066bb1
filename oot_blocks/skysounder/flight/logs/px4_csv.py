"""PX4 topics that ulog2csv saved, one to a file."""

import glob
import re
from pathlib import Path

import numpy as np

from skysounder.errors import InputError
from skysounder.flight.logs import px4
from skysounder.flight.logs.autopilot import Topic
from skysounder.flight.track import EARLIEST_UTC_NS, Track, is_rounded
from skysounder.spelling import option
from skysounder.tables import Table, read_table

EXPECTED = ("timestamp", "time_utc_usec", "fix_type", "lat", "lon", "alt")

_FILE = re.compile(rf"(.*?)({'|'.join(px4.TOPICS)})_([0-3])\.csv", re.IGNORECASE)
_GPS, _ESTIMATE = "vehicle_gps_position", "vehicle_global_position"
_COARSE_US = 1e6
_FIELDS = re.compile(
    r"timestamp(_time_relative)?|time_utc_usec|lat|lon|alt|l\w+itude_deg|altitude_msl_m|fix_type|eph|heading"
    r"|q\[\d\]|landed|armed|arming_state|dead_reckoning|\w+_valid|valid_alt|\w+_reset_counter|delta_(alt|xy\[\d\])"
)


def topic_in(table: Table) -> str | None:
    """Which of PX4's topics of positions a table holds, if any."""
    names = set(map(_field, table.columns))
    placed = {"lat", "lon", "alt"} <= names
    if "time_utc_usec" in names and (placed or {"latitude_deg", "altitude_msl_m"} <= names):
        return _GPS
    own_fields = {"lat_lon_reset_counter", "lat_lon_valid", "alt_ellipsoid", "terrain_alt", "eph"}
    return _ESTIMATE if placed and "timestamp" in names and own_fields & names else None


def refuse_other_topic(table: Table) -> None:
    """Name a topic of ulog2csv that holds no latitude and longitude."""
    if table.columns[0] == "timestamp" and re.search(r"(?:vehicle|sensor)_\w+_[0-3]\.csv$", table.source):
        raise InputError(
            f"{table.source}: is a PX4 topic without positions on the globe; give the {_ESTIMATE} or {_GPS} "
            "file of the same log, and keep this one beside it"
        )


def read_px4_csv(table: Table, name: str) -> Track:
    """The positions in ``table``, with what the same log's other topics in its folder add to them."""
    own = _topic(table)
    if empty := [field for field in EXPECTED[:2] if table.has(field) and field not in own]:
        raise InputError(f"{table.source}: the column {empty[0]} is empty; export the topic again")
    if name == _GPS:
        own.setdefault("timestamp", own["time_utc_usec"])
        own.setdefault("fix_type", np.full(len(table), 3.0))
        if {"lat", "lon", "alt"} <= set(own) and not is_rounded(np.nan_to_num(own["lat"]), 1):
            raise InputError(
                f"{table.source}: is like a PX4 topic, but its lat is not in 1e-7 degrees; name its columns, "
                f"as in {option('--column', 'time_utc=time_utc_usec height_msl_m=alt')}"
            )
    topics = _beside(Path(table.source), with_gps=name == _ESTIMATE) | {name: [own]}
    dated = own["timestamp"].max(initial=0) > EARLIEST_UTC_NS / 1000
    if not dated and not {_GPS, "sensor_gps"} & set(topics):
        raise InputError(
            f"{table.source}: is a PX4 topic whose times count from boot, so it has no date; give the .ulg "
            f"file, or keep the {_GPS} file of ulog2csv beside it"
        )
    return px4.track_of(topics, table.source, kind="px4_csv", skipped=int(table.truncated))


def _topic(table: Table) -> Topic:
    wanted = (name for name in table.columns if _FIELDS.fullmatch(_field(name)) and table.filled(name))
    topic = {_field(name): table.numbers(name) for name in wanted}
    utc_us = np.nan_to_num(topic.get("time_utc_usec", np.zeros(1)))
    if (
        np.count_nonzero(utc_us) > 1
        and is_rounded(utc_us, _COARSE_US)
        and "e+" in str(table.text("time_utc_usec")).lower()
    ):
        raise InputError(
            f"{table.source}: a spreadsheet has rounded its time_utc_usec; give the original file"
        )
    return topic


def _field(header: str) -> str:
    return header.lower().replace(" ", "_")


def _beside(path: Path, *, with_gps: bool) -> dict[str, list[Topic]]:
    topics: dict[str, list[Topic]] = {}
    if not (own := _FILE.fullmatch(path.name)):
        return topics
    for other in sorted(path.parent.glob(f"{glob.escape(own[1])}*")):
        match = _FILE.fullmatch(other.name)
        if match and match[1] == own[1] and other.is_file():
            name = match[2].lower()
            if name != _ESTIMATE and (with_gps or not ("gps" in name or "local" in name)):
                topics.setdefault(name, []).append(_topic(read_table(other, expect=EXPECTED)))
    return topics
