"""Error rates of square, Gray-coded QAM in flat Rician fading, with ideal coherent detection.

In Gaussian noise each rate is a sum of Q functions (Cho and Yoon, IEEE Trans. Commun., 2002, for the bits).
Craig's form of Q turns its mean over the fading into a finite integral of the power's moment generating
function, ``M(-s) = (1 + K)/(1 + K + s) exp(-K s/(1 + K + s))``, which is smooth at every K and SNR.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skysounder.errors import InputError
from skysounder.units import from_db, to_db

__all__ = ["ORDERS", "bit_error_rate", "es_n0_db", "symbol_error_rate"]

ORDERS = (4, 16, 64, 256, 1024, 4096)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
_MAX_DB = 300.0


def es_n0_db(eb_n0_db: ArrayLike, *, order: int = 64) -> Any:
    """The SNR per symbol of an SNR per bit: ``Es/N0 = Eb/N0 + 10 log10(log2 order)``.

    Parameters
    ----------
    eb_n0_db : array_like
        The SNR per bit.
    order : int
        Points in the constellation: 4, 16, 64, 256, 1024 or 4096.

    Returns
    -------
    float or ndarray
        Es/N0 in dB.

    Raises
    ------
    InputError
        If the order is not one of those.
    """
    return np.add(eb_n0_db, to_db(2 * math.log2(_side(order))))


def bit_error_rate(es_n0_db: ArrayLike, k_db: ArrayLike, *, order: int = 64) -> Any:
    """The bit error rate, averaged over the fading.

    Parameters
    ----------
    es_n0_db : array_like
        The mean SNR per symbol.
    k_db : array_like
        The Rician K: ``-inf`` is Rayleigh fading, and ``inf`` is none. It broadcasts with the SNR.
    order : int
        Points in the constellation: 4, 16, 64, 256, 1024 or 4096.

    Returns
    -------
    float or ndarray
        The probability that a bit is wrong.

    Raises
    ------
    InputError
        If the order is not one of those.

    Examples
    --------
    QPSK in Rayleigh fading has ``(1 - sqrt(g/(1 + g)))/2``, here at an Eb/N0 of g = 10.

    >>> round(float(bit_error_rate(es_n0_db(10, order=4), -np.inf, order=4)), 4)
    0.0233
    """
    side = _side(order)
    # Count the bits that each boundary flips, wrong or right again, as noise carries a level across it.
    gray = [level ^ (level >> 1) for level in range(side)]
    weights = np.zeros(side - 1)
    for sent in range(side):
        wrong = np.array([(gray[sent] ^ code).bit_count() for code in gray])
        weights[: side - 1 - sent] += np.diff(wrong[sent:])
        weights[:sent] += np.diff(wrong[sent::-1])
    total = sum(w * _craig(es_n0_db, k_db, order, 2 * i + 1, np.pi / 2) for i, w in enumerate(weights))
    return total / (side * math.log2(side))


def symbol_error_rate(es_n0_db: ArrayLike, k_db: ArrayLike, *, order: int = 64) -> Any:
    """The symbol error rate, averaged over the fading.

    It is the mean of ``4 a Q - 4 a^2 Q^2``, where ``a = 1 - 1/sqrt(order)`` and Q is at half the spacing.

    Parameters
    ----------
    es_n0_db : array_like
        The mean SNR per symbol.
    k_db : array_like
        The Rician K: ``-inf`` is Rayleigh fading, and ``inf`` is none. It broadcasts with the SNR.
    order : int
        Points in the constellation: 4, 16, 64, 256, 1024 or 4096.

    Returns
    -------
    float or ndarray
        The probability that a symbol is wrong.

    Raises
    ------
    InputError
        If the order is not one of those.
    """
    a = 1 - 1 / _side(order)
    return (
        4
        * a
        * (_craig(es_n0_db, k_db, order, 1, np.pi / 2) - a * _craig(es_n0_db, k_db, order, 1, np.pi / 4))
    )


def _side(order: int) -> int:
    if order not in ORDERS:
        raise InputError(f"there is no square QAM of order {order}; give {', '.join(map(str, ORDERS))}")
    return math.isqrt(int(order))


def _craig(es_n0_db: ArrayLike, k_db: ArrayLike, order: int, half_spacings: int, limit: float) -> Any:
    """The mean of Q over the fading with ``limit`` pi/2, or of Q squared with pi/4."""
    snr, k = (from_db(np.clip(level, -_MAX_DB, _MAX_DB))[..., None] for level in (es_n0_db, k_db))
    s = 1.5 * half_spacings**2 * snr / (order - 1) / np.sin(limit * (_NODES + 1) / 2) ** 2
    return ((1 + k) / (1 + k + s) * np.exp(-k * s / (1 + k + s))) @ _WEIGHTS * limit / (2 * np.pi)
