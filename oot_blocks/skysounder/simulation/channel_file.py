"""Reads the channel file that `export` writes, and fills in what playing it needs and it does not hold."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from skysounder.cautions import Caution
from skysounder.dsp.settings import MAX_CHANNELS
from skysounder.formats import check_format
from skysounder.models.elevation_published import FREQUENCY_HZ
from skysounder.models.log_distance import POSSIBLE_EXPONENTS
from skysounder.simulation.echoes import MAX_ECHOES
from skysounder.simulation.rician import Link
from skysounder.tables import Section, read_yaml
from skysounder.units import free_space_loss_db, from_db, to_db

CHANNEL_FORMAT = "skysounder-channel/1"
# As good as Rayleigh fading and as none, and finite, so that K can be interpolated.
RAYLEIGH_DB, STEADY_DB = -60.0, 150.0
RANGES = ("range_m", "elevation_deg", "height_m", "speed_m_s")
_ASSUMED_RANGE_M = _ASSUMED_CORRELATION_M = 20.0
# Two keys for one thing differ by less in what `export` writes, so beyond this one of them was edited.
_K_APART_DB, _XPD_APART_DB, _SPREADS_APART = 1.0, 3.0, 1.5
_MOST_UNDER_FREE_SPACE_DB = 20.0
_K_KEYS = ("k_db", "k_interval_db", "k_lower_bound_db")


@dataclass(frozen=True, eq=False)
class Branch:
    """One receive antenna. ``intercept_db`` is at 1 m. The curves are elevations, and the value at each.

    ``taps`` has a row of delay in ns, share of the power and K in dB for each. Without it, the one path has
    the K of ``k_curve``. ``assumed`` says what stands in for each thing that the file lacks.
    """

    number: int
    link: str
    exponent: float
    intercept_db: float
    excess_curve: np.ndarray
    away_curve: np.ndarray
    sigma_db: float
    correlation_m: float
    shadowing_correlation: float
    k_db: float
    k_curve: np.ndarray
    scatter_spread_hz: float
    taps: np.ndarray | None
    assumed: dict[str, str]

    def line_db(self, range_m: np.ndarray | float) -> np.ndarray:
        return np.asarray(self.intercept_db + self.exponent * to_db(range_m))

    def loss_db(self, range_m: np.ndarray, elevation_deg: np.ndarray, turned: np.ndarray) -> np.ndarray:
        """Without the shadowing. ``turned`` is 0 facing the transmitter, and 1 facing away."""
        excess_db, away_db = (np.interp(elevation_deg, *own) for own in (self.excess_curve, self.away_curve))
        return np.asarray(self.line_db(range_m) + excess_db + turned * away_db)


@dataclass(frozen=True, eq=False)
class ChannelModel:
    """A channel file, ready to play. ``rho`` is the envelopes' correlation between the two of ``pair``."""

    source: str
    command: str
    simulated: bool
    frequency_hz: float
    transmitter: str
    ranges: dict[str, tuple[float, float]]
    bandwidth_hz: float | None
    branches: list[Branch]
    pair: tuple[int, ...]
    rho: float
    assumed: dict[str, str]
    anchored: bool

    def cautions(self, *but: str) -> list[Caution]:
        """What is assumed in playing it, ``but`` for some topics."""
        found = []
        for assumed in (self.assumed, *(branch.assumed for branch in self.branches)):
            found += [text for topic, text in assumed.items() if topic not in but]
        remedy = "say so beside the result, or put your own values in the channel file"
        text = f"{self.source}: " + "; ".join(dict.fromkeys(found))
        assumptions = [Caution("channel_assumed", text, remedy)] * bool(found)
        return [*assumptions, *[anchored_loss()] * self.anchored, *self._of_the_losses()]

    def _of_the_losses(self) -> Iterator[Caution]:
        range_m, remedy = middle_m(self.ranges), "check its loss in the channel file"
        for branch in self.branches:
            under_db = free_space_loss_db(range_m, self.frequency_hz) - branch.line_db(range_m)
            if not POSSIBLE_EXPONENTS[0] <= branch.exponent <= POSSIBLE_EXPONENTS[1]:
                text = f"{self.source}: an exponent of {branch.exponent:.1f} fits no open link"
                yield Caution("exponent_implausible", text, remedy, channel=branch.number)
            elif under_db > _MOST_UNDER_FREE_SPACE_DB and not self.anchored:
                text = f"{self.source}: the loss at {range_m:.0f} m is {under_db:.0f} dB below free space"
                yield Caution("below_free_space", text, remedy, channel=branch.number)


