"""The pair in force, and its measured loss and rate beside the model's."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skysounder.beams import Selection, Sweep
from skysounder.beams.forecast import Forecast, rate_mbps
from skysounder.control.backends import Reading
from skysounder.models.hover_loss import HoverLink


@dataclass
class Decision:
    """``noise_dbm`` turns the sweep's power into SNR."""

    sweep: Sweep
    choice: Selection
    noise_dbm: float

    def __post_init__(self) -> None:
        self.forecast = Forecast.of(self.choice.link, self.choice.pair)
        self._eirp_dbm = None
        if self.sweep.has_power and self.sweep.path_loss_db is not None:
            sums = self.sweep.power_dbm + self.sweep.path_loss_db
            self._eirp_dbm = float(np.nanmedian(sums)) if not np.isnan(sums).all() else None

    def follow(self, link: HoverLink) -> None:
        """Predict anew with the latest hover statistics, keeping the offsets that the sweep showed."""
        fitted = self.choice.link
        self.forecast = Forecast.of(
            replace(fitted, tx=replace(fitted.tx, hover=link.tx.hover)), self.choice.pair
        )

    def hover_loss_db(self, reading: Reading) -> float | None:
        """How far a reading is below the sweep's aligned peak. It needs no absolute calibration."""
        if self.sweep.has_power:
            return None if reading.power_dbm is None else self.choice.fit.peak_db - reading.power_dbm
        return None if reading.path_loss_db is None else self.choice.fit.peak_db + reading.path_loss_db

    def fields(self, reading: Reading) -> dict[str, Any]:
        """Measured beside predicted. Without an EIRP the predicted rate starts from the sweep's own peak."""
        aligned_dbm = self.choice.fit.peak_db if self.sweep.has_power else None
        if self._eirp_dbm is not None:
            aligned_dbm = self._eirp_dbm - self.forecast.fixed_db
        power_dbm = reading.power_dbm
        return {
            "sweep_id": self.sweep.sweep_id,
            "tx_beam": self.choice.tx_beam,
            "rx_beam": self.choice.rx_beam,
            "measured_power_dbm": power_dbm,
            "measured_loss_db": reading.path_loss_db,
            "measured_rate_mbps": None if power_dbm is None else rate_mbps(power_dbm - self.noise_dbm),
            **self.forecast.fields(None if aligned_dbm is None else aligned_dbm - self.noise_dbm),
            "simulated": self.sweep.simulated,
        }
