"""What the receiver will get at each point of a plan, and what can be measured from that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from skysounder.campaign.measure import GUARD_S
from skysounder.checks import listed, within
from skysounder.dsp.denoising import DB_PER_NEPER, NOISE_ERROR, WIDENING, Split
from skysounder.dsp.trend import STUDENT_T
from skysounder.errors import InputError
from skysounder.hardware.levels import CLIP_LEVEL
from skysounder.models import elevation_published as published
from skysounder.models.elevation import MAX_FIT_ELEVATION_DEG, gain_product
from skysounder.planning.receiver import GAINS_DB, PlannedReceiver, Sensitivity
from skysounder.recording.calibration import Calibration
from skysounder.rig.preflight import HEADROOM_MARGIN_DB, Limits
from skysounder.units import free_space_loss_db, from_db, to_db

# With less `preflight` warns. It leaves room for the 6 dB that a reflection from the ground can add.
HEADROOM_DB = Limits().min_headroom_db + HEADROOM_MARGIN_DB
NULL_DB = -20.0  # scatter is taken to fill an antenna's null up to here
_BODY_ENDS_DEG = 88.0  # straight overhead a turn changes nothing
_PEAK_SIGMAS = math.sqrt(math.log(1e6))  # scatter passes this many times its rms in one sample of a million


@dataclass(frozen=True, kw_only=True)
class BudgetSettings:
    """The radios, and the fading that is expected. The transmitter sends a tone from a vertical dipole.

    Attributes
    ----------
    antennas : sequence of str
        One or two of ``V`` (up), ``H`` (horizontal, along the nose) and ``D`` (down).
    frequency_hz : float
        From 1e6 to 1e12.
    power_dbm : float, optional
        The transmitter's EIRP, from -100 to 100. By default 6.2 is assumed, with a caution.
    tx_gain_db : float, optional
        In its place: the transmitter's gain, which the calibration turns into a power.
    calibration : Calibration or path, optional
        It gives the receiver's full scale, noise and highest K. What it lacks is assumed, with a caution.
    serial : str, optional
        The receiver's, where the calibration holds several.
    gain_db : float, optional
        The receiver's, from 0 to 100. By default the budget chooses one.
    noise_figure_db : float
        Where the noise was not calibrated; from 0 to 60.
    sample_rate_hz : float
        The recording's, from 1000 to 1e6. The SNR is over this band.
    k_db : float, optional
        The K to expect, from -10 to 60. By default the published one for each elevation.
    doppler_hz : float
        The half-width of the scatter's flat spectrum, from 0.1 to 400.
    k_interval_db : float
        The whole width that K's 95 % interval should have, from 0.1 to 20.

    Raises
    ------
    InputError
        If a value is out of range, or both a power and a transmit gain are given.
    """

    antennas: Sequence[str] = ("V", "H")
    frequency_hz: float = published.FREQUENCY_HZ
    power_dbm: float | None = None
    tx_gain_db: float | None = None
    calibration: Calibration | str | Path | None = None
    serial: str | None = None
    gain_db: float | None = None
    noise_figure_db: float = 8.0
    sample_rate_hz: float = 32_000.0
    k_db: float | None = None
    doppler_hz: float = 20.0
    k_interval_db: float = 2.0

    def __post_init__(self) -> None:
        letters = tuple(c for text in listed(self.antennas) for c in str(text).upper() if c not in " ,")
        if len(letters) not in (1, 2) or not set(letters) <= set("VHD"):
            raise InputError(f"the antennas are {' '.join(letters):.40}; give one or two of V, H and D")
        object.__setattr__(self, "antennas", letters)
        for name, value, *ends in (
            ("the frequency", self.frequency_hz, 1e6, 1e12, "Hz"),
            ("the power", self.power_dbm, -100, 100, "dBm"),
            ("the transmitter's gain", self.tx_gain_db, 0, 100, "dB"),
            ("the gain", self.gain_db, 0, 100, "dB"),
            ("the noise figure", self.noise_figure_db, 0, 60, "dB"),
            ("the sample rate", self.sample_rate_hz, 1000, 1e6, "Hz"),
            ("K", self.k_db, -10, 60, "dB"),
            ("the Doppler width", self.doppler_hz, 0.1, 400, "Hz"),
            ("K's interval", self.k_interval_db, 0.1, 20, "dB"),
        ):
            if value is not None:
                within(name, value, *ends)  # type: ignore[arg-type]
        if self.power_dbm is not None and self.tx_gain_db is not None:
            raise InputError("both a power and a transmit gain are given; give one of them")


@dataclass(frozen=True, kw_only=True)
class Expected:
    """The channel at each point, as (channels, points). ``in_null`` marks where the level is only a guess."""

    loss_db: np.ndarray
    k_db: np.ndarray
    in_null: np.ndarray

    @classmethod
    def at(cls, enu_m: np.ndarray, relative_heading_deg: np.ndarray, settings: BudgetSettings) -> "Expected":
        """Free space between dipoles, with the published loss and K of a Matrice 100."""
        range_m = np.linalg.norm(enu_m, axis=1)
        theta_deg = np.degrees(np.arctan2(np.abs(enu_m[:, 2]), np.hypot(*enu_m[:, :2].T)))
        turned = (1 - np.cos(np.radians(relative_heading_deg))) / 2
        turned *= np.interp(theta_deg, (MAX_FIT_ELEVATION_DEG, _BODY_ENDS_DEG), (1, 0))
        gains, bodies_db, ks_db = [], [], []
        for channel, antenna in enumerate(settings.antennas):
            gains.append(gain_product(f"V{antenna}", theta_deg, phi_deg=90 - relative_heading_deg))
            line = published.rotational_loss_of("".join(settings.antennas), channel)
            bodies_db.append((line.slope_db_per_deg * theta_deg + line.intercept_db) * turned)
            by_elevation = published.K_DB["ground", "VH" if antenna == "H" else "VV"]
            ks_db.append(np.interp(theta_deg, published.ELEVATIONS_DEG, by_elevation))
        gain_db = to_db(np.maximum(gains, from_db(NULL_DB)))
        return cls(
            loss_db=free_space_loss_db(range_m, settings.frequency_hz) - gain_db + np.array(bodies_db),
            k_db=np.array(ks_db) if settings.k_db is None else np.full_like(gain_db, settings.k_db),
            in_null=np.less(gains, from_db(NULL_DB)),
        )

    def peak_db(self) -> np.ndarray:
        """The highest that the fading reaches, relative to the transmitter's power."""
        k = from_db(self.k_db)
        return np.asarray(to_db((np.sqrt(k) + _PEAK_SIGMAS) ** 2 / (k + 1)) - self.loss_db)


