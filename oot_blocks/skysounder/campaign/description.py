"""The campaign file: which recording goes with which flight log, and where the transmitter was."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from skysounder.campaign.tags import chosen_tags, group_name, read_tags
from skysounder.dsp import Settings
from skysounder.dsp.wideband.estimator import MAX_RANGE_DB, MIN_RANGE_DB
from skysounder.dsp.wideband.snapshots import DEFAULT_RANGE_DB
from skysounder.errors import InputError
from skysounder.figures.style import STYLE_KEYS, FigureStyle, restyled
from skysounder.flight import COLUMN_KEYS, HoverRule, Position
from skysounder.formats import check_format
from skysounder.spelling import as_option, spelled_by
from skysounder.tables import DATE_ORDERS, Section, read_yaml
from skysounder.tables.zones import as_zone

CAMPAIGN_FORMAT = "skysounder-campaign/1"
MAX_FLIGHTS = 1000
MAX_ANTENNAS = 16
MAX_HOVER_NUMBER = 100_000
MAX_NAME_CHARACTERS = 80
MAX_HEIGHT_M = 20_000.0
MAX_CLOCK_OFFSET_S = 4e9

_ERROR_KEYS = ("horizontal_error_m", "vertical_error_m")
_LOG_KEYS = (
    *("log", "heading_log", "takeoff_height_m", "columns", "heading_columns"),
    *("date_order", "log_date", "time_zone", "vehicle"),
)
_PLACE_KEYS = ("latitude", "longitude", "height_m")
# Given for the whole campaign, and again by any flight that differs.
_SHARED_KEYS = (
    *("transmitter", "antennas", "calibration", "frequency_hz", "clock_offset_s", "hover"),
    *("gain_db", "serial", "tone_hz", "time_zone", "sample_rate_hz", "datatype"),
    *("waveform", "length", "root", "periods", "reference", "dynamic_range_db", "tags", "takeoff_height_m"),
)
_CAMPAIGN_KEYS = (
    *("format", "name", "flights", "window", "k_method", "gain_exponent"),
    *("pattern", "plan", "group_by", "figures"),
)
_FLIGHT_KEYS = (
    *("name", "experiment", "recording", "exclude"),
    *("clock_guess_s", "start_utc", "levels", "level_columns"),
)
LEVEL_KEYS = ("level_db", "rss_dbm", "rsrp_dbm")


@dataclass(frozen=True, kw_only=True)
class Station:
    """One end of the link: a fixed ``position``, or a drone's ``log`` with how to read it.

    Attributes
    ----------
    position : Position or None
        A fixed end, with its height on the flights' common datum.
    log : Path or None
        A drone's flight log.
    heading_log : Path or None
        Another log of the same flight, which gives the attitude.
    takeoff_height_m : float
        The height of the drone's take-off point on the common datum.
    columns, heading_columns : dict or None
        The column mapping of each log, as for `read_log`.
    date_order, log_date : str or None
        The ``date_order`` and ``date`` of `read_log`.
    horizontal_error_m, vertical_error_m : float or None
        One standard deviation of the position. ``None`` leaves them to the kind of log: 0.02 and 0.04 m with
        RTK, and else 1.5 and 0.5 m.
    time_zone, vehicle : str, int, or None
        As for `read_log`.
    """

    position: Position | None = None
    log: Path | None = None
    heading_log: Path | None = None
    takeoff_height_m: float = 0.0
    columns: dict[str, str] | None = None
    heading_columns: dict[str, str] | None = None
    date_order: str | None = None
    log_date: str | None = None
    horizontal_error_m: float | None = None
    vertical_error_m: float | None = None
    time_zone: str | None = None
    vehicle: int | None = None


@dataclass(frozen=True, kw_only=True)
class Flight:
    """One recording with all that is needed to measure its hovers.

    Attributes
    ----------
    name : str
        Unique in its campaign.
    experiment : str
        Flights of one experiment share a fit of the rotational loss.
    recording : Path
        Named as for `open_recording`.
    receiver, transmitter : Station
        The receiver is a drone. The transmitter may be fixed.
    antennas : tuple of str
        For each channel ``V`` (up), ``H`` (horizontal) or ``D`` (down).
    transmit_antenna : str
        ``V`` or ``H``.
    power_dbm : float or None
        The transmitter's EIRP. Without it the loss is relative.
    clock_offset_s : float
        The log's clock minus the recording's.
    estimate_clock : bool
        Find the offset from the level changes. ``clock_offset_s`` is then only the middle of the search.
    calibration : Path, str or None
        A file, ``volts`` or ``none``. ``None`` takes the one stored with the recording, if any.
    frequency_hz, start_utc_ns : float, int, or None
        The carrier, and the first sample's UTC nanoseconds since 1970, in place of the recording's own.
    sample_rate_hz, datatype : float, str, or None
        As for `open_recording`.
    settings : dsp.Settings
        The window and the estimator of K.
    hover_rule : HoverRule
        What counts as a hover.
    gain_db, serial : tuple of float, str, or None
        The receiver's gain, for all channels or each, and its serial, where the recording does not say.
    exclude : tuple of int
        The numbers of the hovers to leave out of the fits and figures.
    joined : tuple of Path
        The files of the later channels, where ``recording`` holds only the first.
    tone_hz : float, "auto" or None
        As for `open_recording`, which also gets the receiver's ``time_zone``.
    levels : bool
        ``recording`` is a table of levels, which only `run_survey` takes. ``antennas`` may then be empty.
    level_columns : dict or None
        That table's column mapping: the keys of `read_log` for its times, and one for its levels.
    waveform, length, root, periods, reference, dynamic_range_db
        As for `measure_multipath`. A recording that states its sequence needs none of them.
    facing_deg : float or None
        The heading that counts as facing the transmitter, in a flight whose hovers are all overhead.
    tags : dict
        The value of each tag by its name, as text. A tag that is only a word has ``yes``.
    """

    name: str
    experiment: str
    recording: Path
    receiver: Station
    transmitter: Station
    antennas: tuple[str, ...]
    transmit_antenna: str = "V"
    power_dbm: float | None = None
    clock_offset_s: float = 0.0
    estimate_clock: bool = False
    calibration: Path | str | None = None
    frequency_hz: float | None = None
    start_utc_ns: int | None = None
    sample_rate_hz: float | None = None
    datatype: str | None = None
    settings: Settings
    hover_rule: HoverRule
    gain_db: tuple[float, ...] | None = None
    serial: str | None = None
    exclude: tuple[int, ...] = ()
    joined: tuple[Path, ...] = ()
    tone_hz: float | Literal["auto"] | None = None
    levels: bool = False
    level_columns: dict[str, str] | None = None
    waveform: str | Path | None = None
    length: int | None = None
    root: int | None = None
    periods: int | None = None
    reference: Path | None = None
    dynamic_range_db: float = DEFAULT_RANGE_DB
    facing_deg: float | None = None
    tags: dict[str, str] = field(default_factory=dict, hash=False)


@dataclass(frozen=True, kw_only=True)
class Campaign:
    """The flights, and the antenna model that their loss is compared with.

    Attributes
    ----------
    path : Path
        The campaign file.
    name : str
        By default that file's stem.
    flights : tuple of Flight
        In the file's order.
    gain_exponent : float
        The power of the dipoles' gain product: 1 as published, 2 for a short dipole's power pattern.
    pattern : Path or None
        A file for `read_effective_pattern`, which brings the airframe into the model.
    plan : Path or None
        The ``plan.json`` that the flights are held against.
    group_by : tuple of str
        The tags by whose values the flights are also fitted in groups.
    figures : FigureStyle
        How its report's figures are printed.
    """

    path: Path
    name: str
    flights: tuple[Flight, ...]
    gain_exponent: float = 1.0
    pattern: Path | None = None
    plan: Path | None = None
    group_by: tuple[str, ...] = ()
    figures: FigureStyle = field(default_factory=FigureStyle)

    @property
    def groups(self) -> dict[str, list[str]]:
        """The names of each group's flights, under a name such as ``day 1``. Empty without ``group_by``."""
        groups: dict[str, list[str]] = {}
        for flight in self.flights if self.group_by else ():
            groups.setdefault(group_name(flight.tags, self.group_by), []).append(flight.name)
        return groups

    def grouped_by(self, tags: str | Iterable[str]) -> "Campaign":
        """The same campaign in other groups.

        Parameters
        ----------
        tags : str or iterable of str
            The names of tags, or ``tags`` for all of them.

        Returns
        -------
        Campaign
            With these as its ``group_by``.

        Raises
        ------
        InputError
            If no flight has one of them, or they make more than 40 groups.
        """
        written = [tags] if isinstance(tags, str) else tags
        return replace(self, group_by=chosen_tags(written, [flight.tags for flight in self.flights]))


