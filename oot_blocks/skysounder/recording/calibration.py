"""What was measured on the bench, and how it turns dBFS into dBm and corrects XPD.

Cable losses and antenna gains are folded in at both ends. Received power is that of an isotropic antenna,
and transmitted power is EIRP, so their difference is the path loss.
"""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from skysounder.cautions import Caution, warn
from skysounder.errors import InputError
from skysounder.recording.bench_points import Lookup, Point, Setup, interpolate, look_up, matching
from skysounder.recording.reader import Recording

if TYPE_CHECKING:
    from skysounder.dsp import Settings


CALIBRATION_FORMAT = "skysounder-calibration/1"
# Samples read as peak volts into 50 ohm: 1 V is 10 dBm.
VOLTS_OFFSET_DB = 10.0
# Each table of points, and the name of its value in the file.
TABLES = {
    "noise": "noise_dbfs",
    "level": "offset_db",
    "imbalance": "imbalance_db",
    "k_ceiling": "k_db",
    "transmitter": "power_dbm",
}


@dataclass(frozen=True)
class Feed:
    """The cable and antenna on one port of a radio."""

    cable_loss_db: float = 0.0
    antenna_gain_dbi: float = 0.0

    @property
    def gain_db(self) -> float:
        return self.antenna_gain_dbi - self.cable_loss_db


@dataclass(frozen=True)
class Correction:
    """A calibration's answer for one set-up.

    Add ``dbm_offset_db`` to each channel's dBFS, and ``xpd_offset_db`` to the measured XPD. ``None`` means
    that it has no answer. ``doubts`` say what it does not cover.
    """

    dbm_offset_db: tuple[float, ...] | None
    xpd_offset_db: float | None
    doubts: tuple[str, ...] = ()


def _values(readings: Iterable[Lookup]) -> list[float] | None:
    values = [reading.value_db for reading in readings]
    return None if None in values else [value for value in values if value is not None]


def _doubts(readings: Iterable[Lookup]) -> list[str]:
    return [doubt for reading in readings for doubt in reading.doubts]


