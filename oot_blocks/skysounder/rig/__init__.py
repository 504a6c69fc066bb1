"""Judge the rig from a few seconds of samples: bench calibration, and the checks before take-off.

Works on recordings without GNU Radio, and needs nothing that the radio lacks.
"""

from skysounder.rig.bench import (
    add_points,
    measure_imbalance,
    measure_k_ceiling,
    measure_level,
    measure_noise,
    measure_transmitter,
    transmitter_point,
)
from skysounder.rig.calibrating import Bench
from skysounder.rig.go_no_go import Preflight, run_preflight
from skysounder.rig.host_checks import check_battery, check_disk
from skysounder.rig.observation import Observation, observe
from skysounder.rig.preflight import Limits, check_calibration, check_receiver
from skysounder.rig.verdicts import Check, is_go

__all__ = [
    "Bench",
    "Check",
    "Limits",
    "Observation",
    "Preflight",
    "add_points",
    "check_battery",
    "check_calibration",
    "check_disk",
    "check_receiver",
    "is_go",
    "measure_imbalance",
    "measure_k_ceiling",
    "measure_level",
    "measure_noise",
    "measure_transmitter",
    "observe",
    "run_preflight",
    "transmitter_point",
]
