"""A day of flying with known truth: recordings, flight logs and the campaign file that joins them."""

import math
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from skysounder.cautions import warn
from skysounder.errors import InputError
from skysounder.flight import HoverRule
from skysounder.missions.files import plan_beside
from skysounder.missions.plan import FlightPlan
from skysounder.missions.plan_file import PLAN_FILE, plan_json
from skysounder.recording import CollectionWriter
from skysounder.recording.bench_points import Point
from skysounder.recording.calibration import Calibration
from skysounder.recording.calibration_file import save_calibration
from skysounder.recording.room import require_room
from skysounder.simulation import flight_echoes
from skysounder.simulation.channel_file import read_channel
from skysounder.simulation.channel_flight import CHANNEL_COPY, PlayedFlight, played_flights
from skysounder.simulation.echoes import burst_starts, sounding_fields
from skysounder.simulation.flight_link import Sight
from skysounder.simulation.flight_logs import write_logs
from skysounder.simulation.flight_scenario import EXPERIMENTS, Scenario, SimulatedFlight, plan_flights
from skysounder.simulation.planned import planned_flights
from skysounder.simulation.rician import Fading, complex_normal
from skysounder.simulation.rough import Interference
from skysounder.simulation.route import plan_route
from skysounder.units import from_db
from skysounder.writing import write_atomically, write_json

__all__ = ["EXPERIMENTS", "TRUTH_FORMAT", "Scenario", "fly_channel", "fly_plan", "write_campaign"]

TRUTH_FORMAT = "skysounder-flight-truth/1"

_REFERENCE_DBFS = -20.0  # about what a facing VV antenna receives at 20 m
_QUIET_DBFS = -85.0
_OF_THE_PLAN = {
    "experiments": "--experiment",
    "transmitter": "--transmitter",
    "route": "--route",
    **dict.fromkeys(("hover_s", "route_s"), "--duration"),
}
_OF_THE_CHANNEL = {name: "--" + name.replace("_", "-") for name in ("k_db", "doppler_hz", "pattern", "rough")}
_CONTROL_HZ = 50  # how often level and K follow the geometry
_CHUNK_SAMPLES = 2**16
_RAISED_FLOOR_HZ = 2000.0  # either side of the tone, with as much power as the flat floor


def write_campaign(
    directory: str | Path, scenario: Scenario, *, progress: Callable[[float], None] | None = None
) -> Path:
    """Write a folder per flight, ``rig.yaml``, ``truth.json`` and the campaign file.

    Nothing is overwritten, and a run that fails removes what it wrote.

    Parameters
    ----------
    directory : path
        It is made if need be.
    scenario : Scenario
        What to fly.
    progress : callable, optional
        It gets steps that sum to 1.

    Returns
    -------
    Path
        The campaign file, ``campaign.yaml``.

    Raises
    ------
    InputError
        If one of those files or folders exists, or the disk has no room.
    """
    flights = [plan_route(scenario)] if scenario.route else list(plan_flights(scenario))
    return _write_flights(Path(directory), flights, None, progress)


def fly_plan(
    directory: str | Path,
    plan: str | Path,
    *,
    progress: Callable[[float], None] | None = None,
    **settings: Any,
) -> Path:
    """As `write_campaign`, for the missions of a plan, with the radios that its budget settled on.

    Parameters
    ----------
    directory, progress
        As for `write_campaign`.
    plan : path
        A folder that `plan` wrote, or a file in it.
    **settings
        Those of `Scenario` that do not say what is flown. The sample rate and the noise are the plan's unless
        they are given.

    Returns
    -------
    Path
        The campaign file, which names a copy of the plan.

    Raises
    ------
    InputError
        As `write_campaign`, or if the plan cannot be read or a setting does not apply to it.
    """
    planned = plan_beside(Path(plan))
    for name in sorted(settings.keys() & _OF_THE_PLAN.keys()):
        raise InputError(f"a plan says what is flown; leave out {_OF_THE_PLAN[name]}")
    if settings.get("rough") and not planned.hovers:
        raise InputError("rough flights are made of hovers; leave out --rough for a route")
    radio = planned.radio
    snr_db = np.clip(_REFERENCE_DBFS + radio.full_scale_dbm - radio.noise_dbm[0], -20, 200)
    rate_hz = settings.get("sample_rate_hz", radio.sample_rate_hz)
    own = {"sample_rate_hz": rate_hz, "snr_db": snr_db, "offset_hz": min(Scenario.offset_hz, rate_hz / 4)}
    own["doppler_hz"] = min(Scenario.doppler_hz, rate_hz / 12)  # further out, scatter would pass for noise
    flights = list(planned_flights(planned, Scenario(**own | settings)))
    return _write_flights(Path(directory), flights, planned, progress)


