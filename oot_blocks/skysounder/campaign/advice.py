"""Which hovers to fly again, what was left out, and what looks like a slip in the campaign file."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import pstdev

import numpy as np

from skysounder.campaign import spoiling
from skysounder.campaign.fits import RotationalFit
from skysounder.campaign.pairing import comparable, pairs_of, place_m, places_of, same_place_m
from skysounder.campaign.readings import HoverChannel
from skysounder.campaign.records import AWAY, FACING, FlightResult, HoverResult, Placement
from skysounder.cautions import Caution
from skysounder.dsp import ChannelSummary
from skysounder.units import free_space_loss_db

MIN_SNR_DB = 10.0  # under it the noise hides most Ks, and weak bursts
MAX_K_INTERVAL_DB = 4.0
MAX_MISFIT_DB = 3.0  # swapped V and H antennas give 5.5 dB on the usual flight
MIN_JUDGED_K_DB = 3.0  # towards Rayleigh fading every interval in dB is wide
MAX_LEAN_DB = 0.4
# A reflection from the ground can add 6 dB, and the receiving dipole 2.
MAX_UNDER_FREE_SPACE_DB = 8.0

_UNFIT = {
    **{flag: spoiler.fault for flag, spoiler in (spoiling.OF_HOVER | spoiling.OF_CHANNEL).items()},
    "no level": "the tone is too weak for a level",
    "overhead": "above 80 degrees",
}


@dataclass(frozen=True)
class Repeat:
    """A hover to fly again. ``hover`` is ``None`` for one that was never flown.

    ``planned_hover`` is its number in the plan. If that was never flown, ``flight`` is the experiment.
    """

    flight: str
    hover: int | None
    elevation_deg: float
    horizontal_m: float
    height_m: float
    bearing_deg: float
    orientation: str
    reasons: list[str]
    planned_hover: int | None = None


@dataclass(frozen=True)
class Omission:
    """Something that is missing from ``what``: the results altogether, or only one of the fits."""

    flight: str
    hover: int | None
    channel: int | None
    what: str
    reason: str


def repeats(results: Sequence[FlightResult], readings: Sequence[HoverChannel]) -> list[Repeat]:
    """Spoilt and unrecorded hovers, and the missing half of a pair in an experiment that has pairs."""
    found = []
    for result in results:
        if result.unchecked:
            continue
        faults = [
            (hover.place, list(_faults(hover))) for hover in result.hovers if "excluded" not in hover.flags
        ]
        faults += [(missed.place, [missed.reason]) for missed in result.missed if not missed.excluded]
        for place, reasons in sorted(faults, key=lambda fault: fault[0].number):
            if reasons:
                found.append(_repeat(result.name, place.number, place, place.orientation, reasons))
    unrecorded = {(result.name, m.place.number) for result in results for m in result.missed}
    experiments = defaultdict(list)
    for reading in readings:
        if reading.channel == 0 and reading.place.orientation in (FACING, AWAY):
            experiments[reading.flight.experiment].append(reading)
    for experiment in experiments.values():
        places = places_of(experiment)
        single = [place[0] for place in places if len({r.place.orientation for r in place}) == 1]
        for reading in single if len(single) < len(places) else []:
            name, place = reading.flight.name, reading.place
            if {"overhead", "excluded"} & set(reading.hover.flags) or {
                (name, place.number + n) for n in (-1, 1)
            } & unrecorded:
                continue
            reason = f"never flown, or not steady: hover {place.number} needs it for the rotational loss"
            found.append(
                _repeat(name, None, place, AWAY if place.orientation == FACING else FACING, [reason])
            )
    return found


def _repeat(flight: str, number: int | None, place: Placement, way: str, reasons: list[str]) -> Repeat:
    return Repeat(
        flight, number, place.elevation_deg, place.horizontal_m, place.up_m, place.bearing_deg, way, reasons
    )


def _faults(hover: HoverResult) -> Iterator[str]:
    if "partial" in hover.flags:
        cause = "samples were lost" if "gap" in hover.flags else "record for longer"
        yield f"only {hover.measured_s:.1f} s of {hover.place.duration_s:.1f} s were measured: {cause}"
    yield from (spoiling.OF_HOVER[flag].advice for flag in spoiling.of_hover(hover))
    for index, channel in enumerate(hover.summary.channels):
        flags = spoiling.of_channel(hover, index)
        reasons = [spoiling.OF_CHANNEL[flag].advice for flag in flags]
        if not {"no_tone", "dc_only", "bursty"} & set(flags):
            reasons += _little_range(channel) if hover.echoes else _weakness(channel)
        yield from (f"channel {index}, {reason}" for reason in reasons)


def _little_range(channel: ChannelSummary) -> Iterator[str]:
    if "noise_limited" in channel.flags:
        yield "noise hides all but the strongest echoes: raise the power, or average more periods"


def _weakness(channel: ChannelSummary) -> Iterator[str]:
    """Why K is poorly known, although the level is good."""
    if channel.snr_db is not None and channel.snr_db < MIN_SNR_DB:
        yield f"the SNR is {channel.snr_db:.1f} dB: raise the power or the gain, or find the interference"
    elif "noise_limited" in channel.flags:
        yield "noise hides the scatter, so K is only a bound: raise the power"
    elif channel.k_corrected_interval_db and (channel.k_corrected_db or 0.0) >= MIN_JUDGED_K_DB:
        low, high = channel.k_corrected_interval_db
        if high - low > MAX_K_INTERVAL_DB:
            raw_low, raw_high = channel.k_interval_db or (low, high)
            remedy = "hover for longer" if 2 * (raw_high - raw_low) > high - low else "raise the power"
            yield f"K lies anywhere from {low:.1f} to {high:.1f} dB: {remedy}"


def unlike_pairs(readings: Sequence[HoverChannel]) -> Iterator[Caution]:
    """The pairs whose halves differ in more than their heading: in their lean, or in their logged place."""
    for group in comparable(readings):
        for (facing, *_), (away, *_) in pairs_of(group):
            if abs(lean_db := away.lean_db - facing.lean_db) > MAX_LEAN_DB:
                yield Caution(
                    "pair_leans",
                    f"it leaned otherwise than its partner, which by the model adds {lean_db:+.1f} dB to "
                    "their rotational loss",
                    "fly both again in steady air, or exclude it",
                    flight=away.flight.name,
                    hover=away.place.number,
                    channel=away.channel,
                )
            apart_m = float(np.linalg.norm(place_m(facing) - place_m(away)))
            if apart_m > same_place_m(facing.place):
                yield Caution(
                    "pair_shifted",
                    f"it is paired with hover {facing.place.number} of {facing.flight.name}, which the log "
                    f"puts {apart_m:.1f} m away, as if the GPS shifted during a landing",
                    "if the drone really was elsewhere, exclude it",
                    flight=away.flight.name,
                    hover=away.place.number,
                )


def thin_fits(fits: Sequence[RotationalFit]) -> Iterator[Caution]:
    """The lines that pass through their points exactly, so that nothing shows how wrong they are."""
    for fit in fits:
        if fit.line and fit.slope_error_db_per_deg is None:
            text = "its rotational loss rests on two pairs, so the line has no standard error"
            yield Caution(
                "few_pairs",
                text,
                "fly a third elevation both ways",
                flight=fit.experiment,
                channel=fit.channel,
            )


def below_free_space(text: str) -> Caution:
    """The doubt about a calibrated loss that is too small to be true."""
    remedy = "check power_dbm, the calibration, the receiver's gain and the transmitter's position"
    return Caution("below_free_space", text, remedy)


def _below_free_space(readings: Sequence[HoverChannel]) -> Iterator[tuple[str, Caution]]:
    worst_db: dict[str, float] = defaultdict(float)
    for r in readings:
        if (
            not r.relative
            and r.loss_db is not None
            and r.hover.frequency_hz
            and "excluded" not in r.hover.flags
        ):
            # A pattern may give the antenna more gain.
            least_db = min(
                float(free_space_loss_db(r.place.range_m, r.hover.frequency_hz)), r.model_db or np.inf
            )
            worst_db[r.flight.name] = max(worst_db[r.flight.name], least_db - r.loss_db)
    for name, under_db in worst_db.items():
        if under_db > MAX_UNDER_FREE_SPACE_DB:
            text = f"the calibrated loss of {name} is up to {under_db:.1f} dB below free space"
            yield name, below_free_space(text)


def slips(readings: Sequence[HoverChannel]) -> Iterator[tuple[str, Caution]]:
    """A flight's name, and a sign that it is described wrongly though it could be measured."""
    yield from _below_free_space(readings)
    owners: dict[tuple[object, ...], str] = {}
    repeated = {}
    misfits_db: dict[str, dict[bool, list[float]]] = defaultdict(lambda: {True: [], False: []})
    for reading in readings:
        flight, level_db, model_db = reading.flight, reading.level_db, reading.model_db
        owner = owners.setdefault(
            (flight.recording, flight.tone_hz, flight.receiver.log, flight.receiver.vehicle), flight.name
        )
        if owner != flight.name:
            repeated[flight.name] = owner
        if reading.unfit is None and reading.link != "VH" and level_db is not None and model_db is not None:
            misfits_db[flight.name][reading.place.orientation == FACING].append(level_db + model_db)
    for name, owner in repeated.items():
        text = f"{name} has the recording and the log of {owner}, so their hovers count twice"
        yield name, Caution("flight_repeated", text, "list each flight once")
    for name, by_facing in misfits_db.items():
        values_db = by_facing[True] or by_facing[False]
        if len(values_db) >= 3 and (misfit_db := pstdev(values_db)) > MAX_MISFIT_DB:
            yield (
                name,
                Caution(
                    "model_misfit",
                    f"the co-polar levels of {name} stray {misfit_db:.1f} dB rms from the model's shape",
                    "check the order of antennas, and the transmitter's position and height",
                ),
            )


