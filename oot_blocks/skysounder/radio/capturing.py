"""Record and measure the tone or a sequence, from a radio or from a recording, through one flowgraph."""

import contextlib
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from skysounder.analysis.streaming import doubt_width
from skysounder.cautions import Caution, collecting, warn
from skysounder.checks import within
from skysounder.dsp import SequenceSettings, Settings
from skysounder.errors import DeviceError, InputError, SkySounderError
from skysounder.hardware.batch import BurstPlan
from skysounder.hardware.receiving import OpenReceiver
from skysounder.hardware.settings import MAX_CAPTURE_S, ReceiverSettings
from skysounder.radio.burst_choice import OPEN_ENDED_S, choose_bursts, missed_bursts_remedy
from skysounder.radio.outcome import CaptureResult, CaptureStatus
from skysounder.radio.run_control import Control, halt, require_gnuradio
from skysounder.radio.sequences import replayed_samples, sequence_settings
from skysounder.recording import Calibration, Recording, open_recording, stored_calibration
from skysounder.recording.locking import holding, refuse_if_in_use
from skysounder.recording.room import room_samples

_OUTPUTS = ("capture.sigmf-*", "capture-ch*.sigmf-*", "windows.csv", "snapshots.csv", "summary.json")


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
    settings: Settings | SequenceSettings | None = None,
    calibration: Calibration | None = None,
    duration_s: float | None = None,
    realtime: bool = False,
    bridge: BridgeSettings | None = None,
    description: str = "",
    control: Control | None = None,
    on_status: Callable[[CaptureStatus], None] | None = None,
) -> CaptureResult:
    """Write a SigMF collection, ``windows.csv`` and ``summary.json`` into the folder ``out``.

    With a sequence, ``snapshots.csv`` takes the place of ``windows.csv``. From a radio it holds only the
    snapshots that there was time to measure.

    Bad input raises before any file is made. A fault in mid-run does not raise, even a crash of the driver:
    the recording is closed, and the result names the fault among its ``problems`` and ``cautions``. The
    radio's side is tested on virtual radios, and has not been tried on hardware.

    Parameters
    ----------
    source : ReceiverSettings, Recording, str or path
        A radio to open, or a recording to replay through the same flowgraph.
    out : str or path
        It is made if need be, and must hold no earlier capture. No other run may write to it meanwhile.
    settings : dsp.Settings or dsp.SequenceSettings, optional
        The window and the estimators. By default ``dsp.Settings()``, or the sequence that the source names.
    calibration : Calibration, optional
        It is applied, and stored with the recording. By default a replay uses its own, if it has one.
    duration_s : float, optional
        Counts recorded samples, and the time between bursts, up to 7 days. Without it a radio is recorded
        until ``control`` stops it, and a replay to its end.
    realtime : bool
        Pace a replay at its sample rate. Bursts cannot be paced.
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
    options = Options(
        settings, calibration, duration_s, realtime, description, control or Control(), on_status
    )
    return run_capture(source, Path(out), options, bridge)


@dataclass(frozen=True)
class Options:
    """Those of `capture`. A short trial takes bursts as a flight of ``planned_s`` would."""

    settings: Settings | SequenceSettings | None = None
    calibration: Calibration | None = None
    duration_s: float | None = None
    realtime: bool = False
    description: str = ""
    control: Control = field(default_factory=Control)
    on_status: Callable[[CaptureStatus], None] | None = None
    planned_s: float | None = None


def run_capture(
    source: ReceiverSettings | Recording | str | os.PathLike[str],
    folder: Path,
    options: Options,
    bridge: BridgeSettings | None = None,
) -> CaptureResult:
    """`capture`, with its options gathered."""
    check_folder(folder)
    if not isinstance(source, ReceiverSettings):
        source = source if isinstance(source, Recording) else open_recording(source)
        options = replace(options, calibration=options.calibration or stored_calibration(source))
    sequence = sequence_settings(source, options.settings)
    settings = options.settings or Settings()
    if isinstance(settings, SequenceSettings):
        settings = Settings(pair=settings.pair)
    settings.pair_among(source.channels)
    if options.duration_s is not None:
        within("duration_s", options.duration_s, 1 / source.sample_rate_hz, MAX_CAPTURE_S, "s")
    require_gnuradio("capture", ", or measure a recording with 'skysounder analyze'")
    with collecting(with_workers=True) as heard, contextlib.ExitStack() as cleanup:
        ends = _open_bridge(bridge or BridgeSettings(), cleanup)
        return _run(source, folder, options, settings, sequence, ends, heard, cleanup)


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


def _warn_of_little_room(
    folder: Path, radio: ReceiverSettings, bursts: BurstPlan | None, duration_s: float | None
) -> None:
    share = bursts.samples / bursts.every if bursts else 1
    room_s = room_samples(folder, radio.channels) / (share * radio.sample_rate_hz)
    if room_s < (duration_s or OPEN_ENDED_S):
        text = f"{folder}: has room for only {room_s:.0f} s"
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
    options: Options,
    settings: Settings,
    sequence: SequenceSettings | None,
    ends: dict[str, Any],
    heard: list[Caution],
    cleanup: contextlib.ExitStack,
) -> CaptureResult:
    from skysounder.radio import closing, sources
    from skysounder.radio.graph import CaptureGraph, ToneGraph
    from skysounder.radio.runner import Runner
    from skysounder.radio.sequence_graph import SequenceGraph

    duration_s, bursts, reason = options.duration_s, None, None
    limit = None if duration_s is None else max(1, round(duration_s * source.sample_rate_hz))
    if isinstance(source, Recording):
        heard += source.cautions
        if sequence is None:
            doubt_width(source)
        else:
            limit = replayed_samples(source, duration_s, options.realtime)
        opened = sources.from_recording(source, options.realtime, limit)
    else:
        receiver = OpenReceiver(source)
        cleanup.callback(receiver.close)
        opened = sources.from_radio(receiver)
        settings.pair_among(opened.channels)  # only now is the number sure
        if sequence is not None:
            bursts, reason = choose_bursts(receiver.settings, folder, duration_s, options.planned_s)
        if bursts is not None:
            receiver.take_bursts(bursts)
        # An E312 takes seconds to open, and an empty recording would block the next try.
        if options.control.stopping:
            raise SkySounderError("stopped while the radio was opening; nothing was recorded")
        _warn_of_little_room(folder, receiver.settings, bursts, duration_s)
    calibration, origin = options.calibration, opened.origin
    details = {**opened.details, "fields": dict(opened.fields)}
    if options.description:
        details["description"] = options.description
    if calibration is not None:
        settings = calibration.apply(settings, opened.setup)
        origin = replace(origin, k_ceilings_db=calibration.k_ceiling_db(opened.setup))
        details["fields"]["calibration"] = calibration.document()
    is_balanced = settings.xpd_offset_db and sequence is None
    if opened.radio and (pair := settings.pair_among(opened.channels)) and not is_balanced:
        co_db, cross_db = (opened.radio.facts.gains_db[channel] for channel in pair)
        if co_db != cross_db:
            text = f"XPD includes {co_db - cross_db:+g} dB from the unequal gains"
            warn(
                Caution("unequal_gains", text, "give both one gain" if sequence else "calibrate to remove it")
            )
    folder.mkdir(parents=True, exist_ok=True)
    cleanup.enter_context(holding(folder))
    _refuse_to_overwrite(folder)  # another run may have come and gone while the radio opened
    graph: CaptureGraph
    if sequence is None:
        graph = ToneGraph(opened, folder, settings, details, limit=limit, **ends)
        graph.metrics.origin = replace(origin, cautions=tuple(heard))
    else:
        graph = SequenceGraph(opened, folder, sequence, details, bursts, reason, limit=limit, **ends)
        graph.dbm_offsets_db = settings.dbm_offset_db or ()
    try:
        graph.start()
    except Exception:
        graph.close()
        _discard(folder)
        raise
    ended = None
    try:
        runner = Runner(graph, options.control, options.on_status)
        ended = runner.follow()
    finally:
        if not halt(graph):
            text = "the flowgraph did not stop, so the recording is closed without it"
            warn(Caution("graph_hung", text, "check the disk"))
        front_end = closing.close_recording(graph, ended)
    if opened.radio and ended in ("stalled", "driver_failed") and not graph.sink.samples:
        _discard(folder)
        failure = opened.radio.job.failure
        if broken := opened.radio.inbox.bursts.broken:
            text = f"radio '{opened.name}': none of its {broken} bursts came whole"
            raise DeviceError(text, remedy=missed_bursts_remedy(are_broken=True))
        raise DeviceError(
            f"radio '{opened.name}': it opened but sent no samples" + f", and {failure}" * bool(failure),
            remedy="check its cable, restart it and try again",
        )
    name = calibration.name if calibration else None
    return closing.conclude(
        graph, settings, front_end, heard, ended=ended, markers=runner.markers, calibration=name
    )