def anchored_loss() -> Caution:
    return Caution(
        "loss_anchored",
        "the loss is not calibrated, so it is anchored to free space at 1 m, and its level may be far off",
        "trust only how it changes, or calibrate the rig and state the power",
    )


def _k_db(section: Section, assumed: dict[str, str]) -> float | None:
    if str(section.raw("k_db")).lower().replace(".", "") in ("-inf", "-infinity"):
        return RAYLEIGH_DB
    k_db, bound_db = (
        section.number(key, None, at_least=-200, at_most=200) for key in ("k_db", "k_lower_bound_db")
    )
    if k_db is None and bound_db is not None:
        if bound_db < 60:  # higher, nothing is left of the fading
            assumed["k"] = "where K is only a lower bound, that bound is taken, which fades the most"
        return float(bound_db)
    return k_db


def _curve(points: list[tuple[float, float | None]], otherwise: float) -> np.ndarray:
    return np.transpose(sorted((x, y) for x, y in points if y is not None) or [(0.0, otherwise)])


def _decibels(section: Section, key: str) -> float | None:
    return section.number(key, None, at_least=-400, at_most=400)


def _taps(section: Section, assumed: dict[str, str]) -> np.ndarray | None:
    rows = []
    for tap in section.sections("taps", []):
        tap.only("delay_ns", "power_db", "power_interval_db", *_K_KEYS)
        if (k_db := _k_db(tap, assumed)) is None:
            assumed["k"] = "a tap without a K is held steady"
        delay_ns = tap.number("delay_ns", at_least=0, at_most=1e9)
        power = from_db(tap.number("power_db", at_least=-100, at_most=100))
        rows.append([delay_ns, power, STEADY_DB if k_db is None else k_db])
    if len(rows) > MAX_ECHOES:
        raise section.error("taps", f"has {len(rows)} entries; give at most {MAX_ECHOES}")
    if not rows:
        assumed["taps"] = "it has no taps, so there are no echoes"
    return np.array(rows) / [1, sum(row[1] for row in rows), 1] if rows else None


def _shadowing(section: Section, assumed: dict[str, str]) -> tuple[float, float, float]:
    if (own := section.section("shadowing", None)) is None:
        assumed["shadowing"] = "it has no shadowing, so there is none"
        return 0.0, _ASSUMED_CORRELATION_M, 1.0
    lengths = "correlation_distance_m", "correlation_distance_bound_m"
    own.only("sigma_db", "sigma_interval_db", *lengths, "correlation_distance_interval_m", "with_first")
    length_m, bound_m = (own.number(key, None, at_least=0.01, at_most=1e6) for key in lengths)
    if length_m is None:
        length_m = bound_m or _ASSUMED_CORRELATION_M
        assumed["correlation_distance"] = f"the shadowing is taken to be correlated over {length_m:.3g} m"
    shared = own.number("with_first", 1.0, at_least=-1, at_most=1)
    return own.number("sigma_db", at_least=0, at_most=50), length_m, shared


def _spread_hz(section: Section, k_db: float, fades: bool, assumed: dict[str, str]) -> float:
    scatter_hz = whole_hz = None
    if own := section.section("doppler", None):
        keys = "scatter_spread_hz", "doppler_spread_hz"
        own.only(*keys, "scatter_spread_interval_hz", "doppler_spread_interval_hz")
        scatter_hz, whole_hz = (own.number(key, None, at_least=0, at_most=1e6) for key in keys)
    if whole_hz is not None and k_db < STEADY_DB:
        implied_hz = whole_hz * math.sqrt(1 + from_db(k_db))
        if scatter_hz is None:
            scatter_hz = implied_hz
        elif max(scatter_hz, implied_hz) > _SPREADS_APART * min(scatter_hz, implied_hz):
            assumed["doppler"] = (
                "doppler_spread_hz does not fit scatter_spread_hz, which is played in its place"
            )
    if scatter_hz is None and fades:
        assumed["doppler"] = f"it has no Doppler spread, so the scatter is flat within {Link.doppler_hz:g} Hz"
    return Link.doppler_hz / math.sqrt(3) if scatter_hz is None else scatter_hz


