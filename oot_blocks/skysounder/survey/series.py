"""One channel's points over the flights that can be compared, with the flags that keep others out."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from skysounder.campaign.description import Flight
from skysounder.cautions import Caution
from skysounder.flight.spoilers import OF_POINT
from skysounder.models.log_distance import MIN_POINTS, fit_log_distance
from skysounder.models.sightlines import Sightlines
from skysounder.survey.records import Columns, RouteResult

# A point without a tone is no weak signal if the line through the others lies this far above its limit.
# That is where shadowing would put a point in one flight in ten.
_DROPOUT_CHANCE, _DROPOUT_DB = 0.1, 10.0
_OF_SAMPLES = ("snr_db", "scatter", "margin", "slow", "inflation")


class Flown:
    """A flight that was measured, as arrays. ``flags`` holds, for each channel, which points have each."""

    def __init__(self, flight: Flight, result: RouteResult) -> None:
        self.flight, self.result = flight, result
        self.points: Columns = {name: np.array(column) for name, column in result.points.items()}
        self.channels: list[Columns] = [
            {name: np.array(column) for name, column in own.items()} for own in result.channels
        ]
        self.calibrated = result.absolute and flight.power_dbm is not None
        self.power_db = flight.power_dbm if self.calibrated and flight.power_dbm else 0.0
        base_m, takeoff_m = self.points["transmitter"][:, 2], flight.receiver.takeoff_height_m
        # The ground is where the drone took off, unless that was above the transmitter, as on a roof.
        self.ground_m = takeoff_m if takeoff_m < np.median(base_m) else 0.0
        self.sight = Sightlines(
            self.points["enu_m"], self.points["step_m"], base_m - self.ground_m, self.points["aspect_deg"]
        )
        self.flags = [self._flags(channel) for channel in self.channels]

    def __len__(self) -> int:
        return len(self.sight)

    def _flags(self, channel: Columns) -> Columns:
        known = np.isfinite(channel["level_db"])
        flags: Columns = {
            name: channel[name] & known
            for name in ("no_tone", "clipped", "tone_at_edge", "bursty")
            if name in channel
        }
        flags |= {"no_level": ~known, "on_ground": self.points["on_ground"]}
        flags["clock_suspect"] = np.full(len(self), bool(self.result.clock and self.result.clock.suspect))
        loss_db = -channel["level_db"]
        heard = ~_spoilt(flags) & ~flags["no_tone"]
        if flags["no_tone"].any() and heard.sum() >= MIN_POINTS:
            line = fit_log_distance(self.sight[heard], loss_db[heard], flags["no_tone"][heard])
            far_db = max(-ndtri(_DROPOUT_CHANCE / len(self)) * line.sigma_db, _DROPOUT_DB)
            flags["dropout"] = flags["no_tone"] & (loss_db - line.loss_db(self.sight) > far_db)
        return flags

    def level_db(self, channel: int) -> np.ndarray:
        """NaN where there is no tone."""
        return np.where(self.flags[channel]["no_tone"], np.nan, self.channels[channel]["level_db"])

    def is_spoilt(self, channel: int) -> np.ndarray:
        return _spoilt(self.flags[channel])

    def link(self, channel: int) -> str | None:
        """The two antennas, such as ``VH``, if they were named."""
        return self.flight.transmit_antenna + self.flight.antennas[channel] if self.flight.antennas else None

    def kind(self, channel: int) -> tuple[object, ...]:
        """What flights must share for their losses to be pooled."""
        result, flight = self.result, self.flight
        scale = (
            ()
            if self.calibrated
            else (result.level_unit, result.receiver_setup, result.calibration, flight.power_dbm)
        )
        return self.link(channel), f"{result.frequency_hz or 0:.3g}", flight.transmitter.log is None, *scale


def _spoilt(flags: Columns) -> np.ndarray:
    return np.any([flags[name] for name in OF_POINT if name in flags], axis=0)


@dataclass(frozen=True, eq=False)
class Series:
    """The points that the fits use, in order of time. Indexing picks some.

    ``loss_db`` is a lower limit where ``censored``. Each point is row ``columns["row"]`` of
    ``flights[columns["flight"]]``, and ``columns["elapsed_s"]`` runs on from one flight to the next.
    """

    channel: int
    flights: Sequence[Flown]
    sight: Sightlines
    loss_db: np.ndarray
    censored: np.ndarray
    columns: Columns

    @classmethod
    def of(cls, flights: Sequence[Flown], channel: int) -> "Series":
        parts: dict[str, list[np.ndarray]] = defaultdict(list)
        start_s = 0.0
        for index, flown in enumerate(flights):
            own, unknown = flown.channels[channel], np.full(len(flown), np.nan)
            rows = np.flatnonzero(~flown.is_spoilt(channel))
            columns = {
                **vars(flown.sight),
                **{name: own.get(name, unknown) for name in _OF_SAMPLES},
                **{
                    name: flown.points[name]
                    for name in ("duration_s", "transmitter", "height_m", "relative_heading_deg")
                },
                "loss_db": flown.power_db - own["level_db"],
                "censored": own["no_tone"],
                "elapsed_s": start_s + flown.points["elapsed_s"],
                "flight": np.full(len(flown), index),
                "row": np.arange(len(flown)),
            }
            for name, column in columns.items():
                parts[name].append(column[rows])
            start_s += flown.points["elapsed_s"][-1] + flown.points["duration_s"][-1]
        whole = {name: np.concatenate(columns) for name, columns in parts.items()}
        sight = Sightlines(*(whole.pop(name) for name in vars(flights[0].sight)))
        return cls(channel, flights, sight, whole.pop("loss_db"), whole.pop("censored"), whole)

    def __len__(self) -> int:
        return len(self.loss_db)

    def __getitem__(self, rows: Any) -> "Series":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return replace(
            self,
            sight=self.sight[rows],
            loss_db=self.loss_db[rows],
            censored=self.censored[rows],
            columns=columns,
        )

    @property
    def heard(self) -> int:
        """How many points have a level."""
        return int(np.count_nonzero(~self.censored))

    @property
    def observed(self) -> tuple[Sightlines, np.ndarray, np.ndarray]:
        """What every model is fitted to."""
        return self.sight, self.loss_db, self.censored

    @property
    def frequency_hz(self) -> float | None:
        return self.flights[0].result.frequency_hz

    @property
    def level_db(self) -> np.ndarray:
        """At the first flight's transmitted power."""
        return self.flights[0].power_db - self.loss_db

    def revise(self, name: str, values: np.ndarray) -> None:
        """Replace a column of the channel, here and in the flights that it came from."""
        self.columns[name] = values
        for index, flown in enumerate(self.flights):
            own = self.columns["flight"] == index
            if name in flown.channels[self.channel]:
                flown.channels[self.channel][name][self.columns["row"][own]] = values[own]

    def flag(self, name: str, marked: np.ndarray) -> None:
        """Raise a flag on some points, in the flights that they came from."""
        for index, flown in enumerate(self.flights):
            rows = self.columns["row"][marked & (self.columns["flight"] == index)]
            flown.flags[self.channel][name] = np.isin(np.arange(len(flown)), rows)


