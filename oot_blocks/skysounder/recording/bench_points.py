"""Bench measurements of a radio, and how to read between and beyond them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from skysounder.recording.opened import Recording

# The AD9361's response is smooth over such a span, but its band filters switch beyond it.
FREQUENCY_TOLERANCE = 0.005
MAX_INTERPOLATED_GAIN_DB = 10.0
_SAME_GAIN_DB = 0.01


def _finite(value: Any) -> float | None:
    usable = isinstance(value, int | float) and abs(value) < 1e15
    return float(value) if usable else None


@dataclass(frozen=True)
class Setup:
    """What a calibration depends on. ``None`` is unknown.

    Attributes
    ----------
    channels : int
        How many there are.
    serial : str or None
        The radio's serial number.
    frequency_hz : float or None
        The tone's, on the air.
    gains_db : sequence of float, or None
        The set gains, one per channel.
    first_channel : int
        The radio's number for the first of them: 1 for ``capture-ch1`` opened alone.
    ports : sequence of str, or None
        Each channel's connector: ``RX2``, or ``A:1 RX2`` where a subdev chose another side.
    sample_rate_hz : float or None
        The recording's. Noise and the highest K depend on it.
    simulated : bool
        Whether the samples are.
    """

    channels: int
    serial: str | None = None
    frequency_hz: float | None = None
    gains_db: Sequence[float] | None = None
    first_channel: int = field(default=0, kw_only=True)
    ports: Sequence[str] | None = field(default=None, kw_only=True)
    sample_rate_hz: float | None = field(default=None, kw_only=True)
    simulated: bool = field(default=False, kw_only=True)

    @classmethod
    def of(cls, source: "Recording | Setup") -> "Setup":
        """The set-up that a recording was made with, as far as its metadata says.

        Parameters
        ----------
        source : Recording or Setup
            A set-up is returned as it is.

        Returns
        -------
        Setup
            With ``None`` for what is not stated.
        """
        if isinstance(source, Setup):
            return source
        radio, first = source.fields.get("radio"), source.fields.get("channel")
        first = first if type(first) is int and first > 0 else 0
        setup = cls.of_radio(radio if isinstance(radio, dict) else {}, source.channels, first_channel=first)
        frequency_hz = setup.frequency_hz or source.frequency_hz
        return replace(
            setup, frequency_hz=frequency_hz, sample_rate_hz=source.sample_rate_hz, simulated=source.simulated
        )

    @classmethod
    def of_radio(cls, facts: Mapping[str, Any], channels: int, *, first_channel: int = 0) -> "Setup":
        """The set-up in a radio's read-back settings, as ``skysounder:radio`` holds them.

        Parameters
        ----------
        facts : mapping
            The fields of a `RadioFacts`. Any may be missing.
        channels : int
            How many channels to take.
        first_channel : int
            The radio's number for the first of them.

        Returns
        -------
        Setup
            Without a sample rate. Gains and ports are ``None`` unless every channel has one.
        """

        def own(key: str) -> list[Any]:
            values = facts.get(key)
            return list(values)[first_channel:][:channels] if isinstance(values, list | tuple) else []

        gains = [gain for gain in map(_finite, own("gains_db")) if gain is not None]
        sides = dict(enumerate(str(facts.get("subdev") or "").split()))
        ports = [
            str(antenna) if sides.get(index, f"A:{index}") == f"A:{index}" else f"{sides[index]} {antenna}"
            for index, antenna in enumerate(own("antennas"), first_channel)
        ]
        # SoapySDR gives no serial, and a calibration must at least not pass to another kind of radio.
        kind = f"any {facts.get('model')}" if facts.get("driver") == "soapy" else None
        return cls(
            channels,
            str(facts["serial"]) if facts.get("serial") else kind,
            _finite(facts.get("frequency_hz")),
            gains if len(gains) == channels else None,
            first_channel=first_channel,
            ports=ports if len(ports) == channels else None,
        )

    def port(self, index: int) -> str | None:
        """One channel's connector.

        Parameters
        ----------
        index : int
            The channel among those of this set-up, from 0.

        Returns
        -------
        str or None
            Such as ``RX2``, or ``None`` if it is unknown.
        """
        return None if self.ports is None else self.ports[index]

    def gain_db(self, index: int) -> float | None:
        """One channel's set gain.

        Parameters
        ----------
        index : int
            The channel among those of this set-up, from 0.

        Returns
        -------
        float or None
            In dB, or ``None`` if it is unknown.
        """
        return None if self.gains_db is None else self.gains_db[index]

    def radio_channel(self, index: int) -> int:
        """The radio's own number for a channel.

        Parameters
        ----------
        index : int
            The channel among those of this set-up, from 0.

        Returns
        -------
        int
            ``first_channel + index``.
        """
        return self.first_channel + index


@dataclass(frozen=True)
class Point:
    """One measured value of one channel. ``None`` means that a condition is not stated.

    Attributes
    ----------
    value_db : float
        In dB, dBFS or dBm, by the table of `Calibration` that holds it.
    serial : str or None
        The radio's. A point is never used for a radio with another serial.
    frequency_hz : float or None
        The point covers frequencies within 0.5 % of it.
    channel : int
        The radio's own number, from 0.
    port : str or None
        The connector, as in `Setup`.
    gain_db : float or None
        The channel's set gain.
    reference_gain_db : float or None
        For an imbalance, channel 0's gain.
    sample_rate_hz : float or None
        For noise and the highest K, which depend on the bandwidth.
    measured_utc : str or None
        When it was measured, in ISO 8601.
    """

    value_db: float
    _: KW_ONLY
    serial: str | None = None
    frequency_hz: float | None = None
    channel: int = 0
    port: str | None = None
    gain_db: float | None = None
    reference_gain_db: float | None = None
    sample_rate_hz: float | None = None
    measured_utc: str | None = None

    @property
    def gain_step_db(self) -> float:
        """This channel's set gain above channel 0's."""
        known = self.gain_db is not None and self.reference_gain_db is not None
        return (self.gain_db or 0.0) - (self.reference_gain_db or 0.0) if known else 0.0

    @property
    def key(self) -> tuple[Any, ...]:
        """Points with equal keys measure the same thing."""
        numbers = (self.frequency_hz, self.channel, self.gain_db, self.reference_gain_db, self.sample_rate_hz)
        # A synthesiser's read-back differs from the request by a few hertz.
        digits = (-4, 0, 2, 2, 0)
        rounded = (-math.inf if n is None else round(n, d) for n, d in zip(numbers, digits, strict=True))
        return ((self.serial or "").upper(), *rounded, (self.port or "").upper())


@dataclass(frozen=True)
class Lookup:
    """A value looked up among points, with a phrase for each way in which they do not cover the request."""

    value_db: float | None
    doubts: tuple[str, ...] = ()


def _megahertz(frequency_hz: float) -> str:
    return f"{frequency_hz / 1e6:.6g} MHz"


def matching(
    points: Sequence[Point], serial: str | None, frequency_hz: float | None
) -> tuple[list[Point], list[str]]:
    """The points of one radio at the nearest frequency, and the doubts. Another radio's are never used."""
    doubts = []
    serials = sorted({point.serial.upper() for point in points if point.serial})
    if serial and serial.upper() in serials:
        points = [point for point in points if (point.serial or "").upper() == serial.upper()]
    elif unnamed := [point for point in points if not point.serial]:
        points = unnamed
    elif serial and serials:
        return [], [f"it is for radio {', '.join(serials)}, not {serial}"]
    elif len(serials) > 1:
        return [], [f"the radio's serial is unknown, and it holds {', '.join(serials)}"]
    elif serials:
        doubts.append(f"the radio's serial is unknown and is taken to be {serials[0]}")
    known = sorted({point.frequency_hz for point in points if point.frequency_hz is not None})
    if not known:
        return list(points), doubts
    nearest = min(known, key=lambda measured_hz: abs(measured_hz - (frequency_hz or 0.0)))
    if frequency_hz is None:
        if known[-1] - known[0] > FREQUENCY_TOLERANCE * nearest:
            return [], ["the frequency is unknown, and it holds several"]
        doubts.append(f"the frequency is unknown and is taken to be {_megahertz(nearest)}")
    elif abs(frequency_hz - nearest) > FREQUENCY_TOLERANCE * nearest:
        doubts.append(f"it does not cover {_megahertz(frequency_hz)}, so {_megahertz(nearest)} stands in")
    span_hz = FREQUENCY_TOLERANCE * nearest
    near = [p for p in points if p.frequency_hz is not None and abs(p.frequency_hz - nearest) <= span_hz]
    return sorted(near, key=lambda point: abs((point.frequency_hz or 0.0) - nearest)), doubts


