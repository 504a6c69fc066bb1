"""The whole check before take-off."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skysounder.cautions import Caution, collecting
from skysounder.dsp import SequenceSettings, Settings
from skysounder.errors import DeviceError
from skysounder.hardware.models import E312, find_model
from skysounder.radio import ReceiverSettings
from skysounder.radio.sequences import sequence_settings
from skysounder.recording import Calibration, Recording, stored_calibration
from skysounder.recording.calibration_file import as_calibration
from skysounder.recording.reader import as_recording
from skysounder.rig.host_checks import check_battery, check_disk
from skysounder.rig.observation import Observation, observe
from skysounder.rig.preflight import Limits, check_calibration, check_coverage, check_receiver
from skysounder.rig.sequence_checks import check_sequence, observe_sequence
from skysounder.rig.verdicts import Check, is_go
from skysounder.writing import plain

FORMAT = "skysounder-preflight/1"
FLIGHT_S = 1200.0


@dataclass(frozen=True, kw_only=True)
class Preflight:
    """What `run_preflight` found.

    Attributes
    ----------
    source : str
        The radio or the recording that was judged.
    simulated : bool
        Whether its samples were.
    go : bool
        Whether to fly.
    checks : list of Check
        Every check, passed or not.
    cautions : list of Caution
        The checks that were not passed, and what `analyze` would say of the samples.
    """

    source: str
    simulated: bool
    go: bool
    checks: list[Check]
    cautions: list[Caution]

    def document(self) -> dict[str, Any]:
        """What ``preflight --json`` prints, in JSON's own types."""
        return plain({"format": FORMAT, "verdict": "GO" if self.go else "NO-GO", **vars(self)})


def run_preflight(
    source: Recording | str | os.PathLike[str] | ReceiverSettings,
    *,
    calibration: Calibration | str | os.PathLike[str] | None = None,
    settings: Settings | SequenceSettings | None = None,
    limits: Limits | None = None,
    duration_s: float | None = None,
    out: str | os.PathLike[str] | None = None,
    flight_s: float = FLIGHT_S,
    strict: bool = False,
) -> Preflight:
    """Listen, then judge the receiver, the disk, the battery and the calibration.

    If the source or the settings name a sequence, its correlation peak and dynamic range are judged.

    Parameters
    ----------
    source : Recording, path or ReceiverSettings
        A recording, or the radio to open. One that cannot be opened is a failed check, not an error.
    calibration : Calibration or path, optional
        By default the one stored with a recording, if any.
    settings : Settings or SequenceSettings, optional
        The estimators' settings.
    limits : Limits, optional
        The least SNR and headroom.
    duration_s : float, optional
        How long to listen: by default 4 s on a radio, and the whole of a recording.
    out : path, optional
        The folder that the capture will get. By default only the current folder's disk is judged.
    flight_s : float
        The seconds of recording that the disk must hold.
    strict : bool
        Whether a warning also means NO-GO.

    Returns
    -------
    Preflight

    Raises
    ------
    InputError
        If a setting is out of range, or a file cannot be used.
    """
    source = source if isinstance(source, ReceiverSettings) else as_recording(source)
    settings, calibration = settings or Settings(), as_calibration(calibration)
    folder = None if out is None else Path(out)
    if calibration is None and isinstance(source, Recording):
        calibration = stored_calibration(source)
    sequence, recorded_hz = sequence_settings(source, settings), source.sample_rate_hz
    # Only the open radio shows whether a sequence is streamed, and so what it writes.
    disk = check_disk(folder, 1.0 if sequence else recorded_hz, source.channels, flight_s)
    seen: Observation[Any]
    try:
        with collecting(with_workers=True) as cautions:
            if sequence is not None:
                seen = observe_sequence(source, sequence, duration_s, folder or Path.cwd(), flight_s)
                recorded_hz = seen.summary.recorded_hz
            else:
                assert isinstance(settings, Settings)
                seen = observe(source, duration_s=duration_s, settings=settings)
    except DeviceError as error:
        name, simulated, checks = "radio", False, [Check.of_fault("radio", error)]
        checks += [disk] * (sequence is None or disk.status == "no_go")
        checks += _battery(source.device_args if isinstance(source, ReceiverSettings) else None)
    else:
        name, simulated, cautions = seen.name, seen.simulated, list(seen.cautions)
        if sequence or seen.setup.channels != source.channels:  # it may have fewer than its family's default
            disk = check_disk(folder, recorded_hz, seen.setup.channels, flight_s)
        host = [disk, *_battery(seen.device_args)]
        if sequence is None:
            checks = [*check_receiver(seen, limits=limits), *host]
            checks += check_calibration(seen, calibration, pair=settings.pair)
        else:
            checks = [*check_sequence(seen, sequence, limits or Limits()), *host]
            checks.append(check_coverage(seen, calibration, settings.pair))
    cautions = [*(_caution(check) for check in checks if check.status in ("no_go", "warn")), *cautions]
    go = is_go(checks, strict=strict)
    return Preflight(source=name, simulated=simulated, go=go, checks=checks, cautions=cautions)


def _battery(device_args: str | None) -> list[Check]:
    """Only an E312 has one."""
    return [check_battery()] if device_args is None or find_model(device_args) is E312 else []


def _caution(check: Check) -> Caution:
    text, remedy = f"{check.name}: {check.detail}", check.remedy or "check it before you fly"
    if check.status == "no_go":
        return Caution("check_failed", text, remedy, channel=check.channel)
    return Caution("check_warns", text, remedy, channel=check.channel)
