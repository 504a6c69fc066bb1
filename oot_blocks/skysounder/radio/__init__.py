"""Radios: settings, capture, transmission and checks. None of it has been tried on hardware.

Importing this package needs no GNU Radio. The functions that do, import it when they are called.
"""

from skysounder.hardware.device import RadioFacts
from skysounder.hardware.driver import has_e31x_driver, uhd_version
from skysounder.hardware.plan import TONE_AMPLITUDE
from skysounder.hardware.probing import Probe, probe
from skysounder.hardware.sensors import Battery, read_battery
from skysounder.hardware.settings import ReceiverSettings, TransmitterSettings
from skysounder.hardware.settings_file import RadioConfig, load_radio_config
from skysounder.radio.capturing import BridgeSettings, capture
from skysounder.radio.outcome import CaptureResult, CaptureStatus, FrontEndFacts, SoundingFacts
from skysounder.radio.run_control import Control
from skysounder.radio.sequences import with_sequence
from skysounder.radio.transmitting import TransmitResult, TransmitStatus, transmit

__all__ = [
    "TONE_AMPLITUDE",
    "Battery",
    "BridgeSettings",
    "CaptureResult",
    "CaptureStatus",
    "Control",
    "FrontEndFacts",
    "Probe",
    "RadioConfig",
    "RadioFacts",
    "ReceiverSettings",
    "SoundingFacts",
    "TransmitResult",
    "TransmitStatus",
    "TransmitterSettings",
    "capture",
    "has_e31x_driver",
    "load_radio_config",
    "probe",
    "read_battery",
    "transmit",
    "uhd_version",
    "with_sequence",
]
