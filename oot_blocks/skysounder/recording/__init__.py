"""Recordings in, SigMF out, and calibration files. Needs NumPy and PyYAML alone, so it runs on the radio."""

from skysounder.recording.bench_points import Point, Setup
from skysounder.recording.calibration import Calibration, Correction, Feed
from skysounder.recording.calibration_file import load_calibration, save_calibration, stored_calibration
from skysounder.recording.model import Annotation, Narrowing, Segment, WriteError
from skysounder.recording.opened import Recording
from skysounder.recording.reader import open_recording
from skysounder.recording.repairing import Repair, repair
from skysounder.recording.writer import CollectionWriter

__all__ = [
    "Annotation",
    "Calibration",
    "CollectionWriter",
    "Correction",
    "Feed",
    "Narrowing",
    "Point",
    "Recording",
    "Repair",
    "Segment",
    "Setup",
    "WriteError",
    "load_calibration",
    "open_recording",
    "repair",
    "save_calibration",
    "stored_calibration",
]
