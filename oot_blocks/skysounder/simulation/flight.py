"""A day of flying with known truth: recordings, flight logs and the campaign file that joins them."""

import math
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from skysounder.errors import InputError
from skysounder.models import elevation_published as published
from skysounder.recording import CollectionWriter
from skysounder.recording.bench_points import Point
from skysounder.recording.calibration import Calibration
from skysounder.recording.calibration_file import save_calibration
from skysounder.recording.room import require_room
from skysounder.simulation.flight_link import ANTENNAS, Sight
from skysounder.simulation.flight_logs import SITE, write_logs
from skysounder.simulation.flight_plan import TRIPOD_M
from skysounder.simulation.flight_scenario import EXPERIMENTS, Scenario, SimulatedFlight, plan_flights
from skysounder.simulation.rician import Fading
from skysounder.simulation.rough import Interference
from skysounder.units import from_db
from skysounder.writing import write_atomically, write_json

__all__ = ["EXPERIMENTS", "TRUTH_FORMAT", "Scenario", "write_campaign"]

TRUTH_FORMAT = "skysounder-flight-truth/1"

_REFERENCE_DBFS = -20.0  # about what a facing VV antenna receives at 20 m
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
    directory, flights = Path(directory), list(plan_flights(scenario))
    campaign, truth, rig = (directory / name for name in ("campaign.yaml", "truth.json", "rig.yaml"))
    folders = [directory / flight.name for flight in flights]
    for path in (campaign, truth, rig, *folders):
        if path.exists() or path.is_symlink():
            raise InputError(f"{path}: exists, and recordings are never overwritten; give a new folder")
    directory.mkdir(parents=True, exist_ok=True)
    samples = sum(flight.samples for flight in flights)
    require_room(directory, samples, 2, "ci16_le", "shorten the hovers")
    try:
        for flight, folder in zip(flights, folders, strict=True):
            folder.mkdir()
            write_logs(flight, folder)
            for count in _record(flight, folder):
                if progress is not None:
                    progress(count / samples)
        level = tuple(Point(scenario.dbm_offset_db, channel=channel) for channel in (0, 1))
        save_calibration(Calibration(level=level, simulated=True), rig)
        document = {"format": TRUTH_FORMAT, "simulated": True, "flights": [f.truth() for f in flights]}
        write_json(truth, document)
        write_atomically(campaign, _campaign_text(scenario, flights))
    except BaseException:
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
        for path in (campaign, truth, rig):
            path.unlink(missing_ok=True)
        raise
    return campaign


def _record(flight: SimulatedFlight, folder: Path) -> Iterator[int]:
    """Write the recording, yielding the length of each chunk."""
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
    with CollectionWriter(
        folder,
        "capture",
        rate_hz,
        2,
        frequency_hz=published.FREQUENCY_HZ,
        start_utc_ns=int(flight.utc_ns(start_s - scenario.clock_offset_s)),
        description=f"Simulated {flight.name} flight",
        simulated=True,
        datatype="ci16_le",
    ) as writer:
        for first in range(0, flight.samples, chunk):
            weights = _weights(flight, start_s + np.arange(first, first + chunk + 1, step) / rate_hz)
            steady, shared, own = (weights[..., :-1, None] + np.diff(weights)[..., None] * ramp).reshape(
                3, 2, chunk
            )
            samples = steady + shared * fadings[0].take(chunk)
            samples[1] += own[1] * fadings[1].take(chunk)
            tone = carrier * np.complex64(np.exp(2j * np.pi * scenario.offset_hz / rate_hz * first))
            samples *= tone
            if interference:
                interference.apply(samples, first)
            for channel, floor in enumerate(floors):
                samples[channel] += math.sqrt(2) * noise_rms * floor.take(chunk) * tone
            samples += noise_rms * noise.standard_normal((2, 2 * chunk), dtype=np.float32).view(np.complex64)
            samples = samples[:, : flight.samples - first]
            writer.write(samples)
            yield samples.shape[1]


def _weights(flight: SimulatedFlight, time_s: np.ndarray) -> np.ndarray:
    """Each channel's amplitude of the steady ray, of channel 0's scatter, and of its own; (3, 2, times)."""
    intended = Sight.of(flight.plan.intended(time_s))
    power, k = from_db(flight.level_dbfs(flight.sight(time_s))), from_db(flight.k_db(intended))
    diffuse = np.sqrt(power / (k + 1))
    shared = np.stack([np.ones(len(time_s)), flight.airframe.scatter_correlation(intended)])
    return np.array([diffuse * np.sqrt(k), diffuse * shared, diffuse * np.sqrt(1 - shared**2)], np.float32)


def _campaign_text(scenario: Scenario, flights: list[SimulatedFlight]) -> str:
    power = {"power_dbm": published.POWER_DBM}
    entries = []
    for flight in flights:
        entry: dict[str, Any] = {
            "name": flight.name,
            "recording": f"{flight.name}/capture.sigmf-collection",
            "log": f"{flight.name}/log.csv",
            "antennas": list(ANTENNAS[flight.name]),
            "clock_offset_s": "auto" if scenario.clock_offset_s else 0,
        }
        if flight.trouble and "heading_is_course" in flight.trouble.of_flight:
            entry["heading_log"] = f"{flight.name}/autopilot.csv"
        if flight.plan.transmitter_flies:
            entry["transmitter"] = {"log": f"{flight.name}/transmitter.csv", **power}
        entries.append(entry)
    document: dict[str, Any] = {
        "format": "skysounder-campaign/1",
        "name": "Simulated campaign",
        "calibration": "rig.yaml",
    }
    if not all(flight.plan.transmitter_flies for flight in flights):
        document["transmitter"] = {**SITE, "height_m": TRIPOD_M, **power}
    text = yaml.safe_dump(
        {**document, "flights": entries}, sort_keys=False, default_flow_style=None, width=200
    )
    return "# Simulated: nothing here was measured. The true values are in truth.json.\n" + text
