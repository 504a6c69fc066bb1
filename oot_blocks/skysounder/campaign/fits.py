"""Loss against the elevation models, and the rotational loss, over all flights."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skysounder.campaign.description import Campaign, Flight
from skysounder.campaign.link_ends import is_overhead
from skysounder.campaign.records import AWAY, FACING, FlightResult, HoverResult, Placement
from skysounder.dsp import ChannelSummary
from skysounder.errors import InputError
from skysounder.models.chamber import EffectivePattern
from skysounder.models.elevation import LINKS, RotationalLoss, elevation_loss_db, fit_rotational_loss

# Hovers this close are at one place: a drone flown back by GPS misses by a metre or two.
SAME_PLACE_M = 2.0
SAME_PLACE_SHARE = 0.05
_SPOILING_FLAGS = ("no_tone", "clipped")


@dataclass
class HoverChannel:
    """One channel of one hover.

    ``model_db`` is the elevation model without the rotational loss, and ``predicted_db`` includes it.
    ``loss_db`` is ``relative`` if its level offset was fitted. ``unfit`` is why the fits leave it out.
    """

    flight: Flight
    hover: HoverResult
    channel: int
    link: str
    setup: tuple[object, ...]
    level_db: float | None
    relative: bool
    unfit: str | None
    model_db: float | None = None
    predicted_db: float | None = None
    loss_db: float | None = None
    qam64_ber: float | None = None
    qam64_ser: float | None = None

    @property
    def place(self) -> Placement:
        return self.hover.place

    @property
    def values(self) -> ChannelSummary:
        return self.hover.summary.channels[self.channel]

    @property
    def is_sound(self) -> bool:
        """Whether the samples describe the channel: they hold a tone, and are not clipped."""
        return self.unfit in (None, "overhead")


@dataclass(frozen=True)
class LevelOffset:
    """``loss_db = offset_db + power_dbm - RSS`` in these flights; an unknown power counts as 0."""

    flights: list[str]
    offset_db: float
    readings: int
    rmse_db: float


@dataclass(frozen=True)
class RotationalFit:
    """Gamma at each place that was flown both ways, and the line through it, or why there is none.

    Slope and intercept have standard errors. The other three are mean absolute errors of the loss facing
    away: of the elevation model alone, with the line, and with a line fitted without the place in question.
    """

    experiment: str
    channel: int
    link: str
    elevation_deg: list[float]
    gamma_db: list[float]
    line: RotationalLoss | None
    reason: str | None = None
    slope_error_db_per_deg: float | None = None
    intercept_error_db: float | None = None
    error_without_db: float | None = None
    error_with_db: float | None = None
    error_held_out_db: float | None = None


def readings_of(
    campaign: Campaign, results: Sequence[FlightResult], pattern: EffectivePattern | None
) -> list[HoverChannel]:
    """Every channel of every hover, with the model's loss where it has one."""
    readings = []
    for flight, result in zip(campaign.flights, results, strict=True):
        relative = not (result.absolute and flight.power_dbm is not None)
        for hover in result.hovers:
            setup = (result.receiver_setup, result.calibration, hover.frequency_hz, flight.power_dbm is None)
            for channel, values in enumerate(hover.summary.channels):
                rss = values.rss_dbfs if result.calibration is None else values.rss_dbm
                level_db = None
                if rss is not None and math.isfinite(rss) and "no_tone" not in values.flags:
                    level_db = rss - (flight.power_dbm or 0.0)
                unfit = next((flag for flag in _SPOILING_FLAGS if flag in values.flags), None)
                if unfit is None and (level_db is None or is_overhead(hover.place.elevation_deg)):
                    unfit = "no level" if level_db is None else "overhead"
                link = flight.transmit_antenna + flight.antennas[channel]
                reading = HoverChannel(flight, hover, channel, link, setup, level_db, relative, unfit)
                reading.model_db = _model_db(reading, campaign.gain_exponent, pattern)
                readings.append(reading)
    return readings


def _model_db(reading: HoverChannel, exponent: float, pattern: EffectivePattern | None) -> float | None:
    place, frequency_hz = reading.place, reading.hover.frequency_hz
    if frequency_hz is None or reading.link not in LINKS or is_overhead(place.elevation_deg):
        return None
    if place.relative_heading_deg is None and (reading.link == "VH" or pattern is not None):
        return None
    loss_db = elevation_loss_db(
        reading.link,
        place.elevation_deg,
        place.horizontal_m,
        frequency_hz,
        relative_heading_deg=place.relative_heading_deg or 0.0,
        exponent=exponent,
        pattern=pattern,
    )
    return float(loss_db) if np.isfinite(loss_db) else None


