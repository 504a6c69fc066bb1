"""IEEE 802.11ad single-carrier MCS and data rate from SNR or received power. It needs NumPy alone.

PHY rates and the ``firmware`` thresholds are those of Terragraph's open-source radios, the ``planner``
thresholds and throughputs those of its network planner, and the sensitivities those of the ns-3 WiGig module.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skysounder.checks import one_of, within

__all__ = ["NO_LINK", "mcs_for_power", "mcs_for_snr", "phy_rate_mbps", "planner_throughput_mbps"]

NO_LINK = -1
"""The MCS of a link that is too weak for every entry of a table."""

PHY_RATE_MBPS = dict(
    enumerate(
        (27.5, 385.0, 770.0, 962.5, 1155.0, 1251.25, 1540.0, 1925.0, 2310.0, 2502.5, 3080.0, 3850.0, 4620.0)
    )
)
SENSITIVITY_DBM = dict(enumerate((-78, -68, -66, -65, -64, -62, -63, -62, -61, -59, -55, -54, -53)))
PLANNER_THROUGHPUT_MBPS = dict(enumerate((0, 67.5, 115, 260, 452.5, 645, 741.25, 1030, 1415, 1800), 3))
SNR_THRESHOLDS_DB = {
    # The firmware never uses MCS 5.
    "firmware": dict(enumerate((6.125, 6.125, 7.25, 8.75), 1))
    | dict(enumerate((9.25, 10.5, 12, 13, 15.625, 17.375, 19.375), 6)),
    "planner": dict(enumerate((3, 4.5, 5, 5.5, 7.5, 9, 12, 14, 16, 18), 3)),
}


def _fastest(level: ArrayLike, thresholds: dict[int, Any]) -> Any:
    mcs = np.full(np.shape(level), NO_LINK)
    # Rates ascend with the MCS, and thresholds need not: MCS 6 is more sensitive than MCS 5.
    for index, threshold in thresholds.items():
        mcs[np.greater_equal(level, threshold)] = index
    return mcs[()]


def _look_up(mcs: ArrayLike, table: dict[int, Any]) -> Any:
    indices = range(NO_LINK, len(PHY_RATE_MBPS))
    position = within("the MCS", mcs, NO_LINK, indices[-1]).astype(int) - NO_LINK
    return np.array([table.get(index, 0) for index in indices], dtype=float)[position]


def mcs_for_snr(snr_db: ArrayLike, *, table: str = "firmware") -> Any:
    """The fastest MCS whose threshold the SNR meets.

    Parameters
    ----------
    snr_db : array_like
        At the receiver, with the antennas' gains in it.
    table : {"firmware", "planner"}
        The thresholds of Terragraph's radios (MCS 1 to 12, without 5) or of its planner (MCS 3 to 12).

    Returns
    -------
    int or ndarray
        `NO_LINK` below every threshold, and for NaN.

    Raises
    ------
    InputError
        If the table is unknown.
    """
    one_of("the rate table", table, tuple(SNR_THRESHOLDS_DB))
    return _fastest(snr_db, SNR_THRESHOLDS_DB[table])


def mcs_for_power(power_dbm: ArrayLike) -> Any:
    """The fastest MCS whose sensitivity the received power meets.

    Parameters
    ----------
    power_dbm : array_like
        MCS 0 needs -78 dBm, and MCS 12 needs -53 dBm.

    Returns
    -------
    int or ndarray
        From 0 to 12, or `NO_LINK` (also for NaN).
    """
    return _fastest(power_dbm, SENSITIVITY_DBM)


def phy_rate_mbps(mcs: ArrayLike) -> Any:
    """The PHY rate of each MCS, before any overhead.

    Parameters
    ----------
    mcs : array_like of int
        From -1 (`NO_LINK`) to 12.

    Returns
    -------
    float or ndarray
        In Mbit/s, from 27.5 to 4620; 0 for `NO_LINK`.

    Raises
    ------
    InputError
        If an MCS is out of range.
    """
    return _look_up(mcs, PHY_RATE_MBPS)


def planner_throughput_mbps(mcs: ArrayLike) -> Any:
    """The throughput that Terragraph's planner assumes, after all overheads.

    Parameters
    ----------
    mcs : array_like of int
        From -1 (`NO_LINK`) to 12.

    Returns
    -------
    float or ndarray
        In Mbit/s: 0 up to MCS 3, and 1800 at MCS 12.

    Raises
    ------
    InputError
        If an MCS is out of range.
    """
    return _look_up(mcs, PLANNER_THROUGHPUT_MBPS)