def headroom_db(peak_dbm: np.ndarray, at_gain: Sensitivity) -> np.ndarray:
    """How far the peaks, as (channels, points), stay under clipping."""
    return np.asarray(at_gain.full_scale_dbm[:, None] + 2 * to_db(CLIP_LEVEL) - peak_dbm)


def clip_risk(headroom: float) -> str:
    return "low" if headroom >= HEADROOM_DB else "some" if headroom >= 0 else "high"


def gains_to_set_db(peak_dbm: np.ndarray, receiver: PlannedReceiver) -> np.ndarray:
    """For each point the highest gain that keeps the headroom; if it can be, one that is calibrated."""
    gains_db = np.array(sorted({*GAINS_DB, *receiver.measured_gains_db}), dtype=float)
    at_gains = [receiver.at(gain_db) for gain_db in gains_db]
    is_safe = np.array([headroom_db(peak_dbm, at_gain).min(axis=0) >= HEADROOM_DB for at_gain in at_gains])
    # Doubts about the serial or the frequency hold at every gain, so the fewest mark the covered ones.
    doubts = np.array([len(at_gain.doubts) for at_gain in at_gains])
    is_covered = is_safe & (doubts == doubts.min())[:, None]
    usable = np.where(is_covered.any(axis=0), is_covered, is_safe)
    return np.asarray(np.where(usable, gains_db[:, None], gains_db[0]).max(axis=0))


def highest_k_db(snr_db: float, samples: float) -> float:
    """Above it the scatter is too near the noise to be told from it, and `analyze` gives only a bound."""
    snr = float(from_db(snr_db))
    return Split(snr + 1, snr, 1.0, 0.0, samples).k_lower_bound_db()


def hover_needed_s(k_db: float, snr_db: float, settings: BudgetSettings) -> float:
    """How long a hover must last for K's interval to be as narrow as wanted. Infinite if none is enough."""
    k, noise = float(from_db(k_db)), float(from_db(-snr_db))
    # The moment estimator's deviation for one independent sample of a flat spectrum, by the delta method.
    deviation_db = (
        DB_PER_NEPER * math.sqrt(2 * k**4 + 4 * k**3 + k**2 + (3 * k + 2 / 3) * (k + 1) ** 2) / k**2
    )
    noise_over_scatter, band_hz = noise * (k + 1), 2 * settings.doppler_hz
    # Noise within the fading's band varies as slowly as the fading, and the rest with every sample.
    share = min(band_hz / settings.sample_rate_hz, 1)
    deviation_db *= math.sqrt(1 + share * noise_over_scatter * (2 + noise_over_scatter))
    floor_db = DB_PER_NEPER * NOISE_ERROR * noise_over_scatter
    if (room := (settings.k_interval_db / 2) ** 2 - floor_db**2) <= 0:
        return math.inf
    return (WIDENING * STUDENT_T[-1] * deviation_db) ** 2 / room / band_hz + 2 * GUARD_S