def _branch(section: Section, place: int) -> Branch:
    """Its intercept is NaN if the file has none."""
    section.only(
        *("channel", "link", "loss", "shadowing", *_K_KEYS, "doppler", "by_elevation", "taps"),
        *("delay_spread_ns", "delay_spread_interval_ns"),
    )
    assumed: dict[str, str] = {}
    loss = section.section("loss", None) or Section({}, "")
    loss.only(
        "calibrated", "exponent", "exponent_interval", "reference_m", "intercept_db", "intercept_interval_db"
    )
    exponent = loss.number("exponent", None, at_least=-50, at_most=50)
    intercept_db = _decibels(loss, "intercept_db")
    if exponent is None and intercept_db is None:
        assumed["loss"] = "it has no loss against distance, so that of free space is taken"
    elif exponent is None:
        assumed["exponent"] = "it has no exponent, so the loss grows with distance as in free space"
    elif intercept_db is None and not place and loss.flag("calibrated", True):
        assumed["intercept"] = "it has no intercept_db, so the loss at 1 m is that of free space"
    exponent = 2.0 if exponent is None else exponent
    reference_db = to_db(loss.number("reference_m", 1.0, at_least=0.01, at_most=1e6))
    steps = [
        row.only("elevation_deg", "excess_db", "away_db", *_K_KEYS)
        for row in section.sections("by_elevation", [])
    ]
    rows = [(row.number("elevation_deg", at_least=-90, at_most=90), row) for row in steps]
    taps, k_db = _taps(section, assumed), _k_db(section, assumed)
    k_curve = _curve([(at, _k_db(row, assumed)) for at, row in rows], STEADY_DB if k_db is None else k_db)
    if k_db is not None and not k_curve[1].min() - _K_APART_DB <= k_db <= k_curve[1].max() + _K_APART_DB:
        assumed["k_unplayed"] = (
            "k_db does not fit the K of by_elevation, which all but ns-3 play in its place"
        )
    elif k_db is not None and taps is not None:
        assumed["k_unplayed"] = "the taps have their own K, which all but ns-3 play in place of k_db"
    k_db = float(np.median(k_curve[1])) if k_db is None else k_db
    if taps is None and k_db == STEADY_DB:
        assumed["k"] = "it has no K, so there is no fading"
    fades = (k_db if taps is None else taps[:, 2].min()) < 60
    sigma_db, correlation_m, shared = _shadowing(section, assumed)
    return Branch(
        number=section.integer("channel", place, at_least=0, at_most=MAX_CHANNELS),
        link=section.text("link", "").upper(),
        exponent=exponent,
        intercept_db=math.nan if intercept_db is None else intercept_db - exponent * reference_db,
        excess_curve=_curve([(at, _decibels(row, "excess_db")) for at, row in rows], 0.0),
        away_curve=_curve([(at, _decibels(row, "away_db")) for at, row in rows], 0.0),
        sigma_db=sigma_db,
        correlation_m=correlation_m,
        shadowing_correlation=shared,
        k_db=k_db,
        k_curve=k_curve,
        scatter_spread_hz=_spread_hz(section, k_db, fades, assumed),
        taps=taps,
        assumed=assumed,
    )


def _ranges(section: Section) -> dict[str, tuple[float, float]]:
    section.only(*RANGES, "bandwidth_hz")
    found = {}
    for key in RANGES:
        if (ends := section.numbers(key, None)) is not None:
            if len(ends) != 2 or ends[0] > ends[1] or (key == "range_m" and ends[0] <= 0):
                raise section.error(key, f"is {ends}; give the least and the greatest, as in [20, 100]")
            found[key] = ends[0], ends[1]
    return found