def load_campaign(path: str | Path) -> Campaign:
    """Read a campaign file. The files that it names are not opened, so a missing one costs one flight.

    Parameters
    ----------
    path : str or path
        A YAML file in the format ``skysounder-campaign/1``, with 1 to 1000 flights. Paths in it count from
        its folder.

    Returns
    -------
    Campaign
        Ready for `run_campaign`.

    Raises
    ------
    InputError
        If the file cannot be read, or a key is unknown, missing or out of range.
    """
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give the campaign's YAML file")
    return campaign_in(read_yaml(path), path)


def campaign_in(top: Section, path: Path) -> Campaign:
    """`load_campaign`, of a file that has been read."""
    check_format(top.text("format", CAMPAIGN_FORMAT), CAMPAIGN_FORMAT, path)
    top.only(*_CAMPAIGN_KEYS, *_SHARED_KEYS)
    entries = top.sections("flights")
    if not 1 <= len(entries) <= MAX_FLIGHTS:
        raise top.error("flights", f"has {len(entries)} entries; give 1 to {MAX_FLIGHTS}")
    window, k_method = top.integer("window", Settings().window), top.text("k_method", Settings().k_method)
    try:
        settings = Settings(window=window, k_method=k_method.lower())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    flights = [_flight(entry, top, settings) for entry in entries]
    if "plan" in top:  # its batteries, and the flights that make up for them, are one experiment
        flights = [
            replace(
                flight,
                experiment=flight.experiment or f"{flight.transmit_antenna}-{''.join(flight.antennas)}",
            )
            for flight in flights
        ]
    campaign = Campaign(
        path=path,
        name=_name(top, "name", path.stem),
        flights=_named_apart(entries, flights),
        gain_exponent=top.number("gain_exponent", 1.0, above=0, at_most=10),
        pattern=top.path("pattern", None),
        plan=top.path("plan", None),
        figures=_figure_style(top),
    )
    written = top.texts("group_by", [])
    try:
        return campaign.grouped_by(written)
    except InputError as error:
        raise top.error("group_by", f"cannot be used: {error}") from None


