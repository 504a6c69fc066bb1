"""Put the controller together from its settings, and run it."""

import math
import os
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from skysounder.beams.pattern_file import read_pattern
from skysounder.bridge import Publisher, Subscriber
from skysounder.cautions import Caution, collecting, warn
from skysounder.control.backends import Backend, SimulatorBackend, own
from skysounder.control.backends.config import BackendOptions, build_backend, read_backend_settings
from skysounder.control.clock import LoopClock
from skysounder.control.logbook import Logbook
from skysounder.control.loop import Controller
from skysounder.control.motion import LiveLink
from skysounder.control.outlet import Outlet
from skysounder.control.position_feeds import PositionFeed, open_feed
from skysounder.control.schedule import Schedule
from skysounder.control.scores import Scorecard
from skysounder.control.settings import ControllerSettings
from skysounder.control.simulated_feed import SimulatedFeed
from skysounder.control.steering import can_read
from skysounder.control.tracking import TRACK_HZ, objection
from skysounder.control.triggers import ChangeDetector
from skysounder.errors import InputError
from skysounder.flight import LogFile, Position
from skysounder.models.hover import PRESETS
from skysounder.models.hover_loss import M600_AIRFRAME_LOSS_DB, End, HoverLink
from skysounder.models.patterns import Pattern, synthesised_pattern
from skysounder.writing import plain

CONTROLLER_FORMAT = "skysounder-controller/1"
INTERVAL_S = 30.0
REPLAY_INTERVAL_S = 1.0
HOLD_OFF_S = 3.0
SIMULATED_DISTANCE_M = 6.0
_HEARD_TOPICS = ("metrics", "beam", "event")


def _pattern(settings: ControllerSettings) -> Pattern:
    if settings.pattern is None:
        return synthesised_pattern(settings.beamwidth_deg)
    of_sweeps = {name: getattr(settings, name) for name in ("distance_m", "codebook", "rx_codebook")}
    return read_pattern(settings.pattern, **of_sweeps)


def _link(settings: ControllerSettings, simulator: bool) -> HoverLink:
    pattern = _pattern(settings)
    airframe_db = settings.airframe_loss_db
    if airframe_db is None:
        airframe_db = M600_AIRFRAME_LOSS_DB if simulator else 0.0
    tx = End(PRESETS[settings.hover or "gps"], pattern=pattern, airframe_loss_db=airframe_db)
    distance_m = settings.distance_m or SIMULATED_DISTANCE_M
    return HoverLink(distance_m, tx, End(pattern=pattern), frequency_hz=settings.frequency_hz)


def _radios(settings: ControllerSettings, out: Path, clock: LoopClock) -> tuple[Backend, HoverLink]:
    if isinstance(backend := settings.backend, Backend):
        link = _link(settings, simulator=False)
    else:
        name, section = read_backend_settings(
            settings.config, backend or ("replay" if settings.sweeps else None)
        )
        if settings.sweeps and name != "replay":
            raise InputError(f"--sweeps is for the replay back end, and this is {name}; leave one out")
        link = _link(settings, name == "simulator")
        shared = {
            key: getattr(settings, key) for key in ("codebook", "rx_codebook", "seed", "sweeps", "date_order")
        }
        backend = build_backend(
            name, section, BackendOptions(out=out, link=link, clock=clock.utc_ns, **shared)
        )
    if settings.latency_s is not None:
        backend.latency_s = settings.latency_s
    own.make_ready(backend)
    return backend, link


def _motion(
    settings: ControllerSettings, link: HoverLink, backend: Backend, stack: ExitStack, clock: LoopClock
) -> LiveLink:
    feed: PositionFeed | None = None
    joined = True
    if settings.position is not None:
        feed = stack.enter_context(closing(open_feed(settings.position, skip_s=settings.skip_s)))
        if isinstance(backend, SimulatorBackend):
            joined = False
            text = "the simulated link does not move with --position, so its sweeps are not joined to it"
            warn(Caution("option_ignored", text, "leave it out to use the simulator's own feed"))
    elif isinstance(backend, SimulatorBackend):
        feed = SimulatedFeed(backend)
    other: Position | PositionFeed | None
    if isinstance(settings.other, str | LogFile):
        other = stack.enter_context(closing(open_feed(settings.other, beside=feed)))
    else:
        other = settings.other
    if backend.name == "mesh" and other is None and settings.distance_m is None:
        raise InputError("the mesh link's length is unknown; give --distance-m, or --position with --other")
    return LiveLink(
        link,
        feed=feed,
        other=other,
        hover=PRESETS[settings.hover] if settings.hover else None,
        bearing_deg=None if isinstance(feed, SimulatedFeed) else settings.bearing_deg,
        distance_m=backend.link.truth.distance_m
        if isinstance(backend, SimulatorBackend)
        else settings.distance_m,
        joined=joined and backend.live,
        clock=clock.utc_ns,
    )


def _schedule(settings: ControllerSettings, backend: Backend) -> Schedule:
    interval_s, hold_off_s = settings.interval_s, settings.hold_off_s
    if interval_s is None:
        interval_s = INTERVAL_S if backend.live else REPLAY_INTERVAL_S
    if hold_off_s is None:
        hold_off_s = min(HOLD_OFF_S, interval_s or math.inf)
    return Schedule(interval_s=interval_s, hold_off_s=hold_off_s)


