"""Another transmitter's carrier in the band. One that outweighs the sequence would take over the average."""

import numpy as np

from skysounder.dsp.phasors import phasors, power_of
from skysounder.dsp.wideband.band import transforms

_MOST_CARRIERS = 3
# Of the power. No line of a sequence that `Waveform` accepts holds as much.
_LEAST_SHARE = 0.2


def _frequency(samples: np.ndarray) -> np.ndarray:
    """Of each row's strongest line, in turns a sample."""
    size = samples.shape[1]
    turns = power_of(transforms().fft(samples, 2 * size)).argmax(axis=1) / (2 * size)
    time = np.arange(size) - (size - 1) / 2
    for _ in range(3):
        still = samples * phasors(-turns[:, None] * time)
        turns = turns + ((still @ time) / (still.sum(axis=1) + 1e-30)).imag / (2 * np.pi * np.mean(time**2))
    return np.asarray(turns)


def without_carriers(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of complex64 less their steady lines, and which rows had one. A DC offset stays."""
    dc = samples.mean(axis=1, keepdims=True)
    samples, found = samples - dc, np.zeros(len(samples), bool)
    rows = np.arange(len(samples))
    for _ in range(_MOST_CARRIERS):
        wave = phasors(_frequency(samples[rows])[:, None] * np.arange(samples.shape[1]))
        gain = np.mean(samples[rows] * wave.conj(), axis=1)
        is_line = power_of(gain) > _LEAST_SHARE * power_of(samples[rows]).mean(axis=1)
        if not len(rows := rows[is_line]):
            break
        samples[rows] -= (gain[:, None] * wave)[is_line]
        found[rows] = True
    return samples + dc, found
