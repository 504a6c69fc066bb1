"""Each channel of each hover, with its level, the model's loss, and whether the fits may use it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skysounder.campaign import spoiling
from skysounder.campaign.description import Campaign, Flight
from skysounder.campaign.link_ends import is_overhead
from skysounder.campaign.records import FlightResult, HoverResult, Placement
from skysounder.dsp import ChannelSummary
from skysounder.dsp.fast_fading import FastFading
from skysounder.models.chamber import EffectivePattern
from skysounder.models.elevation import LINKS, elevation_loss_db


@dataclass
class HoverChannel:
    """One channel of one hover.

    ``level_db`` is the tone's level without the noise, less the transmitter's power.
    ``model_db`` is the elevation model without the rotational loss, and ``predicted_db`` includes it.
    ``loss_db`` is ``relative`` if its level offset was fitted. ``unfit`` is why the fits leave it out.
    ``lean_db`` is what the drone's lean adds to ``model_db``.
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
    lean_db: float = 0.0

    @property
    def place(self) -> Placement:
        return self.hover.place

    @property
    def values(self) -> ChannelSummary:
        return self.hover.summary.channels[self.channel]

    @property
    def fast_fading(self) -> FastFading:
        return self.hover.fast_fading[self.channel] if self.hover.fast_fading else FastFading()

    @property
    def is_sound(self) -> bool:
        """Whether the samples describe the channel: nothing spoilt them."""
        return self.unfit in (None, "overhead")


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
                level_db = _level_db(values, result.calibration is not None)
                if level_db is not None:
                    level_db -= flight.power_dbm or 0.0
                unfit = next(iter(spoiling.of_hover(hover) + spoiling.of_channel(hover, channel)), None)
                if unfit is None and (level_db is None or is_overhead(hover.place.elevation_deg)):
                    unfit = "no level" if level_db is None else "overhead"
                link = flight.transmit_antenna + flight.antennas[channel]
                reading = HoverChannel(flight, hover, channel, link, setup, level_db, relative, unfit)
                reading.model_db = _model_db(reading, campaign.gain_exponent, pattern)
                if reading.model_db is not None and hover.place.tilt_deg:
                    level_flight_db = _model_db(reading, campaign.gain_exponent, pattern, leans=False)
                    reading.lean_db = reading.model_db - (level_flight_db or reading.model_db)
                readings.append(reading)
    return readings


def _level_db(values: ChannelSummary, in_dbm: bool) -> float | None:
    if values.signal_dbfs is None or values.rss_dbfs is None or not in_dbm:
        return values.signal_dbfs
    return None if values.rss_dbm is None else values.signal_dbfs + values.rss_dbm - values.rss_dbfs


def _model_db(
    reading: HoverChannel, exponent: float, pattern: EffectivePattern | None, *, leans: bool = True
) -> float | None:
    place, frequency_hz = reading.place, reading.hover.frequency_hz
    if frequency_hz is None or reading.link not in LINKS or is_overhead(place.elevation_deg):
        return None
    if place.relative_heading_deg is None and (reading.link == "VH" or pattern is not None):
        return None
    # Without a heading, nothing says which way the drone leans.
    leans &= place.relative_heading_deg is not None
    loss_db = elevation_loss_db(
        reading.link,
        place.elevation_deg,
        place.horizontal_m,
        frequency_hz,
        relative_heading_deg=place.relative_heading_deg or 0.0,
        pitch_deg=leans * (place.pitch_deg or 0.0),
        roll_deg=leans * (place.roll_deg or 0.0),
        exponent=exponent,
        pattern=pattern,
    )
    return float(loss_db) if np.isfinite(loss_db) else None
