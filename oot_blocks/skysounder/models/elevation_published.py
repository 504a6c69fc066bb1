"""Published results for a DJI Matrice 100 at 2.5 GHz, for presets and for overlays on one's own."""

from skysounder.models.elevation import RotationalLoss

__all__ = [
    "BODY_LOSS_DB",
    "CHAMBER_XPD_DB",
    "DIVERSITY_GAIN_RANGE_DB",
    "EB_N0_DB",
    "ELEVATIONS_DEG",
    "FLIGHT_XPD_RANGE_DB",
    "FREQUENCY_HZ",
    "HORIZONTAL_M",
    "K_DB",
    "MEAN_SHADOWING_DB",
    "MOUNT_DIFFERENCE_DB",
    "POWER_DBM",
    "PREDICTION_ERROR_DB",
    "RHO",
    "ROTATIONAL_LOSS",
    "SHADOWING_AWAY_VV_DB",
    "SHADOWING_FACING_MAX_DB",
    "SOURCE",
    "VH_ROTATIONAL_LOSS",
]

SOURCE = "Badi, Wensowitch, Rajan and Camp, IEEE Trans. Veh. Technol., 2020, doi:10.1109/TVT.2020.3031872"
FREQUENCY_HZ = 2.5e9
POWER_DBM = 6.2
HORIZONTAL_M = 20.0
ELEVATIONS_DEG = (3.0, 23.0, 45.0, 55.0, 90.0)

# By experiment, link and antenna number.
ROTATIONAL_LOSS = {
    ("V-VV", "VV", 1): RotationalLoss(0.0463, 1.4768, 0.814),
    ("V-VV", "VV", 2): RotationalLoss(0.0448, 1.8769, 0.4267),
    ("V-VH", "VV", 1): RotationalLoss(0.0822, 1.5628, 0.4195),
    ("V-HD", "VD", 2): RotationalLoss(0.0978, 0.7583, 0.9386),
}
VH_ROTATIONAL_LOSS = RotationalLoss(0.0, 2.0)
PREDICTION_ERROR_DB = {"without": 6.11, "with": 0.89}  # the mean, without and with the rotational loss

# Per window of 3000 samples, at ELEVATIONS_DEG; by where the transmitter is, and link.
K_DB = {
    ("ground", "VV"): (13.31, 11.21, 8.27, 6.16, 0.37),
    ("ground", "VH"): (5.61, 4.27, 6.58, 4.71, 7.55),
    ("drone", "VV"): (20.60, 14.03, 7.75, 4.78, 0.45),
    ("drone", "VH"): (10.69, 13.09, 7.75, 5.22, 10.10),
}

# Envelope correlation at ELEVATIONS_DEG, by the two receive antennas.
RHO = {
    ("VH", "facing"): (0.45, 0.32, 0.3, -0.22, -0.08),
    ("VH", "away"): (0.34, 0.08, 0.5, 0.14, 0.22),
    ("VV", "facing"): (0.43, 0.35, 0.21, 0.1, 0.1),
    ("VV", "away"): (0.33, 0.19, 0.06, 0.02, 0.14),
    ("HD", "facing"): (0.63, 0.25, 0.19, -0.15, -0.3),
    ("HD", "away"): (0.43, 0.16, 0.45, 0.1, 0.06),
}

# The deviation of 20 log10 r, sample by sample, over a hover.
MEAN_SHADOWING_DB = {"VV": (1.38, 1.40), "VD": (1.46,)}
SHADOWING_FACING_MAX_DB = 2.0
SHADOWING_AWAY_VV_DB = {3.0: 1.0, 90.0: 6.0}

FLIGHT_XPD_RANGE_DB = (1.29, 11.61)
DIVERSITY_GAIN_RANGE_DB = (9.5, 11.5)  # these are Rayleigh figures
EB_N0_DB = 18.0

# In the chamber: mean and worst body loss, and mean XPD.
BODY_LOSS_DB = {"position 1": (2.57, 8.34), "position 2": (3.27, 10.25)}
CHAMBER_XPD_DB = {"bare": 17.33, "position 1": 2.33, "position 2": 4.71}
MOUNT_DIFFERENCE_DB = 6.5


def rotational_loss_of(antennas: str, channel: int) -> RotationalLoss:
    """That of one of the receiver's antennas, such as ``VH``: as flown in that set, or else in another."""
    link = f"V{antennas[channel]}"
    others = {"VV": ROTATIONAL_LOSS["V-VH", "VV", 1], "VD": ROTATIONAL_LOSS["V-HD", "VD", 2]}
    return ROTATIONAL_LOSS.get((f"V-{antennas}", link, channel + 1), others.get(link, VH_ROTATIONAL_LOSS))
