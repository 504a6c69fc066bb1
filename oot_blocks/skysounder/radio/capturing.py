"""Record and measure the tone, from a radio or from a recording, through one flowgraph."""

import contextlib
import gc
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from skysounder.cautions import Caution, collecting, warn
from skysounder.checks import within
from skysounder.dsp import Settings
from skysounder.errors import DeviceError, InputError, SkySounderError
from skysounder.hardware.settings import MAX_CAPTURE_S, ReceiverSettings
from skysounder.radio.outcome import CaptureResult, CaptureStatus
from skysounder.radio.run_control import Control, halt, launch, require_gnuradio
from skysounder.recording import Calibration, Recording, open_recording, stored_calibration
from skysounder.recording.locking import holding, refuse_if_in_use
from skysounder.recording.room import room_samples

_OUTPUTS = ("capture.sigmf-*", "capture-ch*.sigmf-*", "windows.csv", "summary.json")
# What the disk should hold of a capture without a duration.
_OPEN_ENDED_S = 3600


@dataclass(frozen=True, kw_only=True)
class BridgeSettings:
    """Where a capture publishes its rows, and where it hears of positions and beams.

    Attributes
    ----------
    publish, subscribe : str or None
        The endpoint to bind, and the one to connect to, such as ``tcp://127.0.0.1:5560``. ``None`` does
        without.
    keys : Path or None
        The bridge's key file, or its folder. With it traffic is encrypted.
    insecure : bool
        Allow an address beyond loopback without keys.
    """

    publish: str | None = None
    subscribe: str | None = None
    keys: Path | None = None
    insecure: bool = False


def capture(
    source: ReceiverSettings | Recording | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    settings: Settings | None = None,
    calibration: Calibration | None = None,
    duration_s: float | None = None,
    realtime: bool = False,
    bridge: BridgeSettings | None = None,
    description: str = "",
    control: Control | None = None,
    on_status: Callable[[CaptureStatus], None] | None = None,
) -> CaptureResult:
    """Write a SigMF collection, ``windows.csv`` and ``summary.json`` into the folder ``out``.

    Bad input raises before any file is made. A fault in mid-run does not raise: the recording is closed, and
    the result names the fault among its ``problems`` and ``cautions``. The radio's side is tested with a
    software stand-in, and has not been tried on hardware.

    Parameters
    ----------
    source : ReceiverSettings, Recording, str or path
        A radio to open, or a recording to replay through the same flowgraph.
    out : str or path
        It is made if need be, and must hold no earlier capture. No other run may write to it meanwhile.
    settings : dsp.Settings, optional
        The window and the estimators. By default ``dsp.Settings()``.
    calibration : Calibration, optional
        It is applied, and stored with the recording. By default a replay uses its own, if it has one.
    duration_s : float, optional
        Counts recorded samples, up to 7 days. Without it a radio is recorded until ``control`` stops it, and
        a replay to its end.
    realtime : bool
        Pace a replay at its sample rate.
    bridge : BridgeSettings, optional
        By default nothing is published or heard.
    description : str
        Stored in the metadata. If it is empty, a replay keeps its own.
    control : Control, optional
        Stops or marks the run, from another thread or a signal handler.
    on_status : callable, optional
        Gets a `CaptureStatus` several times a second. If it raises, the run goes on without it.

    Returns
    -------
    CaptureResult
        Once the recording is closed.

    Raises
    ------
    InputError
        If a value is out of range, the source cannot be read, or something would be overwritten.
    DeviceError
        If the radio cannot be set up, or sends no samples at all.
    MissingDependencyError
        If GNU Radio is not installed.
    SkySounderError
        If it is stopped while the radio is opening.
    """
    folder, settings = Path(out), settings or Settings()
    check_folder(folder)
    if not isinstance(source, ReceiverSettings):
        source = source if isinstance(source, Recording) else open_recording(source)
        calibration = calibration or stored_calibration(source)
    settings.pair_among(source.channels)
    limit = None
    if duration_s is not None:
        within("duration_s", duration_s, 1 / source.sample_rate_hz, MAX_CAPTURE_S, "s")
        limit = max(1, round(duration_s * source.sample_rate_hz))
    require_gnuradio("capture", ", or measure a recording with 'skysounder analyze'")
    try:
        with collecting(with_workers=True) as heard, contextlib.ExitStack() as cleanup:
            ends = _open_bridge(bridge or BridgeSettings(), cleanup)
            options = _Options(
                settings, calibration, limit, realtime, description, control or Control(), on_status
            )
            return _run(source, folder, options, ends, heard, cleanup)
    finally:
        gc.collect()  # A radio stays claimed until its block is freed.