def by_kind(flights: Sequence[Flown], channel: int) -> list[list[Flown]]:
    """The flights that have a channel, gathered so that each list can be pooled."""
    groups = defaultdict(list)
    for flown in flights:
        if channel < len(flown.channels):
            groups[flown.kind(channel)].append(flown)
    return list(groups.values())


def comparable(flights: Sequence[Flown], channel: int) -> tuple[list[Flown], list[Flown]]:
    """Of the flights that have a channel, the largest group that can be pooled, and the others."""
    groups = by_kind(flights, channel)
    pooled = max(groups, key=lambda group: sum(map(len, group)))
    return pooled, [flown for group in groups if group is not pooled for flown in group]


def cautions_of_flags(flown: Flown) -> Iterator[Caution]:
    """What the flags of a flight's points mean for the fits."""
    meanings = (
        Caution(
            "censored",
            "lie under the noise; the fits take their loss to be at least the limit",
            "keep them in any fit of your own, since leaving them out lowers the exponent",
        ),
        Caution(
            "dropout",
            "have no tone where a strong one was to be expected, and are left out of the fits",
            "check that the transmitter was on; if the link was blocked there, say so beside the fits",
        ),
        Caution("clipped", "are clipped, and are left out of the fits", "lower the gain"),
        Caution("tone_at_edge", "have their tone at the band's edge, and are left out of the fits", "retune"),
        Caution(
            "bursty",
            "are spoilt by bursts or drop-outs, and are left out of the fits",
            "change the frequency, and check the cables and the drone's own radios",
        ),
        Caution(
            "samples_left_out", "have no usable level, and are left out of the fits", "check the recorder"
        ),
    )
    for channel, flags in enumerate(flown.flags):
        raised = flags | {
            "censored": flags["no_tone"] & ~_spoilt(flags),
            "samples_left_out": flags["no_level"],
        }
        for meaning in meanings:
            if count := np.count_nonzero(raised.get(meaning.code, False) & ~flags["on_ground"]):
                text = f"{count} of {len(flown)} points {meaning.text}"
                yield replace(meaning, text=text, flight=flown.flight.name, channel=channel)