def _figure_style(top: Section) -> FigureStyle:
    if "figures" not in top:
        return FigureStyle()
    keys = top.section("figures").only(*STYLE_KEYS)
    width, style = keys.text("width", None), keys.text("style", None)
    font_pt, formats = keys.number("font_pt", None), keys.texts("format", None)
    try:
        return restyled(FigureStyle(), width, font_pt, formats, style)
    except InputError as error:
        raise top.error("figures", f"cannot be used: {error}") from None


def _flight(entry: Section, top: Section, settings: Settings) -> Flight:
    entry.only(*_FLIGHT_KEYS, *_SHARED_KEYS, *_LOG_KEYS, *_ERROR_KEYS)

    def holder(key: str) -> Section:
        return top if key in top and key not in entry else entry

    if (levels := "levels" in entry) and "recording" in entry:
        raise entry.error("levels", "stands in for a recording; give only one of the two")
    if "level_columns" in entry and not levels:
        raise entry.error("level_columns", "belongs to a table of levels; remove it")
    paths = [entry.path("levels")] if levels else entry.paths("recording")
    if not (files := [path.absolute() for path in paths]):
        raise entry.error("recording", "is empty; give a recording, or one file for each channel")
    recording, zone = files[0], _time_zone(holder("time_zone"))
    transmitter = holder("transmitter").section("transmitter")
    transmitter.only(*_PLACE_KEYS, *_LOG_KEYS, *_ERROR_KEYS, "power_dbm", "antenna")
    clock_offset_s, estimate_clock = _clock(holder("clock_offset_s"), entry)
    reference = holder("reference").path("reference", None)
    return Flight(
        name=_name(entry, "name", _default_name(recording, levels)),
        experiment=_name(entry, "experiment", ""),
        recording=recording,
        receiver=_drone(entry, top, zone, recording if levels else None),
        transmitter=_drone(transmitter, top, zone) if "log" in transmitter else _tripod(transmitter),
        antennas=() if levels and "antennas" not in holder("antennas") else _antennas(holder("antennas")),
        transmit_antenna=transmitter.choice("antenna", "VDH", "V").replace("D", "V"),
        power_dbm=transmitter.number("power_dbm", None, at_least=-100, at_most=100),
        clock_offset_s=clock_offset_s,
        estimate_clock=estimate_clock,
        calibration=_calibration(holder("calibration")),
        frequency_hz=holder("frequency_hz").number("frequency_hz", None, at_least=1e6, at_most=1e12),
        start_utc_ns=entry.time("start_utc", None),
        sample_rate_hz=holder("sample_rate_hz").number("sample_rate_hz", None, above=0, at_most=1e10),
        datatype=holder("datatype").text("datatype", None),
        settings=settings,
        hover_rule=_hover_rule(holder("hover")),
        gain_db=tuple(holder("gain_db").numbers("gain_db", [])) or None,
        serial=holder("serial").text("serial", None),
        exclude=_excluded(entry),
        joined=tuple(files[1:]),
        tone_hz=_tone_hz(holder("tone_hz")),
        levels=levels,
        level_columns=_columns(entry, "level_columns", *LEVEL_KEYS),
        waveform=_waveform(holder("waveform")),
        # A flight that names its own waveform does not take the others' length and root.
        length=(entry if "waveform" in entry else holder("length")).integer("length", None),
        root=(entry if "waveform" in entry else holder("root")).integer("root", None),
        periods=holder("periods").integer("periods", None),
        reference=reference and reference.absolute(),
        dynamic_range_db=holder("dynamic_range_db").number(
            "dynamic_range_db", DEFAULT_RANGE_DB, at_least=MIN_RANGE_DB, at_most=MAX_RANGE_DB
        ),
        tags=read_tags(top, entry),
    )