def fly_channel(
    directory: str | Path,
    channel: str | Path,
    *,
    log: str | os.PathLike[str] | None = None,
    other: Sequence[float] | str | os.PathLike[str] | None = None,
    plan: str | Path | None = None,
    duration_s: float | None = None,
    progress: Callable[[float], None] | None = None,
    **settings: Any,
) -> Path:
    """As `write_campaign`, through the channel that ``export --to channel`` wrote.

    Without a log, a plan, a route or experiments, a survey's channel flies the grid, a campaign's the hovers,
    and any other stands still. What is assumed, or lies outside the measured ranges, gives a caution.

    Parameters
    ----------
    directory, progress
        As for `write_campaign`.
    channel : path
        The channel file. A copy goes beside the campaign file.
    log : path or LogFile, optional
        The receiver's flight, in any format that ``read_log`` reads.
    other : sequence of float, path or LogFile, optional
        The transmitter: its latitude, longitude and height above the take-off point, or its own log. By
        default it stands at the log's first fix, 1 m up.
    plan : path, optional
        Fly its missions, as `fly_plan` does, but at the channel's carrier and levels.
    duration_s : float, optional
        How much of the log to play, or the length of the route or of each hover.
    **settings
        Those of `Scenario` that do not describe the channel. ``snr_db`` is that at the median loss.

    Returns
    -------
    Path
        The campaign file.

    Raises
    ------
    InputError
        As `write_campaign`, or if a file cannot be read or a setting does not apply.
    """
    model = read_channel(channel)
    for name in sorted(settings.keys() & _OF_THE_CHANNEL.keys()):
        raise InputError(f"the channel file gives the link; leave out {_OF_THE_CHANNEL[name]}")
    ours = sorted(settings.keys() & _OF_THE_PLAN.keys())
    if (log or plan) and (ours or (plan and (log or duration_s is not None))):
        flag = _OF_THE_PLAN[ours[0]] if ours else "--log" if log else "--duration"
        raise InputError(f"a {'plan' if plan else 'log'} says what is flown; leave out {flag}")
    if other is not None and not log:
        raise InputError("the transmitter's place needs a flight log; add --log")
    planned = plan_beside(Path(plan)) if plan else None
    flights = played_flights(model, log, other, planned, duration_s, settings)
    warn(*dict.fromkeys(caution for flight in flights for caution in flight.player.cautions()))
    return _write_flights(Path(directory), flights, planned, progress)


def _write_flights(
    directory: Path,
    flights: Sequence[SimulatedFlight],
    plan: FlightPlan | None,
    progress: Callable[[float], None] | None,
) -> Path:
    scenario, channels = flights[0].scenario, flights[0].channels
    campaign, truth, rig = (directory / name for name in ("campaign.yaml", "truth.json", "rig.yaml"))
    played = flights[0].model if isinstance(flights[0], PlayedFlight) else None
    datatype = "cf32_le" if played else _datatype(scenario, plan)
    files = [campaign, truth, rig, *[directory / PLAN_FILE] * bool(plan)]
    files += [directory / CHANNEL_COPY] * bool(played)
    folders = [directory / flight.name for flight in flights]
    for path in (*files, *folders):
        if path.exists() or path.is_symlink():
            raise InputError(f"{path}: exists, and recordings are never overwritten; give a new folder")
    directory.mkdir(parents=True, exist_ok=True)
    samples = sum(flight.samples for flight in flights)
    burst = scenario.sequence.samples if scenario.sequence else 0
    stored = round(samples * (burst / scenario.burst_interval_s / scenario.sample_rate_hz or 1))
    remedy = "shorten the flight" if scenario.route or plan or played else "shorten the hovers"
    require_room(directory, stored, channels, datatype, remedy)
    try:
        for flight, folder in zip(flights, folders, strict=True):
            folder.mkdir()
            with _writer(flight, folder, datatype) as writer:
                for count in _record(flight, folder, writer):
                    if progress is not None:
                        progress(count / samples)
        if played:
            shutil.copyfile(played.source, directory / CHANNEL_COPY)
        level = tuple(Point(flights[0].dbm_offset_db, channel=channel) for channel in range(channels))
        save_calibration(Calibration(level=level, simulated=True), rig)
        document = {"format": TRUTH_FORMAT, "simulated": True, "flights": [f.truth() for f in flights]}
        write_json(truth, document)
        if plan:
            write_atomically(directory / PLAN_FILE, plan_json(plan))
        write_atomically(campaign, _campaign_text(flights, plan))
    except BaseException:
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
        for path in files:
            path.unlink(missing_ok=True)
        raise
    return campaign


