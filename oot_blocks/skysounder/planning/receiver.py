"""A receiver's full scale and noise at any gain: from its calibration, or else a rough figure for a USRP."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skysounder.recording.bench_points import Point, Setup, look_up, matching
from skysounder.recording.calibration import Calibration
from skysounder.units import from_db, to_db

GAINS_DB = range(77)  # an E312's or a B2xx's
DEFAULT_GAIN_DB = 30.0
# Assumed, not measured. At a low gain the converter's floor outweighs the noise figure.
NOMINAL_FULL_SCALE_DBM = -10.0  # at a gain of 0
_CONVERTER_DBFS_HZ = -125.0
_THERMAL_DBM_HZ = -174.0


@dataclass(frozen=True, kw_only=True)
class Sensitivity:
    """Each channel at one gain, in dBm at an isotropic antenna. ``doubts`` is what the calibration lacks."""

    gain_db: float
    full_scale_dbm: np.ndarray
    noise_dbm: np.ndarray
    k_ceiling_db: np.ndarray
    level_measured: bool
    noise_measured: bool
    doubts: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class PlannedReceiver:
    """``setup`` has no gains. A calibration that states none is taken to be for ``usual_gain_db``."""

    calibration: Calibration
    setup: Setup
    noise_figure_db: float
    usual_gain_db: float

    @property
    def _rate_hz(self) -> float:
        assert self.setup.sample_rate_hz
        return self.setup.sample_rate_hz

    def _table(self, points: Sequence[Point]) -> tuple[Point, ...]:
        return tuple(p if p.gain_db is not None else replace(p, gain_db=self.usual_gain_db) for p in points)

    @property
    def measured_gains_db(self) -> list[float]:
        """Those of the level step, or else of the noise step."""
        tables = (self.calibration.level, self.calibration.noise)
        own = [matching(self._table(t), self.setup.serial, self.setup.frequency_hz)[0] for t in tables]
        return sorted({point.gain_db or 0.0 for point in own[0] or own[1]})

    def at(self, gain_db: float) -> Sensitivity:
        setup = replace(self.setup, gains_db=[gain_db] * self.setup.channels)
        calibration = replace(self.calibration, level=self._table(self.calibration.level), nominal=False)
        correction = calibration.correction(setup)
        full_scale_dbm = np.array(
            correction.dbm_offset_db or [NOMINAL_FULL_SCALE_DBM - gain_db] * setup.channels
        )
        floors = [self._floor_dbfs_hz(setup, index) for index in range(setup.channels)]
        thermal_dbfs_hz = _THERMAL_DBM_HZ + self.noise_figure_db - full_scale_dbm
        assumed_dbfs_hz = to_db(from_db(thermal_dbfs_hz) + from_db(_CONVERTER_DBFS_HZ))
        measured_dbfs_hz = np.array([floor for floor, _ in floors])
        floor_dbfs_hz = np.where(np.isnan(measured_dbfs_hz), assumed_dbfs_hz, measured_dbfs_hz)
        of_level = [d for i in range(setup.channels) for d in calibration.connector_offset(setup, i).doubts]
        return Sensitivity(
            gain_db=gain_db,
            full_scale_dbm=full_scale_dbm,
            noise_dbm=floor_dbfs_hz + to_db(self._rate_hz) + full_scale_dbm,
            k_ceiling_db=np.array([math.inf if k is None else k for k in calibration.k_ceiling_db(setup)]),
            level_measured=correction.dbm_offset_db is not None,
            noise_measured=not np.isnan(measured_dbfs_hz).any(),
            doubts=tuple(dict.fromkeys([*of_level, *(doubt for _, doubts in floors for doubt in doubts)])),
        )

    def _floor_dbfs_hz(self, setup: Setup, index: int) -> tuple[float, tuple[str, ...]]:
        """Beyond the measured gains it is taken at its worst: rising with the gain, but never falling."""
        points = [
            replace(point, value_db=point.value_db - float(to_db(point.sample_rate_hz or self._rate_hz)))
            for point in self._table(self.calibration.noise)
        ]
        level, rising = (look_up(points, setup, index, slope) for slope in (0.0, 1.0))
        if level.value_db is None or rising.value_db is None:
            return math.nan, level.doubts
        return max(level.value_db, rising.value_db), level.doubts
