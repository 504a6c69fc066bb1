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
from skysounder.spelling import option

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
    """The cable and antenna on one port of a radio.

    Attributes
    ----------
    cable_loss_db : float
        Positive for a loss.
    antenna_gain_dbi : float
        Over an isotropic antenna.
    """

    cable_loss_db: float = 0.0
    antenna_gain_dbi: float = 0.0

    @property
    def gain_db(self) -> float:
        """The antenna's gain less the cable's loss."""
        return self.antenna_gain_dbi - self.cable_loss_db


@dataclass(frozen=True)
class Correction:
    """A calibration's answer for one set-up.

    Attributes
    ----------
    dbm_offset_db : tuple of float, or None
        Add each to its channel's dBFS, for the dBm at an isotropic antenna. ``None`` means that the
        calibration has no answer.
    xpd_offset_db : float or None
        Add it to the measured XPD. ``None`` means no answer.
    doubts : tuple of str
        What the calibration does not cover.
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

    Attributes
    ----------
    name : str
        What messages call it. Comparisons ignore it.
    noise : tuple of Point
        dBFS with the inputs terminated.
    level : tuple of Point
        dBm minus dBFS.
    imbalance : tuple of Point
        How many dB higher a channel reads than channel 0 on the same input, beyond the difference of their
        set gains.
    k_ceiling : tuple of Point
        The K in dB of a tone through a cable.
    transmitter : tuple of Point
        dBm at each transmit gain.
    receive_feeds : tuple of Feed
        One for all channels, or one for each. A channel without one has no loss or gain.
    transmit_feed : Feed
        It turns the transmitter's power into EIRP.
    nominal : bool
        Marks ``volts``, which measures nothing.
    simulated : bool
        Whether it was measured on simulated recordings.

    Examples
    --------
    >>> level = Point(-45.0, frequency_hz=2.5e9, gain_db=30.0)
    >>> calibration = Calibration(level=(level,), receive_feeds=(Feed(antenna_gain_dbi=2.0),))
    >>> calibration.correction(Setup(1, frequency_hz=2.5e9, gains_db=[30.0]))
    Correction(dbm_offset_db=(-47.0,), xpd_offset_db=None, doubts=())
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
        """A copy with ``points`` added to one table. They replace earlier measurements of the same thing.

        Parameters
        ----------
        table : str
            ``noise``, ``level``, ``imbalance``, ``k_ceiling`` or ``transmitter``.
        points : iterable of Point
            Of those with one `Point.key`, the last is kept.

        Returns
        -------
        Calibration
            With that table sorted by key.
        """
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
        """The offsets for a recording or a live radio.

        Parameters
        ----------
        source : Recording or Setup
            The recording, or the set-up of a live radio.
        pair : pair of int
            The co-polar and the cross-polar channel.

        Returns
        -------
        Correction
            With the feeds folded in. Its doubts are not logged.
        """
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
        """``settings`` with this calibration's offsets. Logs a warning for whatever it does not cover.

        Parameters
        ----------
        settings : dsp.Settings
            Its ``pair`` chooses the channels of the XPD.
        source : Recording or Setup
            The recording, or the set-up of a live radio.

        Returns
        -------
        dsp.Settings
            A copy with ``dbm_offset_db`` and ``xpd_offset_db`` replaced. Where there is no answer they are
            ``None`` and 0.
        """
        setup = Setup.of(source)
        correction = self.correction(setup, pair=settings.pair)
        remedy = "calibrate at this setting"
        if None in (setup.serial, setup.gains_db, setup.frequency_hz):
            flags = (option("--serial", "TEXT"), option("--gain-db", "DB"), option("--frequency-hz", "HZ"))
            remedy += f", or give the analysis what the recording lacks of {', '.join(flags)}"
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
        """Each channel's noise with terminated inputs, where it was measured for this set-up.

        Parameters
        ----------
        source : Recording or Setup
            The recording, or the set-up of a live radio.

        Returns
        -------
        tuple of float or None
            dBFS over the recorded band, or ``None`` for a channel that is not covered.
        """
        return self._covered(self.noise, Setup.of(source))

    def k_ceiling_db(self, source: Recording | Setup) -> tuple[float | None, ...]:
        """The K that each channel read through a cable, where it was measured for this set-up.

        Parameters
        ----------
        source : Recording or Setup
            The recording, or the set-up of a live radio.

        Returns
        -------
        tuple of float or None
            In dB, or ``None`` for a channel that is not covered.
        """
        return self._covered(self.k_ceiling, Setup.of(source))

    def transmit_power_dbm(
        self, gain_db: float, frequency_hz: float, serial: str | None = None
    ) -> float | None:
        """The EIRP at a transmit gain. A setting that the measurements do not cover gives a caution.

        Parameters
        ----------
        gain_db : float
            The radio's set gain. Beyond the measured gains, the power follows it dB for dB.
        frequency_hz : float
            The tone's. The nearest measured frequency is used.
        serial : str, optional
            The transmitter's. ``None`` will do if the table holds only one radio.

        Returns
        -------
        float or None
            In dBm, or ``None`` if this radio's transmitter was not measured.
        """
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
        """The transmit gain that gives an EIRP. A setting that is not covered gives a caution.

        Parameters
        ----------
        power_dbm : float
            The EIRP that is wanted.
        frequency_hz : float
            The tone's. The nearest measured frequency is used.
        serial : str, optional
            The transmitter's. ``None`` will do if the table holds only one radio.

        Returns
        -------
        float
            In dB. It is not checked against the radio's range.

        Raises
        ------
        InputError
            If this radio's transmitter was not measured.
        """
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
        """One channel's dBm at the radio's connector minus its dBFS, measured or through its imbalance.

        Parameters
        ----------
        setup : Setup
            The radio's settings.
        index : int
            The channel among those of ``setup``, from 0.

        Returns
        -------
        Lookup
            Its ``value_db`` is the offset without the feed, or ``None``. Its ``doubts`` say what is not
            covered.
        """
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
