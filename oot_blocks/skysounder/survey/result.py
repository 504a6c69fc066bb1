"""A survey's results and their files."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from skysounder.campaign.description import Campaign
from skysounder.campaign.document import remember_inputs
from skysounder.campaign.result import flight_cautions, flight_entry, groups_entry, local_text, versions
from skysounder.campaign.spreads import summary_entry
from skysounder.cautions import Caution, of_file
from skysounder.errors import InputError
from skysounder.flight import Position, Track, read_log, write_effective_pattern
from skysounder.flight.geometry import offset_enu_m
from skysounder.survey import map_files
from skysounder.survey.channel import SurveyChannel
from skysounder.survey.mapping import MapGrid
from skysounder.survey.point_table import pair_medians, point_columns, spreads_of
from skysounder.survey.records import RouteResult
from skysounder.survey.route import aspect_deg, pointing_deg, velocity_m_s
from skysounder.survey.series import Flown, cautions_of_flags
from skysounder.threads import map_ahead, one_blas_thread, usable_cores
from skysounder.utc import format_utc
from skysounder.writing import plain, write_atomically, write_csv, write_summary

SUMMARY_FORMAT = "skysounder-survey/1"
MAX_ROUTE_ROWS = 200_000
# A transmitter that stays within this has one map.
STILL_M = 5.0
_MOST_THREADS = 4


def _side_by_side(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Channels are independent, and their time goes into NumPy, which lets other threads run."""
    threads = min(len(items), usable_cores(), _MOST_THREADS)
    # The matrices are small, and the linear algebra's own threads would only wait for each other.
    with one_blas_thread():
        return list(map_ahead(work, items, threads * (threads > 1)))


