"""What is measured of one flight. These records go through the cache as JSON, so they hold no arrays."""

from dataclasses import dataclass, field

from skysounder.cautions import Caution
from skysounder.dsp import ChannelEchoes, Summary
from skysounder.dsp.diversity import DiversityGain
from skysounder.dsp.fast_fading import FastFading

FACING, AWAY, SIDEWAYS, UNKNOWN = "facing", "away", "sideways", "unknown"
MAX_TILT_DEG = 8.0

FLAG_CAUTIONS = {
    caution.code: caution
    for caution in (
        Caution("partial", "the recording covers only a part of the hover", "record the whole flight"),
        Caution(
            "overhead",
            "above 80 degrees, where the models have no value, so it is left out of the fits",
            "report what was measured there by itself",
        ),
        Caution(
            "clock_suspect",
            "the level changes point to another clock offset than the one given",
            "correct clock_offset_s, or set it to auto",
        ),
        Caution(
            "tilted",
            f"a drone leaned by over {MAX_TILT_DEG:g} degrees on average, which turns its antennas and "
            "changes the loss and XPD, so it is left out of the fits",
            "fly it again in less wind",
        ),
        Caution(
            "dc_only",
            "a channel holds only a line at 0 Hz, which is taken for the receiver's DC offset, so it has "
            "no loss",
            "check that the transmitter was on, and tune 1 kHz beside its tone",
        ),
        Caution(
            "excluded", "the campaign file leaves it out of the fits and figures", "say why in your paper"
        ),
    )
}


@dataclass(frozen=True, kw_only=True)
class Placement:
    """When and where a hover was. Times are the log's, and lengths count from the transmitter.

    ``number`` counts the log's hovers from 1. ``range_m`` is the slant range. ``orientation`` is facing or
    away within 30 degrees, else sideways, and unknown without a heading. The angles of attitude are means,
    and a tilt is the angle between a drone's own up and the vertical. ``sortie`` counts the landings and the
    breaks in the log before the hover. ``heading_deg`` counts from north.
    """

    number: int
    start_utc_ns: int
    duration_s: float
    east_m: float
    north_m: float
    up_m: float
    range_m: float
    horizontal_m: float
    elevation_deg: float
    elevation_sigma_deg: float
    bearing_deg: float
    relative_heading_deg: float | None
    orientation: str
    pitch_deg: float | None = None
    roll_deg: float | None = None
    tilt_deg: float | None = None
    transmitter_tilt_deg: float | None = None
    sortie: int = 0
    heading_deg: float | None = None


@dataclass(frozen=True, kw_only=True)
class Distributions:
    """One channel's distributions: the envelope over its rms, and the scatter's deviation per window.

    The second is without the noise, and empty where the noise hides it.
    """

    envelope_edges: list[float]
    envelope_density: list[float]
    scatter_quantiles_dbfs: list[float]


@dataclass(frozen=True, kw_only=True)
class HoverResult:
    """A hover that the recording covers.

    Half a second at each end is not measured, and more where the clock offset was estimated.

    Attributes
    ----------
    place : Placement
        When and where it was: its ``number``, range, elevation, bearing and orientation.
    sample_start : int
        The first sample that was measured, counted in the file.
    measured_s : float
        The length of those samples, without gaps.
    frequency_hz : float or None
        The flight's carrier, or else the recording's. ``None`` if neither states one.
    summary : Summary
        What ``analyze`` gives for those samples. It has no XPD between like polarisations.
    diversity : DiversityGain or None
        The gain from combining two channels, without the noise's share. ``None`` unless both hold a tone
        whose fades stand clear of the noise.
    fading : list of Distributions
        For each channel, the envelope's histogram and the quantiles of the scatter.
    flags : list of str
        The summary's, and the hover's own: ``partial``, ``overhead``, ``clock_suspect``, ``tilted``,
        ``dc_only``, ``tone_at_edge`` and ``excluded``.
    cautions : list of Caution
        What ``analyze`` would say of the samples, and an entry for each of the hover's own flags.
    diversity_error_db : float or None
        Half the 95 % interval of the gains in ``diversity``.
    fast_fading : list of FastFading
        Each channel's Doppler spread, level crossings and law.
    echoes : list of ChannelEchoes
        Each channel's delays, if a sequence was recorded. ``summary`` then has levels and XPD, and no K.
    """

    place: Placement
    sample_start: int
    measured_s: float
    frequency_hz: float | None
    summary: Summary
    diversity: DiversityGain | None
    fading: list[Distributions]
    flags: list[str]
    cautions: list[Caution] = field(default_factory=list)
    diversity_error_db: float | None = None
    fast_fading: list[FastFading] = field(default_factory=list)
    echoes: list[ChannelEchoes] = field(default_factory=list)


@dataclass(frozen=True)
class MissedHover:
    """A hover of the log that could not be measured."""

    place: Placement
    reason: str
    excluded: bool = False


@dataclass(frozen=True, kw_only=True)
class FlightTrace:
    """The flight, thinned for figures. ``time_s`` counts from ``start_utc_ns`` on the log's clock.

    Of every ``step`` times, it keeps those of the lowest and the highest level.
    """

    start_utc_ns: int
    time_s: list[float]
    east_m: list[float]
    north_m: list[float]
    up_m: list[float]
    elevation_deg: list[float]
    relative_heading_deg: list[float]
    level_dbfs: list[list[float]]
    step: int = 1


@dataclass(frozen=True, kw_only=True)
class Clock:
    """The offset that was used, and what the level changes say. ``doubt`` is why they cannot be trusted."""

    offset_s: float
    estimated: bool
    best_offset_s: float
    uncertainty_s: float
    explained: float
    manoeuvres: int
    doubt: str | None
    suspect: bool
    offsets_s: list[float]
    misfit: list[float]
    witness: str = "level"


@dataclass(kw_only=True)
class FlightResult:
    """One flight. With a ``failure`` it has no hovers, but keeps what was learned until then.

    Attributes
    ----------
    name : str
        That of its `Flight`.
    failure : str or None
        Why it could not be measured.
    warnings, assumptions : list of str
        What was doubtful in its files and results, and what was assumed of its logs.
    simulated : bool
        Whether its recording or a log was.
    sample_rate_hz : float or None
        The recording's.
    calibration : str or None
        Names what gave ``rss_dbm``. ``None`` if levels are only in dBFS.
    absolute : bool
        Whether there is such a calibration, and it is not only nominal.
    receiver_setup : str
        The radio's serial and gains. Levels of flights with the same set-up can be compared.
    log_kind : str or None
        The format of the receiver's log.
    clock : Clock or None
        The clock offset that was used, and what the level changes say of it.
    trace : FlightTrace or None
        The path and levels, thinned for figures.
    hovers : list of HoverResult
        Those that were measured, in order of time.
    missed : list of MissedHover
        The log's other hovers, each with its ``place`` and ``reason``.
    cautions : list of Caution
        They concern the whole flight: its ``warnings`` and its ``assumptions``.
    files : list of str
        The paths of the files that were read.
    """

    name: str
    failure: str | None = None
    warnings: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    simulated: bool = False
    sample_rate_hz: float | None = None
    calibration: str | None = None
    absolute: bool = False
    receiver_setup: str = ""
    log_kind: str | None = None
    clock: Clock | None = None
    trace: FlightTrace | None = None
    hovers: list[HoverResult] = field(default_factory=list)
    missed: list[MissedHover] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)
    files: list[str] = field(default_factory=list)

    @property
    def unchecked(self) -> bool:
        """Whether the input must be mended before one can tell which hovers to fly again."""
        return bool(self.failure or (self.clock and self.clock.suspect))
