"""The inputs of a campaign or a survey, and the ``campaign.yaml`` that names their copies."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from skysounder.analysis.inputs import INPUTS_FILE
from skysounder.campaign import Campaign, Flight, Station, run_campaign
from skysounder.campaign.document import campaign_document
from skysounder.campaign.link_ends import log_file
from skysounder.campaign.soundings import is_sounding
from skysounder.cautions import Caution
from skysounder.errors import InputError
from skysounder.export.dataset.folder import Shelf
from skysounder.export.dataset.logs import write_table
from skysounder.export.dataset.place import Move, Sites, datum_m, lowered_m, zone_s
from skysounder.export.dataset.recordings import size_bytes
from skysounder.export.source import ResultsFolder
from skysounder.flight import Position, Track, read_effective_pattern, read_log, write_effective_pattern
from skysounder.missions.plan_file import PLAN_FILE, plan_json, read_plan
from skysounder.recording import Recording, load_calibration, open_recording, save_calibration
from skysounder.recording.sounding import open_period
from skysounder.survey import run_survey
from skysounder.survey.level_table import LevelTable, levels_as_written
from skysounder.tables import read_text, read_yaml
from skysounder.utc import NS_PER_S

CAMPAIGN_FILE = "campaign.yaml"
# A plain log with all its digits, over the most compact that we read.
_LOG_GROWTH = 6
_MOST_HEIGHT_M = 150.0


def _read(station: Station, path: Path, columns: dict[str, str] | None) -> Track:
    return read_log(log_file(station, path), columns=columns)


def _names_given(path: Path) -> tuple[bool, set[str]]:
    """Whether the campaign file states its own name, and those that it gives to flights and experiments."""
    with suppress(InputError, OSError):
        top = read_yaml(path)
        names = (entry.text(key, "") for entry in top.sections("flights") for key in ("name", "experiment"))
        return "name" in top, {" ".join(name.split()) for name in names}
    return False, set()


class Flights:
    """The flights that gave results. ``names`` has the name that each gets in the data set."""

    def __init__(self, campaign: Campaign, results: ResultsFolder, *, hide_place: bool) -> None:
        self.failed = [entry["name"] for entry in results.summary["flights"] if entry.get("failure")]
        flights = tuple(flight for flight in campaign.flights if flight.name not in self.failed)
        group_by = [tag for tag in campaign.group_by if any(tag in flight.tags for flight in flights)]
        self._campaign = replace(campaign, flights=flights, group_by=tuple(group_by))
        self._is_survey = results.command == "survey"
        self._average_s = results.summary["settings"].get("average_s")
        self.title, self.names = campaign.name, {flight.name: flight.name for flight in flights}
        if hide_place:
            self._drop_names_of_files()
        self._open: Callable[..., Recording] = cache(open_recording)
        self._period = cache(open_period)
        self._sites = Sites() if hide_place else None
        self._zero_m = datum_m(self._campaign) if hide_place else 0.0
        self._mappings: dict[Path, dict[str, str] | None] = {}
        self._high: set[str] = set()

    def _drop_names_of_files(self) -> None:
        has_title, given = _names_given(self._campaign.path)
        self.title = self.title if has_title else "campaign"
        taken = given | {
            flight.experiment for flight in self._campaign.flights if flight.experiment != flight.name
        }
        free = (
            name
            for n in range(1, 3 * len(taken) + len(self.names) + 2)
            if (name := f"flight-{n}") not in taken
        )
        self.names = {name: name if name in given else next(free) for name in self.names}

    @property
    def words(self) -> list[str]:
        """The user's own, which stay in a data set without its place."""
        flights = self._campaign.flights
        names = (
            self.names.get(name, name) for flight in flights for name in (flight.name, flight.experiment)
        )
        tags = (word for flight in flights for pair in flight.tags.items() for word in pair)
        return list(dict.fromkeys([self.title, *names, *tags]))

    @property
    def command(self) -> list[str]:
        if not self._is_survey:
            return ["campaign", CAMPAIGN_FILE]
        return ["survey", CAMPAIGN_FILE, *(["--average-s", repr(self._average_s)] if self._average_s else [])]

    def _recordings(self, flight: Flight) -> dict[str, Recording]:
        """By the flight's own keys. A wide recording stays wide, and is narrowed again by ``tone_hz``."""
        if flight.levels:
            return {}
        raw = {"sample_rate_hz": flight.sample_rate_hz, "datatype": flight.datatype}
        files = (flight.recording, *flight.joined)
        found = {"recording": self._open(files, time_zone=flight.receiver.time_zone, **raw)}
        if flight.reference and is_sounding(flight, found["recording"]):
            found["reference"] = self._open(flight.reference, **raw)
        if isinstance(flight.waveform, Path):
            found["waveform"] = self._period(flight.waveform)
        return found

    def size_bytes(self) -> int:
        flights = self._campaign.flights
        recordings = {recording for flight in flights for recording in self._recordings(flight).values()}
        ends = [end for flight in flights for end in (flight.receiver, flight.transmitter)]
        tables = {path for end in ends for path in (end.log, end.heading_log) if path}
        tables |= {flight.recording for flight in flights if flight.levels}
        return sum(map(size_bytes, recordings)) + _LOG_GROWTH * sum(path.stat().st_size for path in tables)

    def write(self, shelf: Shelf) -> None:
        flights = [self._flight(shelf, f"flight-{n}", f) for n, f in enumerate(self._campaign.flights, 1)]
        files: dict[str, Any] = {"pattern": self._pattern(shelf), "plan": self._plan(shelf)}
        copy = replace(self._campaign, name=self.title, flights=tuple(flights), **files)
        text = yaml.safe_dump(
            campaign_document(copy), sort_keys=False, default_flow_style=None, allow_unicode=True
        )
        (shelf.root / CAMPAIGN_FILE).write_text(text, encoding="utf-8")
        if self._high:
            text = f"{min(self._high)}: its heights are all over {_MOST_HEIGHT_M:g} m, and are kept"
            remedy = "if they count from the sea, name their column height_msl_m and make the results again"
            shelf.cautions.append(Caution("heights_kept", text, remedy))

    def run(self, root: Path, out: Path) -> None:
        """What `command` does, without the report."""
        file = root / CAMPAIGN_FILE
        result: Any = run_survey(file, average_s=self._average_s) if self._is_survey else run_campaign(file)
        for flight in result.failed:
            cause = str(flight.failure).replace(f"{root}/", "")
            raise InputError(f"the data set's flight {flight.name} gives no results: {cause}")
        result.write(out)
        (out / INPUTS_FILE).unlink()

    def _flight(self, shelf: Shelf, folder: str, flight: Flight) -> Flight:
        move = self._sites.about(self._transmitter_at(flight.transmitter)) if self._sites else None
        is_own_log = flight.levels and flight.receiver.log == flight.recording
        later_s = zone_s(flight.clock_offset_s) if move and not is_own_log else 0
        levels = levels_as_written(flight) if flight.levels else None
        receiver = self._station(shelf, f"{folder}/", flight.receiver, move, levels if is_own_log else None)
        files: dict[str, Any] = {
            key: shelf.recording(f"{folder}/{key}", recording, later_s * (key == "recording"))
            for key, recording in self._recordings(flight).items()
        }
        if levels and not is_own_log:
            write_table(shelf.new(folder, f"{folder}/levels.csv"), None, levels, later_s)
        if levels:
            files = {"recording": receiver.log if is_own_log else shelf.kept[folder], "waveform": None}
        files.setdefault("reference", None)
        return replace(
            flight,
            name=self.names[flight.name],
            experiment=self.names.get(flight.experiment, flight.experiment),
            receiver=receiver,
            transmitter=self._station(shelf, f"{folder}/transmitter-", flight.transmitter, move, None),
            calibration=None if levels else self._calibration(shelf, flight.calibration),
            serial=shelf.disguise.serial(flight.serial) if shelf.disguise else flight.serial,
            clock_offset_s=round(flight.clock_offset_s - later_s, 9),
            start_utc_ns=flight.start_utc_ns and flight.start_utc_ns + later_s * NS_PER_S,
            joined=(),
            sample_rate_hz=None,
            datatype=None,
            level_columns=None,
            **files,
        )

    @staticmethod
    def _transmitter_at(station: Station) -> Position:
        if station.position:
            return station.position
        assert station.log
        track = _read(station, station.log, station.columns)
        middle = int(track.latitude.argsort()[len(track) // 2])  # not the first fix, which may be a stray
        return Position(track.latitude[middle], track.longitude[middle], 0.0)

    def _station(
        self, shelf: Shelf, prefix: str, station: Station, move: Move | None, levels: LevelTable | None
    ) -> Station:
        errors: dict[str, Any] = {
            key: getattr(station, key) for key in ("horizontal_error_m", "vertical_error_m")
        }
        if place := station.position:
            moved = move and replace(move.point(place), height_m=lowered_m(place.height_m, self._zero_m))
            return Station(position=moved or place, **errors)

        def copy(name: str, path: Path, columns: dict[str, str] | None, levels: LevelTable | None) -> Path:
            key = (repr(log_file(station, path)), str(columns), move, levels and prefix)
            if key not in shelf.kept:
                track = _read(station, path, columns)
                write_table(
                    target := shelf.new(key, prefix + name), move.track(track) if move else track, levels
                )
                # A plain log's heading is doubted where it looks like the course, unless it is named.
                is_lost = track.heading_deg is not None and read_log(target).heading_deg is None
                self._mappings[shelf.kept[key]] = {"heading_deg": "heading_deg"} if is_lost else None
                if move and track.datum == "takeoff" and abs(track.height_m).min() > _MOST_HEIGHT_M:
                    self._high.add(str(path))
            return shelf.kept[key]

        assert station.log
        log = copy("levels.csv" if levels else "log.csv", station.log, station.columns, levels)
        heading = station.heading_log and copy(
            "heading-log.csv", station.heading_log, station.heading_columns, None
        )
        return Station(
            log=log,
            columns=self._mappings[log],
            heading_log=heading,
            heading_columns=self._mappings[heading] if heading else None,
            takeoff_height_m=lowered_m(station.takeoff_height_m, self._zero_m)
            if move
            else station.takeoff_height_m,
            **errors,
        )

    @staticmethod
    def _calibration(shelf: Shelf, given: Path | str | None) -> Path | str | None:
        if not isinstance(given, Path):
            return given
        if given not in shelf.kept:
            calibration, count = load_calibration(given), len(list(shelf.root.glob("calibration*.yaml")))
            path = shelf.new(given, f"calibration-{count + 1}.yaml" if count else "calibration.yaml")
            save_calibration(shelf.disguise.calibration(calibration) if shelf.disguise else calibration, path)
        return shelf.kept[given]

    def _pattern(self, shelf: Shelf) -> Path | None:
        if (path := self._campaign.pattern) is None or self._is_survey:
            return None
        is_simulated = "simulated" in read_text(path).partition("\n")[0]
        write_effective_pattern(
            shelf.new("pattern", "pattern.csv"), read_effective_pattern(path), simulated=is_simulated
        )
        return shelf.kept["pattern"]

    def _plan(self, shelf: Shelf) -> Path | None:
        if self._campaign.plan is None:
            return None
        try:
            plan = read_plan(self._campaign.plan)
        except (InputError, OSError):
            return None  # the results were made without it too
        if self._sites:
            plan = replace(plan, missions=tuple(replace(m, experiment=None) for m in plan.missions))
            plan = self._sites.about(plan.site.transmitter).plan(plan)
        shelf.new("plan", PLAN_FILE).write_text(plan_json(plan), encoding="utf-8")
        return shelf.kept["plan"]
