"""What the loss model expects of a fixed pair, under the names that the bridge uses."""

from dataclasses import dataclass

import numpy as np

from skysounder.models.hover_loss import BeamPair, HoverLink, mean_loss
from skysounder.models.rates import mcs_for_snr, phy_rate_mbps

RANGE_QUANTILES = (0.05, 0.95)
_POINTS = 4096


def rate_mbps(snr_db: float | np.ndarray) -> float:
    """The 802.11ad PHY rate at this SNR, or its mean over several."""
    return float(np.mean(phy_rate_mbps(mcs_for_snr(snr_db))))


@dataclass(frozen=True)
class Forecast:
    """``fixed_db`` is free space plus the airframes, and ``hover_db`` the mean that motion and beams add."""

    fixed_db: float
    airframe_db: float
    hover_db: float
    low_hover_db: float
    high_hover_db: float
    hover_samples_db: np.ndarray

    @classmethod
    def of(cls, link: HoverLink, pair: BeamPair) -> "Forecast":
        from skysounder.models.hover_distribution import loss_distribution  # SciPy, which the radio lacks

        spread = loss_distribution(link, pair, points=_POINTS)
        low_db, high_db = map(float, spread.quantile_db(RANGE_QUANTILES))
        mean_db = mean_loss(link, pair).hover_db
        return cls(spread.fixed_db, link.airframe_db, mean_db, low_db, high_db, spread.hover_loss_db)

    def fields(self, aligned_snr_db: float | None) -> dict[str, float | None]:
        """Mean total loss, its range, and the mean rate given the SNR of the aligned link at rest."""
        return {
            "predicted_loss_db": self.fixed_db + self.hover_db,
            "predicted_low_loss_db": self.fixed_db + self.low_hover_db,
            "predicted_high_loss_db": self.fixed_db + self.high_hover_db,
            "predicted_rate_mbps": (
                None if aligned_snr_db is None else rate_mbps(aligned_snr_db - self.hover_samples_db)
            ),
            "airframe_loss_db": self.airframe_db,
        }
