"""What a user may ask of the controller."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skysounder.beams import METHODS, Codebook
from skysounder.beams.codebooks import as_codebook
from skysounder.bridge import CONTROLLER_ENDPOINT, FLOWGRAPH_ENDPOINT
from skysounder.checks import listed, one_of, whole, within
from skysounder.control.backends import Backend
from skysounder.control.backends.config import known_name
from skysounder.control.clients import EXTERNAL
from skysounder.errors import InputError
from skysounder.flight import LogFile, Position
from skysounder.flight.geometry import as_position
from skysounder.models.pathloss_published import SOUNDER_FREQUENCY_HZ

_RANGES = {
    "duration_s": (0.01, 1e7),
    "distance_m": (0.1, 1e5),
    "bearing_deg": (-360, 360),
    "airframe_loss_db": (-20, 100),
    "beamwidth_deg": (0.1, 360),
    "rate_hz": (0.01, 50),
    "latency_s": (0, 60),
    "frequency_hz": (1e9, 1e12),
    **dict.fromkeys(("skip_s", "interval_s", "hold_off_s"), (0, 1e7)),
    **dict.fromkeys(("level_step_db", "xpd_step_db", "k_step_db"), (0, 100)),
}


def _backend_name(backend: object) -> str:
    if isinstance(backend, str):
        return known_name("--backend", backend)
    if isinstance(backend, type) and issubclass(backend, Backend):
        name = backend.__name__
        raise InputError(f"backend is the class {name} itself; make one, as in backend={name}()")
    raise InputError(
        f"backend is {backend!r:.60}; give a name, or an object whose class inherits from "
        "skysounder.control.backends.Backend"
    )


@dataclass(frozen=True, kw_only=True)
class ControllerSettings:
    """The options of the ``controller`` command. The defaults run the simulator.

    Attributes
    ----------
    duration_s, max_sweeps : optional
        Stop after this long, or after this many tries.
    backend : str or Backend, optional
        ``simulator``, ``replay``, ``sounder`` or ``mesh``; your own as ``module:Class`` or by its entry
        point; or one that you have made, which the run closes. By default the one that ``config`` names.
    rate_hz : float, optional
        How often the link is read, and the most that the beams are moved, up to 50. By default 2 readings a
        second, and 10 with ``track``.
    latency_s : float, optional
        Replaces the back end's `Backend.latency_s`. The simulator's is 0.1.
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
        One of ``beams.METHODS``, or ``external`` to leave the beams to a client on the bridge.
    track : bool
        Move the beams between sweeps with a `skysounder.beams.BeamTracker`, if the radios are fast enough.
    hover : str, optional
        Predict with the preset ``gps`` or ``rtk``, and not with the feed's statistics.
    pattern : Path, optional
        A measured beam pattern, or a file of sweeps to fit one to. By default one is synthesised.
    beamwidth_deg : float
        The half-power width of that one. By default the sounder's.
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
    backend: str | Backend | None = None
    rate_hz: float | None = None
    latency_s: float | None = None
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
    track: bool = False
    hover: str | None = None
    pattern: Path | None = None
    beamwidth_deg: float = 2.8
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
        if isinstance(self.backend, Backend) and (self.config or self.sweeps or self.codebook):
            raise InputError("this back end is already made; leave out config, sweeps and codebook")
        if self.track and self.method == EXTERNAL:
            raise InputError("--track and --method external would both move the beams; leave one out")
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
        if self.backend is not None and not isinstance(self.backend, Backend):
            named["backend"] = _backend_name(self.backend)
        if self.other is not None and not isinstance(self.other, str | LogFile):
            named["other"] = as_position("--other", self.other)
        for name, value in named.items():
            object.__setattr__(self, name, value)
