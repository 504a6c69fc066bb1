"""From a `Campaign` back to the keys of its file."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from skysounder.analysis.inputs import write_inputs
from skysounder.campaign.description import CAMPAIGN_FORMAT, Campaign, Flight, Station
from skysounder.campaign.records import FlightResult
from skysounder.dsp.wideband.snapshots import DEFAULT_RANGE_DB
from skysounder.flight import HoverRule
from skysounder.utc import format_utc
from skysounder.writing import plain

_OF_LOG = (
    *("log", "heading_log", "columns", "heading_columns", "date_order", "log_date", "time_zone", "vehicle"),
    *("horizontal_error_m", "vertical_error_m"),
)
_OF_FLIGHT = (
    *(
        "antennas",
        "calibration",
        "frequency_hz",
        "sample_rate_hz",
        "datatype",
        "gain_db",
        "serial",
        "tone_hz",
    ),
    *("level_columns", "waveform", "length", "root", "periods", "reference", "exclude", "tags"),
)
_OFTEN_SHARED = ("transmitter", "antennas", "calibration", "frequency_hz", "hover")


def _stated(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in plain(entry).items() if value not in (None, [], {})}


def _station(station: Station) -> dict[str, Any]:
    own = {key: getattr(station, key) for key in _OF_LOG}
    if place := station.position:
        own = {key: value or None for key, value in own.items()}
        return {"latitude": place.latitude, "longitude": place.longitude, "height_m": place.height_m} | own
    return own | {"takeoff_height_m": station.takeoff_height_m or None}


def _flight(flight: Flight) -> dict[str, Any]:
    files = [flight.recording, *flight.joined] if flight.joined else flight.recording
    radiated = {"power_dbm": flight.power_dbm, "antenna": flight.transmit_antenna}
    rule = {key: asdict(flight.hover_rule)[key] for key in ("min_duration_s", "radius_m", "heading_deg")}
    return _stated(
        {
            "name": flight.name,
            "experiment": flight.experiment,
            "levels" if flight.levels else "recording": files,
            **_station(flight.receiver),
            "transmitter": _stated(_station(flight.transmitter) | radiated),
            "clock_offset_s": "auto" if flight.estimate_clock else flight.clock_offset_s or None,
            "clock_guess_s": flight.clock_offset_s or None if flight.estimate_clock else None,
            "start_utc": flight.start_utc_ns and format_utc(flight.start_utc_ns, 9),
            "hover": None if flight.hover_rule == HoverRule() else rule,
            "dynamic_range_db": None
            if flight.dynamic_range_db == DEFAULT_RANGE_DB
            else flight.dynamic_range_db,
            **{key: getattr(flight, key) for key in _OF_FLIGHT},
        }
    )


def campaign_document(campaign: Campaign) -> dict[str, Any]:
    """What `load_campaign` would make this campaign of. Its paths are written as they are."""
    flights, settings = list(map(_flight, campaign.flights)), campaign.flights[0].settings
    first = flights[0]
    shared = {
        key: first.get(key) for key in _OFTEN_SHARED if all(f.get(key) == first.get(key) for f in flights)
    }
    return _stated(
        {
            "format": CAMPAIGN_FORMAT,
            "name": campaign.name,
            "window": settings.window,
            "k_method": settings.k_method,
            **{key: getattr(campaign, key) for key in ("gain_exponent", "pattern", "plan", "group_by")},
            **shared,
            "flights": [{key: own[key] for key in own if key not in shared} for own in flights],
        }
    )


def with_paths(campaign: Campaign, move: Callable[[Path], Path]) -> Campaign:
    """With each file that it names put through ``move``."""

    def moved(owner: Any, *keys: str) -> Any:
        return replace(owner, **{k: move(v) for k in keys if isinstance(v := getattr(owner, k), Path)})

    flights = [
        replace(
            moved(flight, "recording", "calibration", "waveform", "reference"),
            joined=tuple(map(move, flight.joined)),
            receiver=moved(flight.receiver, "log", "heading_log"),
            transmitter=moved(flight.transmitter, "log", "heading_log"),
        )
        for flight in campaign.flights
    ]
    return replace(moved(campaign, "path", "pattern", "plan"), flights=tuple(flights))


def remember_inputs(
    folder: Path, campaign: Campaign, results: Sequence[FlightResult], more: Iterable[Path | None] = ()
) -> None:
    """Note in the results' folder what was run, and which files were read."""
    campaign = with_paths(campaign, Path.absolute)
    files = [file for result in results if not result.failure for file in result.files]
    run = {"file": campaign.path, "campaign": campaign_document(campaign)}
    write_inputs(folder, run, [campaign.path, *filter(None, more), *files])
