"""Quick forms of two steps that the estimators take on every sample."""

import numpy as np


def phasors(turns: np.ndarray) -> np.ndarray:
    """``exp(2 pi j turns)`` as complex64, with every digit of a large argument."""
    angle = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    out = np.empty(angle.shape, np.complex64)
    out.real, out.imag = np.cos(angle), np.sin(angle)
    return out


def power_of(values: np.ndarray) -> np.ndarray:
    """``|values|^2``, without the root."""
    return np.square(values.real) + np.square(values.imag)
