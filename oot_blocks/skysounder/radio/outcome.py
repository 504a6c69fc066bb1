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

    ``peak_dbfs`` is the largest I or Q, so the headroom is its negative. ``rate_ratio`` is the samples
    counted over those that the host's clock expects; it and ``clock_ok`` need about three seconds.
    """

    peak_dbfs: tuple[float, ...]
    dc_dbfs: tuple[float, ...]
    clipped: tuple[bool, ...]
    rate_ratio: float | None
    clock_ok: bool | None


@dataclass(frozen=True)
class CaptureStatus:
    """A running capture. ``row`` is the latest row of ``windows.csv``, and ``total_s`` the planned length."""

    recorded_s: float
    total_s: float | None
    channels: int
    gaps: int
    dropped_windows: int
    markers: int
    row: dict[str, Any] | None
    headroom_db: float | None
    stalled: bool


@dataclass(frozen=True)
class CaptureResult:
    """A finished capture. ``document`` is the content of ``summary.json``.

    ``ended`` is ``end_of_input``, ``duration``, ``stopped``, ``stalled``, ``read_error`` or
    ``write_error``. ``problems`` holds a sentence for each thing that went wrong. ``summary`` is ``None``
    if the metrics failed, and ``radio`` and ``front_end`` are for a replay. ``cautions`` holds every
    reason to doubt the result: the problems, and what `analyze` would say.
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