@dataclass(frozen=True)
class Calibration:
    """Tables of `Point`, all at the radio's connectors, and the feeds between those and the air.

    ``level`` holds dBm minus dBFS. ``imbalance`` holds how much higher a channel reads than channel 0 on the
    same input, beyond the difference of their set gains. ``nominal`` marks ``volts``, which measures nothing.
    """

    name: str = field(default="calibration", compare=False)
    noise: tuple[Point, ...] = ()
    level: tuple[Point, ...] = ()
    imbalance: tuple[Point, ...] = ()
    k_ceiling: tuple[Point, ...] = ()
    transmitter: tuple[Point, ...] = ()
    receive_feeds: tuple[Feed, ...] = ()
    transmit_feed: Feed = Feed()
    nominal: bool = False
    simulated: bool = False

    def with_points(self, table: str, points: Iterable[Point]) -> "Calibration":
        """A copy with ``points`` added to one table. They replace earlier measurements of the same thing."""
        merged = {point.key: point for point in (*getattr(self, table), *points)}
        changes: dict[str, Any] = {table: tuple(merged[key] for key in sorted(merged))}
        return replace(self, **changes)

    def document(self) -> dict[str, Any]:
        """The content of the calibration file, which is also what a recording stores."""
        document: dict[str, Any] = {"format": CALIBRATION_FORMAT}
        document |= {"nominal": "volts"} if self.nominal else {}
        document |= {"simulated": True} if self.simulated else {}
        for table, value_name in TABLES.items():
            rows = []
            for point in getattr(self, table):
                row = {key: value for key, value in asdict(point).items() if value is not None}
                row[value_name] = row.pop("value_db")
                rows.append(dict(sorted(row.items(), key=lambda item: item[0] == "measured_utc")))
            document |= {table: rows} if rows else {}
        if self.receive_feeds:
            document["receive_feeds"] = [asdict(feed) for feed in self.receive_feeds]
        if self.transmit_feed != Feed():
            document["transmit_feed"] = asdict(self.transmit_feed)
        return document

    def correction(self, source: Recording | Setup, *, pair: Sequence[int] = (0, 1)) -> Correction:
        """The offsets for a recording or a live radio. ``pair`` is (co-polar, cross-polar)."""
        setup = Setup.of(source)
        if self.nominal:
            return Correction((VOLTS_OFFSET_DB,) * setup.channels, None)
        levels = [self.connector_offset(setup, index) for index in range(setup.channels)]
        feeds = [self._feed(setup.radio_channel(index)).gain_db for index in range(setup.channels)]
        offsets, doubts = _values(levels), _doubts(levels)
        if offsets is None and self.level:
            missing = next(index for index, level in enumerate(levels) if level.value_db is None)
            cause = (*levels[missing].doubts, f"it has no level for channel {setup.radio_channel(missing)}")[
                0
            ]
            doubts = [f"{cause}, so levels stay in dBFS"]
        xpd_db = None
        if max(pair) < setup.channels:
            co, cross = pair
            balances = [self._sensitivity(setup, index) for index in pair]
            by_level = _values(levels[index] for index in pair)
            by_balance = _values(balances)
            # The splitter compares the channels directly, so it wins unless only the levels cover the set-up.
            if by_balance and (not _doubts(balances) or by_level is None or doubts):
                xpd_db, doubts = by_balance[1] - by_balance[0], doubts + _doubts(balances)
            elif by_level:
                xpd_db = by_level[0] - by_level[1]
            elif self.imbalance and not self.level:
                cause = (*_doubts(balances), f"it has no imbalance for channels {co} and {cross}")[0]
                doubts.append(f"{cause}, so XPD is not corrected")
            if feeds[co] != feeds[cross]:
                xpd_db = (xpd_db or 0.0) - feeds[co] + feeds[cross]
        in_air = offsets and tuple(offset - feed for offset, feed in zip(offsets, feeds, strict=True))
        return Correction(in_air or None, xpd_db, tuple(dict.fromkeys(doubts)))

    def apply(self, settings: "Settings", source: Recording | Setup) -> "Settings":
        """``settings`` with this calibration's offsets. Logs a warning for whatever it does not cover."""
        setup = Setup.of(source)
        correction = self.correction(setup, pair=settings.pair)
        remedy = "calibrate at this setting"
        if None in (setup.serial, setup.gains_db, setup.frequency_hz):
            remedy += ", or give 'analyze' the --serial, --gain-db or --frequency-hz that the recording lacks"
        for doubt in correction.doubts:
            warn(Caution("calibration_mismatch", f"{self.name}: {doubt}", remedy))
        if not (self.nominal or self.level):
            warn(
                Caution(
                    "calibration_no_level",
                    f"{self.name}: has no known level, so levels stay in dBFS",
                    "run 'calibrate level'",
                )
            )
        if self.simulated and not setup.simulated:
            warn(
                Caution(
                    "calibration_simulated",
                    f"{self.name}: was measured on simulated recordings, so it describes no real radio",
                    "calibrate this radio on the bench",
                )
            )
        return replace(
            settings, dbm_offset_db=correction.dbm_offset_db, xpd_offset_db=correction.xpd_offset_db or 0.0
        )

    def noise_dbfs(self, source: Recording | Setup) -> tuple[float | None, ...]:
        """Each channel's noise with terminated inputs, where it was measured for this set-up."""
        return self._covered(self.noise, Setup.of(source))

    def k_ceiling_db(self, source: Recording | Setup) -> tuple[float | None, ...]:
        """The K that each channel read through a cable, where it was measured for this set-up."""
        return self._covered(self.k_ceiling, Setup.of(source))

    def transmit_power_dbm(
        self, gain_db: float, frequency_hz: float, serial: str | None = None
    ) -> float | None:
        """The EIRP at a transmit gain, or ``None`` if this radio's transmitter was not measured."""
        reading = look_up(self.transmitter, Setup(1, serial, frequency_hz, [gain_db]), 0, slope=1.0)
        for doubt in reading.doubts:
            warn(
                Caution(
                    "calibration_mismatch",
                    f"{self.name}: {doubt}",
                    "run 'calibrate transmitter' at this setting",
                )
            )
        return None if reading.value_db is None else reading.value_db + self.transmit_feed.gain_db

    def transmit_gain_db(self, power_dbm: float, frequency_hz: float, serial: str | None = None) -> float:
        """The transmit gain that gives an EIRP."""
        points, doubts = matching(self.transmitter, serial, frequency_hz)
        pairs = [(point.value_db, point.gain_db) for point in points if point.gain_db is not None]
        if not pairs:
            raise InputError(
                f"{self.name}: cannot turn a power into a gain, since "
                f"{doubts[0] if doubts else 'it has no transmitter step'}; "
                "give --gain-db, or run 'skysounder calibrate transmitter'"
            )
        gain_db, _ = interpolate(pairs, power_dbm - self.transmit_feed.gain_db, slope=1.0)
        self.transmit_power_dbm(gain_db, frequency_hz, serial)  # for its warnings
        return gain_db

    def connector_offset(self, setup: Setup, index: int) -> Lookup:
        """One channel's dBm at the radio's connector minus its dBFS, measured or through its imbalance."""
        own = look_up(self.level, setup, index, slope=-1.0)
        if own.value_db is not None or index == 0:
            return own
        first, sensitivity = self.connector_offset(setup, 0), self._sensitivity(setup, index)
        if first.value_db is None or sensitivity.value_db is None:
            return own
        return Lookup(first.value_db - sensitivity.value_db, first.doubts + sensitivity.doubts)

    def _feed(self, channel: int) -> Feed:
        feeds = self.receive_feeds
        return feeds[0] if len(feeds) == 1 else feeds[channel] if channel < len(feeds) else Feed()

    def _covered(self, points: Sequence[Point], setup: Setup) -> tuple[float | None, ...]:
        if setup.sample_rate_hz is not None:
            points = [point for point in points if point.sample_rate_hz in (None, setup.sample_rate_hz)]
        readings = (look_up(points, setup, index, slope=0.0) for index in range(setup.channels))
        return tuple(None if reading.doubts else reading.value_db for reading in readings)

    def _sensitivity(self, setup: Setup, index: int) -> Lookup:
        """How much higher a channel reads than channel 0 on the same input."""
        if setup.first_channel or not self.imbalance:
            return Lookup(None)
        if index == 0:
            return Lookup(0.0)
        step_db = (setup.gain_db(index) or 0.0) - (setup.gain_db(0) or 0.0)
        alike = [point for point in self.imbalance if abs(point.gain_step_db - step_db) < 0.01]
        reading = look_up(alike, setup, index, slope=0.0)
        if reading.value_db is None:
            reading = look_up(self.imbalance, setup, index, slope=0.0)
            doubt = f"its imbalance was not measured with gains {abs(step_db):g} dB apart"
            reading = replace(
                reading, doubts=reading.doubts if reading.value_db is None else (doubt, *reading.doubts)
            )
        return reading if reading.value_db is None else replace(reading, value_db=reading.value_db + step_db)