@dataclass(frozen=True)
class _Options:
    settings: Settings
    calibration: Calibration | None
    limit: int | None
    realtime: bool
    description: str
    control: Control
    on_status: Callable[[CaptureStatus], None] | None


def _outputs(folder: Path) -> list[Path]:
    return [path for pattern in _OUTPUTS for path in folder.glob(pattern)]


def _discard(folder: Path) -> None:
    """Remove a capture without samples. Nothing is lost, and the same command can then be tried again."""
    for path in _outputs(folder):
        path.unlink()


def check_folder(folder: Path) -> None:
    """Refuse a folder in which a capture would overwrite something, or that another run is using."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file", remedy="give a folder to --out")
    refuse_if_in_use(folder)
    _refuse_to_overwrite(folder)


def _refuse_to_overwrite(folder: Path) -> None:
    if found := _outputs(folder):
        raise InputError(
            f"{found[0]}: exists, and a capture overwrites nothing", remedy="give another folder to --out"
        )


def _warn_of_little_room(folder: Path, radio: ReceiverSettings, limit: int | None) -> None:
    room = room_samples(folder, radio.channels)
    if room < (limit or _OPEN_ENDED_S * radio.sample_rate_hz):
        text = f"{folder}: has room for only {room / radio.sample_rate_hz:.0f} s"
        warn(Caution("little_room", text, "free some space, or give another --out"))


def _open_bridge(bridge: BridgeSettings, cleanup: contextlib.ExitStack) -> dict[str, Any]:
    ends: dict[str, Any] = {}
    if bridge.publish is not None or bridge.subscribe is not None:
        from skysounder.blocks.bridge_sink import bridge_sink
        from skysounder.blocks.bridge_source import bridge_source

        wanted = (("publisher", bridge_sink, bridge.publish), ("subscriber", bridge_source, bridge.subscribe))
        for name, block, endpoint in wanted:
            if endpoint is not None:
                ends[name] = block(endpoint, keys=bridge.keys, insecure=bridge.insecure)
                cleanup.callback(ends[name].close)
    return ends


def _run(
    source: ReceiverSettings | Recording,
    folder: Path,
    options: _Options,
    ends: dict[str, Any],
    heard: list[Caution],
    cleanup: contextlib.ExitStack,
) -> CaptureResult:
    from skysounder.radio import closing, sources
    from skysounder.radio.graph import CaptureGraph
    from skysounder.radio.runner import Runner

    if isinstance(source, Recording):
        heard += source.cautions
        opened = sources.from_recording(source, options.realtime, options.limit)
    else:
        opened = sources.from_radio(source)
        # An E312 takes seconds to open, and an empty recording would block the next try.
        if options.control.stopping:
            raise SkySounderError("stopped while the radio was opening; nothing was recorded")
        _warn_of_little_room(folder, source, options.limit)
    settings, calibration, origin = options.settings, options.calibration, opened.origin
    details = {**opened.details, "fields": dict(opened.fields)}
    if options.description:
        details["description"] = options.description
    if calibration is not None:
        settings = calibration.apply(settings, opened.setup)
        origin = replace(origin, k_ceilings_db=calibration.k_ceiling_db(opened.setup))
        details["fields"]["calibration"] = calibration.document()
    if opened.radio and (pair := settings.pair_among(opened.channels)) and not settings.xpd_offset_db:
        co_db, cross_db = (opened.radio.facts.gains_db[channel] for channel in pair)
        if co_db != cross_db:
            text = f"XPD includes {co_db - cross_db:+g} dB from the unequal gains"
            warn(Caution("unequal_gains", text, "calibrate to remove it"))
    folder.mkdir(parents=True, exist_ok=True)
    cleanup.enter_context(holding(folder))
    _refuse_to_overwrite(folder)  # another run may have come and gone while the radio opened
    graph = CaptureGraph(opened, folder, settings, details, limit=options.limit, **ends)
    graph.metrics.origin = replace(origin, cautions=tuple(heard))
    try:
        if opened.radio:
            launch(graph, opened.name)
        else:
            graph.start()
    except Exception:
        graph.close()
        _discard(folder)
        raise
    try:
        runner = Runner(graph, options.control, options.on_status)
        ended = runner.follow()
    finally:
        if not halt(graph):
            text = "the flowgraph did not stop, so the recording is closed without it"
            warn(Caution("graph_hung", text, "restart the radio"))
        front_end = closing.close_recording(graph)
    if ended == "stalled" and not graph.sink.samples:
        _discard(folder)
        raise DeviceError(
            f"radio '{opened.name}': it opened but sent no samples", remedy="restart it and try again"
        )
    name = calibration.name if calibration else None
    return closing.conclude(
        graph, settings, front_end, heard, ended=ended, markers=runner.markers, calibration=name
    )