def _record(flight: SimulatedFlight, folder: Path, writer: CollectionWriter) -> Iterator[int]:
    """Write the logs, and then the samples, yielding how many have passed."""
    if isinstance(flight, PlayedFlight):
        flight.write_logs(folder)
        return flight.record(writer)
    write_logs(flight, folder)
    return (_record_bursts if flight.scenario.sequence else _record_tone)(flight, writer)


def _datatype(scenario: Scenario, plan: FlightPlan | None) -> str:
    """Rounding to 16 bits must not add to the noise that a plan expects."""
    return "cf32_le" if plan and _REFERENCE_DBFS - scenario.snr_db < _QUIET_DBFS else "ci16_le"


def _writer(flight: SimulatedFlight, folder: Path, datatype: str) -> CollectionWriter:
    scenario, sequence = flight.scenario, flight.scenario.sequence
    return CollectionWriter(
        folder,
        "capture",
        scenario.sample_rate_hz,
        flight.channels,
        frequency_hz=flight.airframe.frequency_hz,
        start_utc_ns=int(flight.utc_ns(flight.recorded_s[0] - scenario.clock_offset_s)),
        description=f"Simulated {flight.name} flight",
        simulated=True,
        fields=sounding_fields(sequence, scenario.burst_interval_s) if sequence else None,
        datatype=datatype,
    )


def _record_bursts(flight: SimulatedFlight, writer: CollectionWriter) -> Iterator[int]:
    """Write the bursts of a sequence, yielding the samples from each to the next."""
    scenario, rate_hz, rng = (
        flight.scenario,
        flight.scenario.sample_rate_hz,
        np.random.default_rng(flight.seed),
    )
    assert scenario.sequence
    starts = burst_starts(flight.samples, scenario.burst_interval_s, rate_hz, scenario.sequence.samples)
    time_s = flight.recorded_s[0] + np.array(starts) / rate_hz
    intended = Sight.of(flight.plan.intended(time_s))
    size, k_db = np.sqrt(from_db(flight.level_at_dbfs(time_s))), flight.k_db(intended)
    carrier = np.exp(2j * np.pi * scenario.offset_hz / rate_hz * np.arange(scenario.sequence.samples))
    noise_rms = math.sqrt(from_db(_REFERENCE_DBFS - scenario.snr_db)) * _noise_scale(flight)
    for index, start in enumerate(starts):
        samples = flight_echoes.burst(intended.distance_m[index], k_db[:, index], scenario.sequence, rng)
        samples = samples * size[:, index, None] * carrier
        writer.start_capture(start)
        samples = samples + noise_rms * complex_normal(rng, samples.size).reshape(samples.shape)
        writer.write(samples[: flight.channels])
        yield min(starts.step, flight.samples - start)