def omissions(
    results: Sequence[FlightResult], readings: Sequence[HoverChannel], fits: Sequence[RotationalFit]
) -> list[Omission]:
    """Flights and hovers without a row, then what each fit left out."""
    found = []
    for result in results:
        if result.failure:
            found.append(Omission(result.name, None, None, "all results", result.failure))
        found += [Omission(result.name, m.place.number, None, "all results", m.reason) for m in result.missed]
    for reading in readings:
        if reading.unfit:
            what, reason = "the fits", _UNFIT[reading.unfit]
        elif reading.model_db is None:
            what, reason = "the loss model", _why_no_model(reading)
        elif reading.loss_db is None:
            what, reason = "the loss", "no hover can set the level offset"
        else:
            continue
        found.append(Omission(reading.flight.name, reading.place.number, reading.channel, what, reason))
    for group in comparable(readings):
        for place in places_of(group):
            usable = [r for r in place if r.unfit is None and r.place.orientation in (FACING, AWAY)]
            if len({r.place.orientation for r in usable}) == 1 and any(r.unfit for r in place):
                found += [
                    Omission(
                        r.flight.name,
                        r.place.number,
                        r.channel,
                        "the rotational loss",
                        "its partner is left out",
                    )
                    for r in usable
                ]
    for fit in fits:
        if fit.reason:
            found.append(Omission(fit.experiment, None, fit.channel, "the rotational loss", fit.reason))
    return found


def _why_no_model(reading: HoverChannel) -> str:
    if reading.hover.frequency_hz is None:
        return "the recording does not give its frequency; add frequency_hz to the campaign file"
    if not reading.link.startswith("V"):
        return "the models are for a vertical transmitting antenna"
    if reading.place.relative_heading_deg is None:
        return "the model needs the heading; add a heading_log"
    return "in the null of the VH model: under 1 degree of elevation, or along the dipole"
