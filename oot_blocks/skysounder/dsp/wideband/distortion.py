"""Where an amplifier near its limit makes a sequence echo itself."""

import functools

import numpy as np

from skysounder.dsp.phasors import power_of
from skysounder.dsp.wideband.band import Band
from skysounder.dsp.wideband.waveform import Waveform

_OVERSAMPLING = 4
# Nearer to a path, its own ringing and the ground's echo lie in the same place.
_NEAREST_CELLS = 6
# A random sequence spreads its distortion over all delays, and a chirp has skirts on both sides alike.
_LEAST_SHARE, _OVER_MIRROR = 0.15, 10


@functools.lru_cache(maxsize=8)
def false_echo_delay(waveform: Waveform) -> float | None:
    """The delay in samples, within one period, of the strongest false echo, if compression makes any.

    The product of three neighbouring chips of a PN sequence is that sequence again, far shifted.
    """
    band, length = Band(waveform), len(waveform.samples)
    lines = np.fft.fftfreq(length, 1 / length).round().astype(int)
    sent = np.zeros(_OVERSAMPLING * length, complex)
    sent[lines] = np.fft.fft(waveform.samples)
    analogue = np.fft.ifft(sent)
    cubed = np.fft.fft(analogue * power_of(analogue / np.abs(analogue).max()))[lines]
    power = band.profile(band.of(cubed[None]) * band.equaliser)[0]
    delays = np.arange(band.points) * length / band.points
    power[np.minimum(delays, length - delays) < _NEAREST_CELLS * band.cell] = 0
    peak = int(power.argmax())
    share = power[peak] * band.window_width / max(power.sum() * length / band.points, 1e-30)
    return float(delays[peak]) if share > _LEAST_SHARE and power[peak] > _OVER_MIRROR * power[-peak] else None