def interpolate(pairs: Sequence[tuple[float, float]], x: float, slope: float) -> tuple[float, bool]:
    """y at ``x`` from (x, y) pairs, and whether they cover it. Beyond them y runs on with ``slope``.

    Of pairs with equal x the first counts.
    """
    below = max((pair for pair in pairs if pair[0] <= x), key=lambda pair: pair[0], default=None)
    above = min((pair for pair in pairs if pair[0] >= x), key=lambda pair: pair[0], default=None)
    nearest = min(pairs, key=lambda pair: abs(pair[0] - x))
    measured = abs(nearest[0] - x) <= _SAME_GAIN_DB
    if measured or below is None or above is None:
        return nearest[1] + slope * (x - nearest[0]), measured
    span = above[0] - below[0]
    return below[1] + (above[1] - below[1]) * (x - below[0]) / span, span <= MAX_INTERPOLATED_GAIN_DB + 1e-9


def look_up(points: Sequence[Point], setup: Setup, index: int, slope: float) -> Lookup:
    """One channel's value. ``slope`` is how it nominally changes with gain, in dB per dB."""
    own = [point for point in points if point.channel == setup.radio_channel(index)]
    own, doubts = matching(own, setup.serial, setup.frequency_hz)
    if not own:
        return Lookup(None, tuple(doubts))
    port = setup.port(index)
    if at_port := [point for point in own if not (port and point.port) or point.port.upper() == port.upper()]:
        own = at_port
    else:
        doubts.append(f"it does not cover the port {port}, so {own[0].port} stands in")
    pairs = [(point.gain_db, point.value_db) for point in own if point.gain_db is not None]
    gain_db = setup.gain_db(index)
    if not pairs:
        if gain_db is not None:
            doubts.append(f"it states no gain, so it is taken to be for {gain_db:g} dB")
        return Lookup(own[0].value_db, tuple(doubts))
    gains = sorted({gain for gain, _ in pairs})
    if gain_db is None:
        if len(gains) > 1:
            return Lookup(None, ("the gain is unknown, and it holds several",))
        return Lookup(pairs[0][1], (*doubts, f"the gain is unknown and is taken to be {gains[0]:g} dB"))
    value_db, covered = interpolate(pairs, gain_db, slope)
    if not covered:
        measured = ", ".join(f"{gain:g}" for gain in gains[:8])
        doubts.append(f"it does not cover a gain of {gain_db:g} dB, which is estimated from {measured} dB")
    return Lookup(value_db, tuple(doubts))
