"""The radios' own response, from snapshots through a cable."""

import numpy as np

from skysounder.dsp.phasors import power_of
from skysounder.dsp.wideband.band import Band
from skysounder.dsp.wideband.paths import matched_with_slope, refine


def mean_response(band: Band, responses: np.ndarray) -> np.ndarray:
    """The mean of (snapshots, lines) responses at unit power, on every line of the period in FFT order.

    Each is first moved and turned onto the strongest, as the clocks drift between them.
    """
    model = responses[power_of(responses).sum(axis=1).argmax()]
    cross = responses * model.conj() * band.size
    cross /= np.abs(cross).sum(axis=1, keepdims=True)
    near = power_of(band.to_delay(cross)).argmax(axis=1)[:, None] * (band.length / band.points)
    delays, gains, _ = refine(band, matched_with_slope(band, cross), near, *np.zeros((2, len(cross))))
    mean = np.mean(responses * band.of_paths(-delays, gains.conj() / np.abs(gains)), axis=0)
    whole = np.zeros(band.length, np.complex128)
    whole[band.lines[: band.used] % band.length] = (mean / np.linalg.norm(mean * band.size))[: band.used]
    return whole
