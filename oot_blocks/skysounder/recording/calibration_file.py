"""Calibrations in and out: a YAML file, the nominal ``volts``, or the copy stored with a recording."""

import json
import os
from pathlib import Path

import yaml

from skysounder.errors import InputError
from skysounder.formats import check_format
from skysounder.recording.bench_points import Point
from skysounder.recording.calibration import CALIBRATION_FORMAT, TABLES, Calibration, Feed
from skysounder.recording.limits import MAX_CALIBRATION_POINTS, MAX_CHANNELS
from skysounder.recording.reader import Recording
from skysounder.tables import Section, parse_yaml, read_yaml
from skysounder.writing import write_atomically

_HEADER = """\
# Written by `skysounder calibrate`. Values are at the radio's connectors; feeds lead from there to the air.
# Another `calibrate` step keeps edited values, but not comments.
"""


_EXTRA_KEYS = {
    "imbalance": ["reference_gain_db"],
    "noise": ["sample_rate_hz"],
    "k_ceiling": ["sample_rate_hz"],
}


def _point(row: Section, table: str) -> Point:
    extra = _EXTRA_KEYS.get(table, [])
    row.only("serial", "frequency_hz", "channel", "port", "gain_db", TABLES[table], "measured_utc", *extra)
    if table == "transmitter":
        row.number("gain_db")  # here it is compulsory
    return Point(
        row.number(TABLES[table], at_least=-400, at_most=400),
        serial=row.text("serial", None),
        frequency_hz=row.number("frequency_hz", None, at_least=1e3, at_most=1e12),
        channel=row.integer("channel", 0, at_least=0, at_most=MAX_CHANNELS - 1),
        port=row.text("port", None),
        gain_db=row.number("gain_db", None, at_least=-100, at_most=200),
        reference_gain_db=row.number("reference_gain_db", None, at_least=-100, at_most=200),
        sample_rate_hz=row.number("sample_rate_hz", None, above=0, at_most=1e12),
        measured_utc=row.text("measured_utc", None),
    )


def _feed(row: Section) -> Feed:
    row.only("cable_loss_db", "antenna_gain_dbi")
    return Feed(
        row.number("cable_loss_db", 0.0, at_least=0, at_most=200),
        row.number("antenna_gain_dbi", 0.0, at_least=-100, at_most=100),
    )


def _calibration(top: Section, name: str) -> Calibration:
    if "format" in top:
        check_format(top.text("format"), CALIBRATION_FORMAT, name)
    # `calibrate --json` adds its cautions, and what it prints is a calibration file too.
    top.only("format", "cautions", "nominal", "simulated", *TABLES, "receive_feeds", "transmit_feed")
    calibration = Calibration(
        name,
        receive_feeds=tuple(map(_feed, top.sections("receive_feeds", []))),
        transmit_feed=_feed(top.section("transmit_feed")) if "transmit_feed" in top else Feed(),
        nominal=top.choice("nominal", ["volts"], None) is not None,
        simulated=top.flag("simulated", False),
    )
    for table in TABLES:
        rows = top.sections(table, [])
        if len(rows) > MAX_CALIBRATION_POINTS:
            raise top.error(table, f"has more than {MAX_CALIBRATION_POINTS} rows; keep one file per rig")
        if rows and calibration.nominal:
            raise top.error(table, "would be ignored in a nominal calibration; remove 'nominal'")
        calibration = calibration.with_points(table, [_point(row, table) for row in rows])
        if len(getattr(calibration, table)) < len(rows):
            raise top.error(table, "has two rows for one serial, frequency, channel and gain; remove one")
    return calibration


def load_calibration(source: str | os.PathLike[str]) -> Calibration:
    """Read a calibration file.

    Parameters
    ----------
    source : str or path
        A YAML file from ``skysounder calibrate``. ``"volts"`` is the nominal calibration: samples as peak
        volts into 50 ohm, so that 0 dBFS is 10 dBm.

    Returns
    -------
    Calibration
        Named after ``source``.

    Raises
    ------
    InputError
        If the file is missing or malformed, or a later release wrote it.
    """
    if str(source).lower() == "volts":
        return Calibration("volts", nominal=True)
    if not os.path.exists(source):
        raise InputError(f"{source}: no such calibration; give a file from 'skysounder calibrate', or volts")
    return _calibration(read_yaml(Path(source)), str(source))


def as_calibration(given: Calibration | str | os.PathLike[str] | None) -> Calibration | None:
    """``given``, loaded if it is a path or ``"volts"``."""
    return given if given is None or isinstance(given, Calibration) else load_calibration(given)


def stored_calibration(recording: Recording) -> Calibration | None:
    """The calibration that `capture` stored with a recording, if any.

    Parameters
    ----------
    recording : Recording
        From `open_recording`.

    Returns
    -------
    Calibration or None
        ``None`` if its metadata holds none.

    Raises
    ------
    InputError
        If the stored copy is malformed.
    """
    document = recording.fields.get("calibration")
    if document is None:
        return None
    name = f"the calibration in {recording.path}"
    return _calibration(parse_yaml(json.dumps(document, ensure_ascii=False), name), name)


def save_calibration(calibration: Calibration, path: str | os.PathLike[str]) -> None:
    """Write a calibration as the YAML file that `load_calibration` reads.

    Parameters
    ----------
    calibration : Calibration
        Its name is not stored.
    path : str or path
        A file there is replaced in one step. The folder is made if need be.

    Raises
    ------
    InputError
        If the file could not be read back. Nothing is written then.
    """
    content = yaml.safe_dump(calibration.document(), sort_keys=False, default_flow_style=None, width=400)
    _calibration(parse_yaml(content, Path(path)), str(path))
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    write_atomically(Path(path), _HEADER + content, sync=True)