def _waveform(section: Section) -> str | Path | None:
    name = section.text("waveform", "").strip().lower()
    return (name or None) if name in ("", "zc", "pn") else section.path("waveform").absolute()


def _tone_hz(section: Section) -> float | Literal["auto"] | None:
    if section.text("tone_hz", "").strip().lower() == "auto":
        return "auto"
    return section.number("tone_hz", None, at_least=-1e12, at_most=1e12)


def _time_zone(section: Section) -> str | None:
    if (zone := section.text("time_zone", None)) is not None:
        try:
            with spelled_by(as_key):
                as_zone(zone)
        except InputError as error:
            raise section.error("time_zone", f"cannot be used: {error}") from None
    return zone


def as_key(flag: str, value: str) -> str:
    """The readers' remedies name options of other commands. In a campaign file each is a key."""
    if flag == "--column":
        return f"columns: {{{re.sub(r' (?=[a-z_]+=)', ', ', value).replace('=', ': ')}}}"
    key = {"--rate": "sample_rate_hz", "--date": "log_date"}.get(flag, flag.lstrip("-").replace("-", "_"))
    return as_option(f"{key}:", value)


def _excluded(entry: Section) -> tuple[int, ...]:
    # "3, 4" means what [3, 4] does.
    words = " ".join(entry.texts("exclude")).replace(",", " ").split() if "exclude" in entry else []
    if not all(word.isdecimal() and len(word) < 9 and 1 <= int(word) <= MAX_HOVER_NUMBER for word in words):
        raise entry.error("exclude", "is not understood; give the hovers' numbers, from 1, as in [3, 4]")
    return tuple(sorted(set(map(int, words))))


def _clock(section: Section, entry: Section) -> tuple[float, bool]:
    limits = {"at_least": -MAX_CLOCK_OFFSET_S, "at_most": MAX_CLOCK_OFFSET_S}
    text = section.text("clock_offset_s", "0").strip()
    if text.lower() == "auto":
        return entry.number("clock_guess_s", 0.0, **limits), True
    if text[:1].isalpha():
        raise section.error("clock_offset_s", f"is {text!r:.60}; give seconds, or auto")
    if "clock_guess_s" in entry:
        raise entry.error("clock_guess_s", "only guides a search; remove it, or set clock_offset_s: auto")
    return section.number("clock_offset_s", 0.0, **limits), False


