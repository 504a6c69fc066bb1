"""What a capture tells its caller, while it runs and afterwards."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skysounder.cautions import Caution
from skysounder.dsp import Settings, Summary
from skysounder.hardware.device import RadioFacts


@dataclass(frozen=True)
class FrontEndFacts:
    """What only the front end can see, because it is gone after the filter. Tuples are per channel.

    Attributes
    ----------
    peak_dbfs : tuple of float
        The largest I or Q, so the headroom is its negative.
    dc_dbfs : tuple of float
        The largest DC offset.
    clipped : tuple of bool
        Whether any I or Q reached 0.98 of full scale.
    rate_ratio : float or None
        The samples counted over those that the host's clock expects. It needs about three seconds.
    clock_ok : bool or None
        Whether the radio kept its stated rate. It needs as long, and is ``None`` if that cannot be told.
    """

    peak_dbfs: tuple[float, ...]
    dc_dbfs: tuple[float, ...]
    clipped: tuple[bool, ...]
    rate_ratio: float | None
    clock_ok: bool | None


@dataclass(frozen=True, kw_only=True)
class SoundingFacts:
    """How a sequence is recorded, and what that lets one see.

    Attributes
    ----------
    waveform : str
        The sequence, in words.
    sample_rate_hz : float
        The recording's.
    resolution_ns : float
        One sample. Closer paths are told apart only at a high SNR.
    longest_echo_ns : float
        One period. A later echo looks early, and the order of paths is certain only within half of it.
    burst_interval_s : float or None
        From one burst to the next. ``None`` for a stream.
    reason : str or None
        Why it takes bursts, where nobody asked for them.
    bursts, missed_bursts : int
        Those that were recorded, and those that were late or broken, and so left out.
    """

    waveform: str
    sample_rate_hz: float
    resolution_ns: float
    longest_echo_ns: float
    burst_interval_s: float | None = None
    reason: str | None = None
    bursts: int = 0
    missed_bursts: int = 0


@dataclass(frozen=True)
class CaptureStatus:
    """A running capture.

    Attributes
    ----------
    recorded_s : float
        The length of the samples written so far. For bursts it includes the time between them.
    total_s : float or None
        The planned length, if there is one.
    channels : int
        How many are recorded.
    gaps, markers : int
        Breaks in the stream, and markers that were stored, so far.
    dropped_windows : int
        Windows, or snapshots, that the live metrics left out. Their samples are still recorded.
    row : dict or None
        The latest row of ``windows.csv``, or of ``snapshots.csv``. ``None`` before the first.
    headroom_db : float or None
        The least over the channels, in the radio's latest samples. ``None`` for a replay.
    stalled : bool
        Whether samples have stopped coming for now.
    sounding : SoundingFacts or None
        ``None`` for the tone.
    """

    recorded_s: float
    total_s: float | None
    channels: int
    gaps: int
    dropped_windows: int
    markers: int
    row: dict[str, Any] | None
    headroom_db: float | None
    stalled: bool
    sounding: SoundingFacts | None = None


@dataclass(frozen=True)
class CaptureResult:
    """A finished capture.

    Attributes
    ----------
    path : Path
        The collection file.
    summary : Summary or None
        ``None`` if the metrics failed, and for a sequence, whose figures are in ``document``.
    settings : dsp.Settings
        As they were used, with the calibration's offsets. For a sequence, only the pair and offsets count.
    document : dict
        The content of ``summary.json``.
    samples : int
        Recorded per channel.
    gaps, lost_samples : int
        Breaks in the stream, and the samples per channel that they lost. The time between bursts is neither.
    dropped_windows : int
        Windows that the live metrics left out. `analyze` on the recording gives them all. For a sequence
        they are snapshots.
    ended : str
        ``end_of_input``, ``duration``, ``stopped``, ``stalled``, ``driver_failed``, ``read_error``,
        ``write_error``, or ``full`` once it holds as many bursts as a recording can.
    problems : tuple of str
        A sentence for each thing that went wrong.
    radio, front_end : RadioFacts, FrontEndFacts, or None
        What the radio said and saw. ``None`` for a replay.
    cautions : tuple of Caution
        Every reason to doubt the result: the problems, and what `analyze` would say.
    sounding : SoundingFacts or None
        ``None`` for the tone.
    """

    path: Path
    summary: Summary | None
    settings: Settings
    document: dict[str, Any]
    samples: int
    gaps: int
    lost_samples: int
    dropped_windows: int
    ended: str
    problems: tuple[str, ...]
    radio: RadioFacts | None
    front_end: FrontEndFacts | None
    cautions: tuple[Caution, ...] = ()
    sounding: SoundingFacts | None = None
