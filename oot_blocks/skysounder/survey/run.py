"""Run a survey: turn each flight into points, then fit the models and the map."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Literal

from skysounder.campaign.cache import Cache
from skysounder.campaign.description import (
    LEVEL_KEYS,
    MAX_CLOCK_OFFSET_S,
    MAX_NAME_CHARACTERS,
    Campaign,
    Flight,
    Station,
    load_campaign,
)
from skysounder.campaign.records import FlightResult
from skysounder.campaign.run import measure_flights
from skysounder.checks import one_of, within
from skysounder.dsp import Settings
from skysounder.errors import InputError
from skysounder.flight import COLUMN_KEYS, HoverRule, Position
from skysounder.flight.geometry import as_position
from skysounder.flight.log_file import LogFile, as_log_file
from skysounder.survey.measure import measure_route
from skysounder.survey.records import RouteResult
from skysounder.survey.result import SurveyResult

AVERAGE_RANGE_S = (0.001, 60.0)

LogName = str | os.PathLike[str]


def campaign_of_levels(
    table: LogName,
    transmitter: Position | Sequence[float] | LogName,
    *,
    log: LogName | None = None,
    frequency_hz: float | None = None,
    power_dbm: float | None = None,
    clock_offset_s: float | Literal["auto"] = 0.0,
) -> Campaign:
    """Describe one table of levels as a campaign, without a campaign file. No file is opened yet.

    Parameters
    ----------
    table : path or LogFile
        A CSV file with ``time_utc`` and ``level_db``, ``rss_dbm`` or ``rsrp_dbm``. Without a ``log`` it also
        has ``latitude``, ``longitude`` and ``height_m``. A `LogFile`'s ``columns`` may name the levels too.
    transmitter : Position, (latitude, longitude, height_m), path or LogFile
        Its place, with the height above the drone's take-off point; or the log of the drone that carries it.
    log : path or LogFile, optional
        The receiver's flight log.
    frequency_hz : float, optional
        The carrier, from 1e6 to 1e12. The two-ray and the standard models need it.
    power_dbm : float, optional
        The transmitter's EIRP, from -100 to 100. With levels in dBm it makes the loss absolute.
    clock_offset_s : float or "auto"
        The clock of ``log`` minus the table's.

    Returns
    -------
    Campaign
        Ready for `run_survey`.

    Raises
    ------
    InputError
        If a value is out of range, or a column's key is unknown.
    """
    levels = as_log_file(table)
    columns = {key: str(header) for key, header in (levels.columns or {}).items()}
    for key in columns:
        one_of("the key of a column", key, (*LEVEL_KEYS, *COLUMN_KEYS))
    if log is None and clock_offset_s:
        raise InputError(f"{levels}: holds its own positions, so it has no clock offset; leave that out")
    if isinstance(transmitter, str | os.PathLike):
        other = _station(as_log_file(transmitter))
    else:
        other = Station(position=as_position("the transmitter", transmitter))
    is_auto, path = clock_offset_s == "auto", Path(levels).absolute()
    offset_s = within(
        "the clock offset", 0 if is_auto else clock_offset_s, -MAX_CLOCK_OFFSET_S, MAX_CLOCK_OFFSET_S, "s"
    )
    name = "".join(filter(str.isprintable, path.stem))[:MAX_NAME_CHARACTERS] or "flight"
    flight = Flight(
        name=name,
        experiment=name,
        recording=path,
        levels=True,
        level_columns=columns or None,
        receiver=_station(levels, columns) if log is None else _station(as_log_file(log)),
        transmitter=other,
        antennas=(),
        frequency_hz=None
        if frequency_hz is None
        else float(within("the frequency", frequency_hz, 1e6, 1e12, "Hz")),
        power_dbm=None if power_dbm is None else float(within("the power", power_dbm, -100, 100, "dBm")),
        clock_offset_s=float(offset_s),
        estimate_clock=is_auto,
        settings=Settings(),
        hover_rule=HoverRule(),
    )
    return Campaign(path=path, name=name, flights=(flight,))


def _station(log: LogFile, columns: Mapping[str, str] | None = None) -> Station:
    named = {
        key: str(header) for key, header in (columns or log.columns or {}).items() if key not in LEVEL_KEYS
    }
    return Station(
        log=Path(log).absolute(),
        columns=named or None,
        date_order=log.date_order,
        log_date=log.date,
        time_zone=log.time_zone,
        vehicle=log.vehicle,
    )


def run_survey(
    campaign: Campaign | str | Path,
    *,
    average_s: float | None = None,
    cache_dir: str | Path | None = None,
    fresh: bool = False,
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: Callable[[FlightResult], object] | None = None,
) -> SurveyResult:
    """Measure every flight along its route, and fit the models and the map. One that fails costs no other.

    Parameters
    ----------
    campaign : Campaign or path
        A campaign file, or what `load_campaign` or `campaign_of_levels` made.
    average_s : float, optional
        The length of each point, from 0.001 to 60. By default a point spans 40 wavelengths of path, and at
        most 1 s or 10 degrees of a turn. It always holds at least one window or row.
    cache_dir, fresh, jobs, scheduler, progress
        As for `run_campaign`.

    Returns
    -------
    SurveyResult
        Its `SurveyResult.write` saves the tables and the map.

    Raises
    ------
    InputError
        As `run_campaign`, or if ``average_s`` is out of range.
    """
    if average_s is not None:
        average_s = float(within("the averaging time", average_s, *AVERAGE_RANGE_S, "s"))
    if not isinstance(campaign, Campaign) and Path(campaign).suffix.lower() == ".csv":
        raise InputError(f"{campaign}: is a table; describe it with campaign_of_levels, and give that")
    campaign = campaign if isinstance(campaign, Campaign) else load_campaign(campaign)
    measure = partial(
        measure_route, average_s=average_s, has_file=campaign.path != campaign.flights[0].recording
    )
    cache = None if cache_dir is None else Cache(Path(cache_dir), ["survey", average_s])
    results, reused = measure_flights(
        campaign, measure, RouteResult, cache, fresh=fresh, jobs=jobs, scheduler=scheduler, progress=progress
    )
    return SurveyResult(campaign, list(results.values()), reused, average_s=average_s)
