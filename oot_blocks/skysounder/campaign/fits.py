"""Loss against the elevation models, and the rotational loss, over all flights."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skysounder.campaign.pairing import comparable, pairs_of
from skysounder.campaign.readings import HoverChannel
from skysounder.campaign.records import FACING, Placement
from skysounder.errors import InputError
from skysounder.models.elevation import RotationalLoss, fit_rotational_loss

_Pair = tuple[list[HoverChannel], list[HoverChannel]]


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


@dataclass(frozen=True)
class GroupFit:
    """The rotational loss of one link in a group. ``flights`` are those that gave its pairs."""

    group: str
    flights: list[str]
    fit: RotationalFit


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


def fit_rotation(readings: Sequence[HoverChannel], *, body_in_model: bool = False) -> list[RotationalFit]:
    """Fit each channel of each experiment, and fill in ``predicted_db``.

    With ``body_in_model`` the model already holds the body's loss, so the line is not added to it.
    """
    return [_fit_group(group, body_in_model) for group in comparable(readings)]


def fit_groups(readings: Sequence[HoverChannel], groups: Mapping[str, Sequence[str]]) -> list[GroupFit]:
    """One line for each kind of link in each group of flights, through the pairs of all its experiments.

    Gamma is a difference of levels, so it can be pooled where the levels themselves cannot.
    """
    found = []
    for name, flights in groups.items():
        kinds: dict[tuple[int, str, str, bool, str], list[_Pair]] = defaultdict(list)
        for part in comparable([reading for reading in readings if reading.flight.name in flights]):
            flight, channel = part[0].flight, part[0].channel
            carrier = f"{part[0].hover.frequency_hz or 0:.3g}"
            antenna, ground = flight.antennas[channel], flight.transmitter.log is None
            kinds[channel, part[0].link, antenna, ground, carrier] += pairs_of(part)
        for (channel, link, *_), pairs in kinds.items():
            used = dict.fromkeys(r.flight.name for facing, away in pairs for r in facing + away)
            found += [GroupFit(name, list(used), _line_through(pairs, name, channel, link))] if pairs else []
    return found


def _line_through(pairs: Sequence[_Pair], name: str, channel: int, link: str) -> RotationalFit:
    elevation_deg = [
        float(np.mean([abs(r.place.elevation_deg) for r in one + other])) for one, other in pairs
    ]
    gamma_db = [_mean_level_db(facing) - _mean_level_db(away) for facing, away in pairs]
    head = (name, channel, link, elevation_deg, gamma_db)
    try:
        line = fit_rotational_loss(elevation_deg, gamma_db)
    except InputError as error:
        return RotationalFit(*head, None, str(error))
    return RotationalFit(*head, line, None, *_standard_errors(np.array(elevation_deg), line))


def _fit_group(group: list[HoverChannel], body_in_model: bool) -> RotationalFit:
    pairs = list(pairs_of(group))
    fit = _line_through(pairs, group[0].flight.experiment, group[0].channel, group[0].link)
    for reading in group:
        if body_in_model or reading.place.orientation == FACING:
            reading.predicted_db = reading.model_db
    line, elevation_deg, gamma_db = fit.line, fit.elevation_deg, fit.gamma_db
    if line is None or body_in_model:
        return fit
    for reading in group:
        if reading.model_db is not None and reading.place.relative_heading_deg is not None:
            reading.predicted_db = reading.model_db + _turned_db(line, reading.place)

    errors = []
    for index, (_, away) in enumerate(pairs):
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