def _record_tone(flight: SimulatedFlight, writer: CollectionWriter) -> Iterator[int]:
    """Write the tone, yielding the length of each chunk."""
    scenario, rate_hz = flight.scenario, flight.scenario.sample_rate_hz
    step = round(rate_hz / _CONTROL_HZ)
    ramp = np.arange(step, dtype=np.float32) / step
    chunk = step * (_CHUNK_SAMPLES // step)
    carrier = np.exp(2j * np.pi * scenario.offset_hz / rate_hz * np.arange(chunk)).astype(np.complex64)
    seeds, trouble = flight.seed.spawn(5), flight.trouble
    fadings = [Fading(rate_hz, scenario.doppler_hz, seed) for seed in seeds[:2]]
    noise = np.random.default_rng(seeds[2])
    noise_rms = math.sqrt(
        from_db(_REFERENCE_DBFS - scenario.snr_db + (trouble.noise_db if trouble else 0)) / 2
    )
    is_raised = trouble is not None and "raised_floor" in trouble.of_flight
    floors = [Fading(rate_hz, _RAISED_FLOOR_HZ, seed) for seed in seeds[3:] if is_raised]
    start_s, interference = flight.recorded_s[0], None
    if trouble:
        spans = np.rint(
            (flight.plan.time_s[np.add.outer(flight.plan.hover_keys, [0, 1])] - start_s) * rate_hz
        )
        level_dbfs = flight.level_dbfs(flight.hover_sight()).max(axis=0)
        interference = Interference(trouble, spans.astype(int), level_dbfs, rate_hz)
    for first in range(0, flight.samples, chunk):
        time_s = start_s + np.arange(first, first + chunk + 1, step) / rate_hz
        weights = _weights(flight, time_s)
        steady, shared, own = (weights[..., :-1, None] + np.diff(weights)[..., None] * ramp).reshape(
            3, 2, chunk
        )
        samples = steady + shared * fadings[0].take(chunk)
        samples[1] += own[1] * fadings[1].take(chunk)
        tone = carrier * np.complex64(np.exp(2j * np.pi * scenario.offset_hz / rate_hz * first))
        if (turns := flight.delay_turns(time_s)) is not None:
            tone *= np.exp(-2j * np.pi * (turns[:-1, None] + np.diff(turns)[:, None] * ramp).ravel())
        samples *= tone
        if interference:
            interference.apply(samples, first)
        for channel, floor in enumerate(floors):
            samples[channel] += math.sqrt(2) * noise_rms * floor.take(chunk) * tone
        white = noise.standard_normal((2, 2 * chunk), dtype=np.float32).view(np.complex64)
        samples += noise_rms * white * _noise_scale(flight)
        samples = samples[: flight.channels, : flight.samples - first]
        writer.write(samples)
        yield samples.shape[1]


def _noise_scale(flight: SimulatedFlight) -> np.ndarray:
    return np.sqrt(from_db(np.resize(flight.rig.more_noise_db, (2, 1)))).astype(np.float32)


def _weights(flight: SimulatedFlight, time_s: np.ndarray) -> np.ndarray:
    """Each channel's amplitude of the steady ray, of channel 0's scatter, and of its own; (3, 2, times)."""
    intended = Sight.of(flight.plan.intended(time_s))
    power, k = from_db(flight.level_at_dbfs(time_s)), from_db(flight.k_db(intended))
    diffuse = np.sqrt(power / (k + 1))
    shared = np.stack([np.ones(len(time_s)), flight.scatter_correlation(intended)])
    return np.array([diffuse * np.sqrt(k), diffuse * shared, diffuse * np.sqrt(1 - shared**2)], np.float32)


def _campaign_text(flights: Sequence[SimulatedFlight], plan: FlightPlan | None) -> str:
    scenario, rig = flights[0].scenario, flights[0].rig
    power = {"power_dbm": rig.power_dbm}
    entries = []
    for index, flight in enumerate(flights):
        entry: dict[str, Any] = {
            "name": flight.name,
            "recording": f"{flight.name}/capture.sigmf-collection",
            "log": f"{flight.name}/log.csv",
            "antennas": list(flight.airframe.antennas[: flight.channels]),
            "clock_offset_s": "auto" if scenario.clock_offset_s else 0,
        }
        if plan and (experiment := plan.missions[index].experiment):
            entry["experiment"] = experiment
        if flight.trouble and "heading_is_course" in flight.trouble.of_flight:
            entry["heading_log"] = f"{flight.name}/autopilot.csv"
        if flight.plan.transmitter_flies:
            entry["transmitter"] = {"log": f"{flight.name}/transmitter.csv", **power}
        entries.append(entry)
    document: dict[str, Any] = {
        "format": "skysounder-campaign/1",
        "name": "Simulated route" if scenario.route else "Simulated campaign",
        "calibration": "rig.yaml",
    }
    if plan:
        document |= {"name": f"Simulated {plan.shape}", "plan": PLAN_FILE}
        if 0 < plan.hover_s < HoverRule().min_duration_s:
            document["hover"] = {"min_duration_s": plan.hover_s}
    if rig.takeoff_height_m:
        document["takeoff_height_m"] = rig.takeoff_height_m
    if not all(flight.plan.transmitter_flies for flight in flights):
        place = {"latitude": rig.latitude, "longitude": rig.longitude, "height_m": rig.height_m}
        document["transmitter"] = place | power
    text = yaml.safe_dump(
        {**document, "flights": entries}, sort_keys=False, default_flow_style=None, width=200
    )
    return "# Simulated: nothing here was measured. The true values are in truth.json.\n" + text
