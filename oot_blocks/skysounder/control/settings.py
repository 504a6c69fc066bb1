"""What a user may ask of the controller."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skysounder.beams import METHODS, Codebook
from skysounder.beams.codebooks import as_codebook
from skysounder.bridge import CONTROLLER_ENDPOINT, FLOWGRAPH_ENDPOINT
from skysounder.checks import listed, one_of, whole, within
from skysounder.control.backends.config import BUILDERS
from skysounder.control.loop import EXTERNAL
from skysounder.errors import InputError
from skysounder.flight import LogFile, Position
from skysounder.flight.geometry import as_position
from skysounder.models.pathloss_published import SOUNDER_FREQUENCY_HZ

_RANGES = {
    "duration_s": (0.01, 1e7),
    "distance_m": (0.1, 1e5),
    "bearing_deg": (-360, 360),
    "airframe_loss_db": (-20, 100),
    "frequency_hz": (1e9, 1e12),
    **dict.fromkeys(("skip_s", "interval_s", "hold_off_s"), (0, 1e7)),
    **dict.fromkeys(("level_step_db", "xpd_step_db", "k_step_db"), (0, 100)),
}


@dataclass(frozen=True, kw_only=True)
class ControllerSettings:
    """The options of the ``controller`` command. The defaults run the simulator.

    Attributes
    ----------
    duration_s, max_sweeps : optional
        Stop after this long, or after this many tries.
    backend : str, optional
        ``simulator``, ``replay``, ``sounder`` or ``mesh``. By default the one that ``config`` names.
    config : Path, optional
        The back end's settings, in YAML.
    sweeps, date_order
        The files to replay, and how their dates are written if that is ambiguous.
    seed : int
        The simulator's.
    position, skip_s
        The transmitter's position feed (``tcp://HOST:PORT``, ``udp://HOST:PORT`` or a log), and how far into
        a log to start. A `LogFile` adds how to read the log, or which vehicle of a feed to follow.
    other : Position or str, optional
        The receiver's place, or its own feed.
    distance_m, bearing_deg : optional
        The link's length, and its direction clockwise from north, where the positions do not give them.
    method : str
        One of ``beams.METHODS``, or ``external`` to fix the pair that a subscribed flowgraph sends back.
    hover : str, optional
        Predict with the preset ``gps`` or ``rtk``, and not with the feed's statistics.
    pattern : Path, optional
        A measured beam pattern. By default the sounder's 2.8 degree beam.
    airframe_loss_db : float, optional
        Of both ends together. By default 0, and 9.5 in the simulator.
    frequency_hz : float
        The carrier.
    codebook, rx_codebook, angle_sign
        As for `skysounder.studies.study_selection`.
    interval_s, hold_off_s : optional
        The timer between sweeps (30, and 1 in a replay), and the least time between two (3, or the timer).
    level_step_db, xpd_step_db, k_step_db : float
        The steps in the CW metrics that start a sweep. 0 turns one off, as it does the timer.
    subscribe, publish : str
        The endpoints to follow, and the one to publish on.
    keys, insecure
        The bridge's key file, or leave to go beyond this machine without one.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    duration_s: float | None = None
    max_sweeps: int | None = None
    backend: str | None = None
    config: Path | None = None
    sweeps: Sequence[Path] = ()
    date_order: str | None = None
    seed: int = 0
    position: str | LogFile | None = None
    skip_s: float = 0.0
    other: Position | str | LogFile | None = None
    distance_m: float | None = None
    bearing_deg: float | None = None
    method: str = "model"
    hover: str | None = None
    pattern: Path | None = None
    airframe_loss_db: float | None = None
    frequency_hz: float = SOUNDER_FREQUENCY_HZ
    codebook: Codebook | None = None
    rx_codebook: Codebook | None = None
    angle_sign: int | None = None
    interval_s: float | None = None
    hold_off_s: float | None = None
    level_step_db: float = 4.0
    xpd_step_db: float = 4.0
    k_step_db: float = 8.0
    subscribe: Sequence[str] = (FLOWGRAPH_ENDPOINT,)
    publish: str = CONTROLLER_ENDPOINT
    keys: Path | None = None
    insecure: bool = False

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            if (value := getattr(self, name)) is not None:
                within("--" + name.replace("duration_s", "duration").replace("_", "-"), value, low, high)
        whole("--seed", self.seed, 0, 2**63)
        if self.max_sweeps is not None:
            whole("--max-sweeps", self.max_sweeps, 1, 10**9)
        one_of("--method", self.method, (*METHODS, EXTERNAL))
        one_of("--backend", self.backend or "simulator", BUILDERS)
        one_of("--hover", self.hover or "gps", ("gps", "rtk"))
        if self.other is not None and self.position is None:
            raise InputError(
                "--other places the receiver, and the transmitter has no place; give --position too"
            )
        # A script may name these as the command line does.
        named: dict[str, Any] = {
            "sweeps": tuple(map(Path, listed(self.sweeps))),
            "codebook": as_codebook(self.codebook),
            "rx_codebook": as_codebook(self.rx_codebook),
            **{name: Path(path) for name in ("config", "pattern", "keys") if (path := getattr(self, name))},
        }
        if self.other is not None and not isinstance(self.other, str | LogFile):
            named["other"] = as_position("--other", self.other)
        for name, value in named.items():
            object.__setattr__(self, name, value)