def _drone(section: Section, top: Section, zone: str | None, table: Path | None = None) -> Station:
    """A ``table`` of levels is its own log unless another is named."""
    for key in _PLACE_KEYS:
        if key in section:
            raise section.error(key, "contradicts the log; give either a position or a log")
    heading_log = section.path("heading_log", None)
    return Station(
        log=table if table and "log" not in section else section.path("log").absolute(),
        heading_log=heading_log and heading_log.absolute(),
        takeoff_height_m=(section if "takeoff_height_m" in section else top).number(
            "takeoff_height_m", 0.0, at_least=-MAX_HEIGHT_M, at_most=MAX_HEIGHT_M
        ),
        columns=_columns(section, "columns"),
        heading_columns=_columns(section, "heading_columns"),
        date_order=section.choice("date_order", DATE_ORDERS, None),
        log_date=section.text("log_date", None),
        time_zone=_time_zone(section) or zone,
        vehicle=section.integer("vehicle", None, at_least=1, at_most=255),
        **{key: section.number(key, None, at_least=0, at_most=1000) for key in _ERROR_KEYS},
    )


def _columns(section: Section, key: str, *more: str) -> dict[str, str] | None:
    if key not in section:
        return None
    mapping = section.section(key).only(*COLUMN_KEYS, *more)
    return {name: mapping.text(name) for name in (*COLUMN_KEYS, *more) if name in mapping}


def _tripod(section: Section) -> Station:
    for key in _LOG_KEYS:
        if key in section:
            raise section.error(
                key, "belongs to a log; remove it, and count height_m from the flights' datum"
            )
    position = Position(
        section.number("latitude", at_least=-90, at_most=90),
        section.number("longitude", at_least=-180, at_most=360),
        section.number("height_m", at_least=-MAX_HEIGHT_M, at_most=MAX_HEIGHT_M),
    )
    errors = {key: section.number(key, 0.0, at_least=0, at_most=1000) for key in _ERROR_KEYS}
    return Station(position=position, **errors)


def _antennas(section: Section) -> tuple[str, ...]:
    # "V, H" and "VH" mean what [V, H] does.
    letters = [c for text in section.texts("antennas") for c in text.upper() if c not in " ,;"]
    if not 1 <= len(letters) <= MAX_ANTENNAS or not set(letters) <= set("VHD"):
        raise section.error(
            "antennas",
            "is not understood; give V (up), H (horizontal) or D (down) for each channel, as in [V, H]",
        )
    return tuple(letters)


def _calibration(section: Section) -> Path | str | None:
    name = section.text("calibration", "").strip().lower()
    if name in ("", "volts", "none"):
        return name or None
    return section.path("calibration").absolute()


def _hover_rule(section: Section) -> HoverRule:
    default = HoverRule()
    if "hover" not in section:
        return default
    rule = section.section("hover").only("min_duration_s", "radius_m", "heading_deg")
    return HoverRule(
        min_duration_s=rule.number("min_duration_s", default.min_duration_s, at_least=2, at_most=86_400),
        radius_m=rule.number("radius_m", default.radius_m, above=0, at_most=1000),
        heading_deg=rule.number("heading_deg", default.heading_deg, above=0, at_most=180),
    )


def _name(section: Section, key: str, default: str) -> str:
    name = " ".join(section.text(key, "").split())
    if len(name) > MAX_NAME_CHARACTERS or any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise section.error(key, f"is no usable name; give up to {MAX_NAME_CHARACTERS} printable characters")
    return name or default


def _default_name(recording: Path, levels: bool) -> str:
    """The recording's stem, or its folder where it has the stem that every capture gets."""
    stem = recording.name.partition(".sigmf")[0].removesuffix("-ch0")
    stem = stem.removesuffix(".csv") if levels else stem
    return (recording.parent.name if stem == "capture" else stem)[:MAX_NAME_CHARACTERS] or "flight"


def _named_apart(entries: list[Section], flights: list[Flight]) -> tuple[Flight, ...]:
    uses = Counter(flight.name for flight in flights)
    named: dict[str, Flight] = {}
    for number, (entry, flight) in enumerate(zip(entries, flights, strict=True), 1):
        name = f"{flight.name}-{number}" if uses[flight.name] > 1 and "name" not in entry else flight.name
        if name in named:
            raise entry.error("name", f"is {name!r}, as is an earlier flight's; give each its own")
        named[name] = replace(flight, name=name, experiment=flight.experiment or name)
    return tuple(named.values())