class SurveyResult:
    """The points of every flight, with the fits and the map of each channel. `run_survey` makes one.

    Parameters
    ----------
    campaign : Campaign
        What was run.
    flights : list of FlightResult
        One for each of its flights, failed ones included. They have points in place of hovers.
    reused : list of str
        The names of the flights that came from the cache.
    average_s : float, optional
        The length of each point, if it was fixed.
    """

    def __init__(
        self,
        campaign: Campaign,
        flights: list[RouteResult],
        reused: list[str],
        *,
        average_s: float | None = None,
    ) -> None:
        self.campaign, self.flights, self.reused, self.average_s = campaign, flights, reused, average_s
        self._flown = [
            Flown(*pair) for pair in zip(campaign.flights, flights, strict=True) if not pair[1].failure
        ]
        count = max((len(flown.channels) for flown in self._flown), default=0)
        self._channels = _side_by_side(
            partial(SurveyChannel, self._flown, groups=campaign.groups), range(count)
        )
        self._spreads = spreads_of(self._flown)
        self._of_predictions: list[Caution] = []

    @property
    def simulated(self) -> bool:
        """Whether any flight was simulated."""
        return any(flight.simulated for flight in self.flights)

    @property
    def failed(self) -> list[RouteResult]:
        """The flights that gave no point."""
        return [flight for flight in self.flights if flight.failure]

    @cached_property
    def points(self) -> dict[str, Any]:
        """The columns of ``points.csv``: arrays of numbers, with NaN for unknown, and lists of the rest."""
        return point_columns(self._flown)

    @property
    def cautions(self) -> list[Caution]:
        """Every reason to doubt the results, with those about the last route that was predicted."""
        return [
            replace(caution, text=local_text(self.campaign, caution.text)) for caution in self._cautions()
        ]

    def _cautions(self) -> Iterator[Caution]:
        for flight in self.flights:
            yield from flight_cautions(flight)
        if not all(flown.calibrated for flown in self._flown):
            yield Caution(
                "relative_loss",
                "without a calibration of both ends the loss is minus the level, so only the intercepts are "
                "off",
                "give levels in dBm, or a calibration, and the transmitter's power for absolute loss",
            )
        if any(flown.result.frequency_hz is None for flown in self._flown):
            yield Caution(
                "no_carrier",
                "the carrier is not known, so there is no two-ray or standard model, and no averaging by "
                "wavelengths",
                "give --frequency-hz, or frequency_hz in a campaign file",
            )
        for flown in self._flown:
            yield from cautions_of_flags(flown)
        for channel in self._channels:
            yield from channel.cautions(of_map=self._origin is not None or not self._mapped)
        if self._mapped and self._origin is None:
            text = (
                f"the transmitter moves by over {STILL_M:g} m, so no level belongs to a place, and no map is "
                "drawn"
            )
            yield Caution("transmitter_moves", text, "for a map, keep it in one place")
        yield from (caution for each in self._spreads for caution in each.cautions())
        yield from self._of_predictions

    @property
    def _mapped(self) -> list[SurveyChannel]:
        return [channel for channel in self._channels if channel.map]

    @cached_property
    def _origin(self) -> Position | None:
        """The transmitter's place, if it had only one."""
        if not self._mapped:
            return None
        places = np.vstack([channel.series.columns["transmitter"] for channel in self._mapped])
        origin = Position(*np.median(places, axis=0).tolist())
        strayed_m = np.linalg.norm(offset_enu_m(Position(*places.T), origin), axis=1)
        return origin if np.quantile(strayed_m, 0.98) <= STILL_M else None

    @cached_property
    def _atlas(self) -> map_files.Atlas | None:
        if (origin := self._origin) is None:
            return None
        grid = MapGrid.around(
            np.vstack([channel.series.sight.enu_m for channel in self._mapped]),
            max(channel.map.reach_m for channel in self._channels if channel.map),
        )
        first = self._mapped[0]
        heights_m = list(first.heights) or [float(np.median(first.series.columns["height_m"]))]
        layers = _side_by_side(
            lambda channel: [channel.map.layer(grid, height_m, origin.height_m) for height_m in heights_m],
            self._mapped,
        )
        numbers = [channel.number for channel in self._mapped]
        return map_files.Atlas(origin, grid, dict(zip(numbers, layers, strict=True)))

    def predict(self, route: Track | str | os.PathLike[str]) -> dict[str, Any]:
        """The level along another route, and the standard deviation of a new point there.

        Parameters
        ----------
        route : Track, path or LogFile
            Any flight log of up to 200 000 rows, from the first flight's take-off point. Without a heading
            the drone faces the way it flies.

        Returns
        -------
        dict
            The columns of ``predicted.csv``, with a row for each fix. ``flags`` holds ``extrapolated`` where
            the map is not coloured.

        Raises
        ------
        InputError
            If the log cannot be read or is too long, or there is no map.
        """
        track = route if isinstance(route, Track) else read_log(route)
        if len(track) > MAX_ROUTE_ROWS:
            raise InputError(f"{track.source}: has more than the limit of {MAX_ROUTE_ROWS} rows; thin it")
        if (origin := self._origin) is None:
            cause = "the transmitter moves" if self._mapped else "there are too few points"
            raise InputError(
                f"{track.source}: cannot be predicted, as {cause} and there is no map; leave the route out"
            )
        track = track.above_takeoff(self._flown[0].flight.receiver.takeoff_height_m)
        enu_m, velocity = track.enu_m(origin), velocity_m_s(track, track.utc_ns)
        seen_deg = aspect_deg(enu_m, pointing_deg(track, track.utc_ns)[1])
        columns: dict[str, Any] = {"time_utc": [format_utc(utc_ns, 3) for utc_ns in track.utc_ns.tolist()]}
        columns |= {name: getattr(track, name) for name in ("latitude", "longitude", "height_m")}
        covered = np.ones(len(track), dtype=bool)
        for channel in self._channels:
            values = np.full((2, len(track)), np.nan)
            if channel.map:
                sight = channel.map.sight_at(
                    enu_m, velocity * channel.map.average_s(velocity)[:, None], seen_deg
                )
                values[:] = channel.map.predict(sight)
                covered &= channel.map.covers(sight)
            columns |= {f"level_db_{channel.number}": values[0], f"sigma_db_{channel.number}": values[1]}
        found = [caution for caution in track.cautions if caution.code != "option_ignored"]
        if track.repeated + track.skipped:
            text = (
                f"{track.repeated + track.skipped} of its rows repeat a time or have no fix, and get no row"
            )
            found.append(Caution("rows_not_predicted", text, "join the prediction to the route by time_utc"))
        if not covered.all():
            text = (
                f"{np.count_nonzero(~covered)} of its {len(track)} rows lie where the flight says little, "
                "and rest on the fitted model"
            )
            found.append(Caution("extrapolated", text, "trust their sigma less, or measure there"))
        self._of_predictions = of_file(Path(track.source).name, found)
        flags = [[] if is_covered else ["extrapolated"] for is_covered in covered]
        return columns | {"simulated": [self.simulated] * len(track), "flags": flags}

    def summary(self) -> dict[str, Any]:
        """The content of ``summary.json``, in JSON's own types."""
        pairs = zip(self.campaign.flights, self.flights, strict=True)
        flights = [
            flight_entry(self.campaign, flight, result, self.reused)
            | {"points": len(result.points.get("utc_ns", ()))}
            for flight, result in pairs
        ]
        pooled = self._channels[-1].series.flights if self._channels else []
        return plain(
            {
                "format": SUMMARY_FORMAT,
                "name": self.campaign.name,
                "simulated": self.simulated,
                "points": sum(map(len, self._flown)),
                "channels": [channel.document() for channel in self._channels],
                **groups_entry(self.campaign),
                **pair_medians(pooled),
                **summary_entry(self._spreads),
                "cautions": self.cautions,
                "flights": flights,
                "settings": {"average_s": self.average_s, "window": self.campaign.flights[0].settings.window},
                "versions": versions(),
            }
        )

    def write(self, folder: str | Path, *, predict: Track | str | os.PathLike[str] | None = None) -> None:
        """Write ``points.csv``, ``summary.json``, ``map.geojson``, ``map.kml`` and any ``pattern-N.csv``.

        Parameters
        ----------
        folder : str or path
            It is made if need be. Earlier files of those names are replaced.
        predict : Track, path or LogFile, optional
            A route for `predict`, which goes into ``predicted.csv``.
        """
        tables = {"points.csv": self.points} | (
            {} if predict is None else {"predicted.csv": self.predict(predict)}
        )
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        for name, columns in tables.items():
            write_csv(folder / name, columns)
        for name, render in (("map.geojson", map_files.geojson), ("map.kml", map_files.kml)):
            write_atomically(
                folder / name, render(self.campaign.name, self._flown, self._atlas, self.simulated)
            )
        for channel in self._channels:
            if channel.pattern:
                write_effective_pattern(
                    folder / channel.pattern_file, channel.pattern.pattern, simulated=self.simulated
                )
        remember_inputs(folder, self.campaign, self.flights)
        write_summary(folder, self.summary())


def parts_of(result: SurveyResult) -> tuple[list[SurveyChannel], map_files.Atlas | None]:
    """What the report draws. It is not promised to stay as it is."""
    return result._channels, result._atlas
