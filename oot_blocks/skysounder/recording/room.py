"""How much recording a disk still has room for."""

import os
import shutil
from pathlib import Path

from skysounder.errors import InputError
from skysounder.recording.datatypes import WRITTEN_SAMPLE_BYTES

# A hundredth more for the tables and the metadata.
_OVERHEAD = 1.01


def nearest_existing(folder: Path) -> Path:
    """``folder``, or the one above it in which it would be made."""
    target = Path(os.path.realpath(folder))
    return next(path for path in (target, *target.parents) if os.path.exists(path))


def free_bytes(folder: Path) -> int:
    """The free space where ``folder`` is, or will be."""
    return shutil.disk_usage(nearest_existing(folder)).free


def recording_bytes(samples: float, channels: int, datatype: str = "cf32_le") -> int:
    """The size of a recording with so many samples of each channel."""
    return round(samples * _OVERHEAD * channels * WRITTEN_SAMPLE_BYTES.get(datatype, 1))


def room_samples(folder: Path, channels: int, datatype: str = "cf32_le") -> float:
    """How many samples of each channel fit there."""
    return free_bytes(folder) / (_OVERHEAD * channels * WRITTEN_SAMPLE_BYTES.get(datatype, 1))


def require_room(folder: Path, samples: int, channels: int, datatype: str, remedy: str) -> None:
    """Refuse a recording that would fill the disk."""
    if samples > room_samples(folder, channels, datatype):
        size_gb = samples * channels * WRITTEN_SAMPLE_BYTES.get(datatype, 1) / 1e9
        raise InputError(f"{folder}: has no room for {size_gb:.3g} GB", remedy=remedy)