def middle_m(ranges: dict[str, tuple[float, float]]) -> float:
    """The middle of the ranges that were measured, on a scale of decibels."""
    return math.sqrt(math.prod(ranges["range_m"])) if "range_m" in ranges else _ASSUMED_RANGE_M


def channel_model(top: Section, source: str) -> ChannelModel:
    """The model of a channel file that has been parsed. ``source`` names it in messages."""
    check_format(top.raw("format"), CHANNEL_FORMAT, source)
    top.only(
        *("format", "name", "simulated", "source", "frequency_hz", "transmitter", "ranges", "channels"),
        *("pair", "xpd_db", "xpd_interval_db", "xpd_bound_db", "rho_corrected", "rho_interval"),
        *("not_measured", "cautions"),
    )
    sections = top.sections("channels")
    if not 1 <= len(sections) <= MAX_CHANNELS:
        raise top.error("channels", f"has {len(sections)} entries; give 1 to {MAX_CHANNELS}")
    branches = [_branch(section, place) for place, section in enumerate(sections)]
    numbers = [branch.number for branch in branches]
    if len(set(numbers)) < len(numbers):
        raise top.error("channels", "has two with one number; give each its own")
    named = top.numbers("pair", numbers[:2])
    if len(branches) > 1 and not (len(set(named)) == len(named) == 2 and set(named) <= set(numbers)):
        raise top.error("pair", f"is {named}; give two of the channels {numbers}")
    pair = tuple(numbers.index(number) for number in named) if len(branches) > 1 else ()
    assumed = {}
    if (frequency_hz := top.number("frequency_hz", None, at_least=1e6, at_most=1e12)) is None:
        frequency_hz = FREQUENCY_HZ
        assumed["carrier"] = f"it has no carrier, so {frequency_hz / 1e9:g} GHz is taken"
    if (rho := top.number("rho_corrected", None, at_least=-1, at_most=1)) is None and pair:
        assumed["correlation"] = "it has no correlation, so the channels fade independently"
    limits = top.section("ranges", None) or Section({}, "")
    ranges, xpd_db = _ranges(limits), _decibels(top, "xpd_db")
    if xpd_db is None and (xpd_db := _decibels(top, "xpd_bound_db")) is not None:
        assumed["xpd"] = "the XPD is only a bound, so the weaker channel may be weaker still"

    # A channel without a level of its own lies beside the first, by the XPD.
    over_db = np.zeros(len(branches))
    over_db[list(pair[1:])] = xpd_db or 0.0
    for place, branch in enumerate(branches):
        if math.isnan(branch.intercept_db):
            level_db = float(free_space_loss_db(1.0, frequency_hz))
            if place:
                level_db = float(branches[0].line_db(middle_m(ranges)) + over_db[place] - over_db[0])
                level_db -= branch.exponent * to_db(middle_m(ranges))
                if xpd_db is None or set(pair) != {0, place}:
                    assumed["levels"] = "a channel without a loss or an XPD is as strong as the first"
            branches[place] = replace(branch, intercept_db=level_db)
    if pair and xpd_db is not None and "xpd" not in assumed:
        co, cross = (branches[place] for place in pair)
        # Hovers have a loss for each elevation and heading, and their XPD is the median of all.
        is_line = not any(own.excess_curve[1].any() or own.away_curve[1].any() for own in (co, cross))
        played_db = float(cross.line_db(middle_m(ranges)) - co.line_db(middle_m(ranges)))
        if is_line and abs(played_db - xpd_db) > _XPD_APART_DB:
            assumed["xpd"] = f"xpd_db is not played, but the two losses, which differ by {played_db:.1f} dB"
    losses = [loss for section in sections if (loss := section.section("loss", None))]
    origin = top.section("source", None)
    return ChannelModel(
        source,
        origin.text("command", "") if origin else "",
        top.flag("simulated", False),
        frequency_hz,
        top.choice("transmitter", ("ground", "drone"), "ground"),
        ranges,
        limits.number("bandwidth_hz", None, above=0),
        branches,
        pair,
        rho or 0.0,
        assumed,
        not all(loss.flag("calibrated", True) for loss in losses),
    )


def read_channel(path: str | Path) -> ChannelModel:
    return channel_model(read_yaml(path), str(path))
