"""Which hovers were flown at one place, facing and away."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from skysounder.campaign.readings import HoverChannel
from skysounder.campaign.records import AWAY, FACING, Placement

# Hovers this close are at one place: a drone flown back by GPS misses by a metre or two.
SAME_PLACE_M = 2.0
SAME_PLACE_SHARE = 0.05
# After a landing the receiver may have other satellites, and the barometer a new zero.
SHIFTED_PLACE_M = 4.0
# A drone holds its height better than its position, and the elevation depends on it more.
WEIGHTS = (1, 1, 2)


def place_m(reading: HoverChannel) -> np.ndarray:
    """East, north and up from the transmitter."""
    return np.array([reading.place.east_m, reading.place.north_m, reading.place.up_m])


def same_place_m(place: Placement) -> float:
    """How far apart two hovers of one take-off may be, to count as at this place."""
    return max(SAME_PLACE_M, SAME_PLACE_SHARE * place.range_m)


def is_same_place(first_m: np.ndarray, second_m: np.ndarray) -> bool:
    """Whether a hover at the second of these places would be gathered with one at the first."""
    limit_m = max(SAME_PLACE_M, SAME_PLACE_SHARE * float(np.linalg.norm(second_m)))
    return bool(np.linalg.norm((first_m - second_m) * WEIGHTS) <= limit_m)


def comparable(readings: Sequence[HoverChannel]) -> list[list[HoverChannel]]:
    """The readings gathered by experiment and channel, and apart where their levels cannot be compared."""
    groups = defaultdict(list)
    for reading in readings:
        setup = reading.setup if reading.relative else reading.hover.frequency_hz
        ground = reading.flight.transmitter.log is None
        groups[reading.flight.experiment, reading.channel, reading.link, ground, setup].append(reading)
    return list(groups.values())


def pairs_of(readings: Sequence[HoverChannel]) -> Iterator[tuple[list[HoverChannel], list[HoverChannel]]]:
    """At each place that was flown both ways, the readings facing and away that the fits may use."""
    for place in places_of(readings):
        facing, away = (
            [r for r in place if r.unfit is None and r.place.orientation == way] for way in (FACING, AWAY)
        )
        if facing and away:
            yield facing, away


def places_of(readings: Sequence[HoverChannel]) -> list[list[HoverChannel]]:
    """The readings gathered by where the drone was, whichever way it faced."""
    groups: list[list[HoverChannel]] = []
    centres: np.ndarray = np.empty((0, 3))
    for reading in readings:
        distances = np.linalg.norm((centres - place_m(reading)) * WEIGHTS, axis=1)
        if groups and distances.min() <= same_place_m(reading.place):
            groups[int(distances.argmin())].append(reading)
        else:
            groups.append([reading])
            centres = np.vstack([centres, place_m(reading)])
    steps_m = centres[:, None] - centres
    limits_m = [SHIFTED_PLACE_M - SAME_PLACE_M + same_place_m(group[0].place) for group in groups]
    near = np.argwhere(np.triu(np.linalg.norm(steps_m, axis=2) <= limits_m, 1)).tolist()
    for first, second in sorted(near, key=lambda pair: float(np.linalg.norm(steps_m[tuple(pair)] * WEIGHTS))):
        if _complete_each_other(groups[first], groups[second]):
            groups[first], groups[second] = groups[first] + groups[second], []
    return [group for group in groups if group]


def _half(group: list[HoverChannel]) -> list[HoverChannel]:
    """The readings that count for a pair. A spoilt one counts only until it has been flown again."""
    turned = [reading for reading in group if reading.place.orientation in (FACING, AWAY)]
    return [reading for reading in turned if reading.is_sound] or turned


def _complete_each_other(first: list[HoverChannel], second: list[HoverChannel]) -> bool:
    """Whether each has the half of a pair that the other lacks, with a landing between them."""
    halves = [_half(group) for group in (first, second)]
    ways = sorted(sorted({r.place.orientation for r in half}) for half in halves)
    sorties = [{(r.flight.name, r.place.sortie) for r in half} for half in halves]
    return ways == [[AWAY], [FACING]] and not sorties[0] & sorties[1]