def fit_levels(readings: Sequence[HoverChannel]) -> list[LevelOffset]:
    """Fill in ``loss_db``. Uncalibrated flights share one offset, unless the receiver's settings differ."""
    groups = defaultdict(list)
    for reading in readings:
        if reading.level_db is not None and reading.relative:
            groups[reading.setup].append((reading, reading.level_db))
        elif reading.level_db is not None:
            reading.loss_db = -reading.level_db
    offsets = []
    for group in groups.values():
        # The model is best on co-polar links with the body out of the way, so those decide where they exist.
        ranked = defaultdict(list)
        for reading, level_db in group:
            if reading.unfit is None and reading.model_db is not None:
                rank = (reading.place.orientation != FACING, reading.link == "VH")
                ranked[rank].append(reading.model_db + level_db)
        if not ranked:
            continue
        anchors = ranked[min(ranked)]
        offset_db = float(np.mean(anchors))
        for reading, level_db in group:
            reading.loss_db = offset_db - level_db
        names = list(dict.fromkeys(reading.flight.name for reading, _ in group))
        offsets.append(LevelOffset(names, offset_db, len(anchors), float(np.std(anchors))))
    return offsets


def places_of(readings: Iterable[HoverChannel]) -> list[list[HoverChannel]]:
    """The readings gathered by where the drone was, whichever way it faced."""
    groups: list[list[HoverChannel]] = []
    centres: np.ndarray = np.empty((0, 3))
    for reading in readings:
        place = reading.place
        here = np.array([place.east_m, place.north_m, place.up_m])
        # A drone holds its height better than its position, and the elevation depends on it more.
        distances = np.linalg.norm((centres - here) * [1, 1, 2], axis=1)
        if groups and distances.min() <= max(SAME_PLACE_M, SAME_PLACE_SHARE * place.range_m):
            groups[int(distances.argmin())].append(reading)
        else:
            groups.append([reading])
            centres = np.vstack([centres, here])
    return groups


def fit_rotation(readings: Sequence[HoverChannel], *, body_in_model: bool = False) -> list[RotationalFit]:
    """Fit each channel of each experiment, and fill in ``predicted_db``.

    With ``body_in_model`` the model already holds the body's loss, so the line is not added to it.
    """
    groups = defaultdict(list)
    for reading in readings:
        setup = reading.setup if reading.relative else reading.hover.frequency_hz
        ground = reading.flight.transmitter.log is None
        groups[reading.flight.experiment, reading.channel, reading.link, ground, setup].append(reading)
    return [_fit_group(group, body_in_model) for group in groups.values()]


def _fit_group(group: list[HoverChannel], body_in_model: bool) -> RotationalFit:
    pairs, elevation_deg, gamma_db = [], [], []
    for place in places_of(reading for reading in group if reading.unfit is None):
        facing, away = ([r for r in place if r.place.orientation == way] for way in (FACING, AWAY))
        if facing and away:
            pairs.append(away)
            elevation_deg.append(float(np.mean([abs(r.place.elevation_deg) for r in facing + away])))
            gamma_db.append(_mean_level_db(facing) - _mean_level_db(away))
    head = (group[0].flight.experiment, group[0].channel, group[0].link, elevation_deg, gamma_db)
    for reading in group:
        if body_in_model or reading.place.orientation == FACING:
            reading.predicted_db = reading.model_db
    try:
        line = fit_rotational_loss(elevation_deg, gamma_db)
    except InputError as error:
        return RotationalFit(*head, None, str(error))
    slope_error, intercept_error = _standard_errors(np.array(elevation_deg), line)
    fit = RotationalFit(*head, line, None, slope_error, intercept_error)
    if body_in_model:
        return fit
    for reading in group:
        if reading.model_db is not None and reading.place.relative_heading_deg is not None:
            reading.predicted_db = reading.model_db + _turned_db(line, reading.place)

    errors = []
    for index, away in enumerate(pairs):
        try:
            others = fit_rotational_loss(np.delete(elevation_deg, index), np.delete(gamma_db, index))
        except InputError:
            others = RotationalLoss(math.nan, math.nan)
        for r in away:
            if r.loss_db is not None and r.model_db is not None:
                gammas = [0.0, _turned_db(line, r.place), _turned_db(others, r.place)]
                errors.append(np.abs(r.loss_db - r.model_db - np.array(gammas)))
    if not errors:
        return fit
    without, fitted, held_out = (
        None if math.isnan(mean) else mean for mean in np.mean(errors, axis=0).tolist()
    )
    return replace(fit, error_without_db=without, error_with_db=fitted, error_held_out_db=held_out)


def _standard_errors(elevation_deg: np.ndarray, line: RotationalLoss) -> tuple[float | None, float | None]:
    if len(elevation_deg) < 3 or line.rmse_db is None:
        return None, None
    slope_error = float(line.rmse_db / math.sqrt(len(elevation_deg) - 2) / elevation_deg.std())
    return slope_error, slope_error * math.sqrt(np.mean(elevation_deg**2))


def _turned_db(line: RotationalLoss, place: Placement) -> float:
    share = (1 - math.cos(math.radians(place.relative_heading_deg or 0.0))) / 2
    return share * float(line.loss_db(place.elevation_deg))


def _mean_level_db(readings: list[HoverChannel]) -> float:
    return float(np.mean([reading.level_db for reading in readings if reading.level_db is not None]))