def _refuse_to_track(backend: Backend, motion: LiveLink, link: HoverLink, rate_hz: float) -> None:
    """By what the radios declare. How long their calls take is only known, and judged, after each sweep."""
    inputs = ("positions",) * motion.has_feed + ("readings",) * can_read(backend)
    rate_hz = min(rate_hz, backend.max_rate_hz)
    if why := objection(link, rate_hz, backend.latency_s, inputs) if backend.live else "it steers no radios":
        raise InputError(
            f"--track is refused for the {backend.name} back end: {why}",
            remedy="leave it out, to hold each sweep's pair",
        )


def run_controller(
    out: str | os.PathLike[str],
    settings: ControllerSettings | None = None,
    *,
    stop: threading.Event | None = None,
    sweep_now: threading.Event | None = None,
    on_start: Callable[[dict[str, Any]], object] | None = None,
    on_decision: Callable[[dict[str, Any]], object] | None = None,
    on_row: Callable[[str, dict[str, Any]], object] | None = None,
) -> dict[str, Any]:
    """Sweep, select and fix beams until a limit is reached, as the ``controller`` command does.

    The sounder and mesh back ends have not been tried on hardware.

    Parameters
    ----------
    out : path
        The folder whose tables are appended to.
    settings : ControllerSettings, optional
        By default the simulator, without a limit. Its ``backend`` may be one of your own.
    stop, sweep_now : threading.Event, optional
        Set the first to end the run, and the second to ask for a sweep.
    on_start : callable, optional
        Gets ``backend``, ``simulated``, ``airframe_loss_db`` and ``endpoint`` before the first sweep.
    on_decision : callable, optional
        Gets each row of ``decisions.csv``.
    on_row : callable, optional
        Gets the file's name and the row, for each that is added to a table other than ``sweeps.csv``.

    Returns
    -------
    dict
        What the command prints with ``--json``: the format ``skysounder-controller/1``, with ``cautions``.

    Raises
    ------
    InputError
        If the settings or the folder cannot be used.
    DeviceError
        If the radios fail before they have once worked. Later faults are cautions, and are tried again.
    """
    settings, out, clock = settings or ControllerSettings(), Path(out), LoopClock()
    last: dict[str, Any] = {}
    scorecard = Scorecard()

    def added(table: str, row: dict[str, Any]) -> None:
        scorecard.add(table, row)
        if on_row:
            on_row(table, row)
        if table == "decisions.csv":
            last.clear()
            last.update(row)
            if on_decision:
                on_decision(row)

    with collecting(with_workers=True) as cautions, ExitStack() as stack:
        publisher, subscriber = _bridge(settings, stack)
        backend, link = _radios(settings, out, clock)
        motion = _motion(settings, link, backend, stack, clock)
        rate_hz = settings.rate_hz
        if settings.track:
            rate_hz = rate_hz or TRACK_HZ
            _refuse_to_track(backend, motion, link, rate_hz)
        logbook = stack.enter_context(closing(Logbook(out, simulated=backend.simulated, on_row=added)))
        controller = Controller(
            backend=backend,
            motion=motion,
            schedule=_schedule(settings, backend),
            outlet=Outlet(backend, logbook, publisher, clock, cautions),
            subscriber=subscriber,
            stop=stop or threading.Event(),
            sweep_now=sweep_now or threading.Event(),
            clock=clock,
            new_detector=partial(
                ChangeDetector,
                level_db=settings.level_step_db,
                xpd_db=settings.xpd_step_db,
                k_db=settings.k_step_db,
            ),
            method=settings.method,
            angle_sign=settings.angle_sign,
            rate_hz=rate_hz,
            track=settings.track,
        )
        # Only with the folder in hand, or a refused second controller would undo the first one's beams.
        stack.callback(own.call, backend.close)
        if on_start:
            facts = {"backend": backend.name, "simulated": backend.simulated, "endpoint": publisher.endpoint}
            on_start({**facts, "airframe_loss_db": link.airframe_db})
        controller.run(duration_s=settings.duration_s or math.inf, max_sweeps=settings.max_sweeps or math.inf)

    scores = scorecard.document()
    regrets_db = {
        name: score["regret_db"] for name, score in scores.items() if score["regret_db"] is not None
    }
    return plain(
        {
            "format": CONTROLLER_FORMAT,
            "backend": backend.name,
            "simulated": backend.simulated,
            "out": out,
            "sweeps": controller.reasons.total(),
            "reasons": controller.reasons,
            "failures": controller.failures,
            "last": last or None,
            "mean_regret_db": regrets_db or None,
            "scores": scores,
            "messages": {"published": publisher.counts(), "received": subscriber.counts()},
            "cautions": cautions,
        }
    )


def _bridge(settings: ControllerSettings, stack: ExitStack) -> tuple[Publisher, Subscriber]:
    security: dict[str, Any] = {"keys": settings.keys, "insecure": settings.insecure}
    subscriber = stack.enter_context(Subscriber(settings.subscribe, topics=_HEARD_TOPICS, **security))
    publisher = stack.enter_context(Publisher(settings.publish, role="controller", **security))
    if publisher.endpoint in (peer.endpoint for peer in subscriber.peers):
        raise InputError(f"{publisher.endpoint}: is both --publish and --subscribe; give each its own port")
    return publisher, subscriber
