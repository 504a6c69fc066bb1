"""Where the oscillators sit, and the filter that takes the radio's rate down to the recording's.

The receiver tunes below the tone and the transmitter above it, each by about a quarter of the radio's
rate. The receiver's DC and image then lie on one side of the tone, and the transmitter's leakage and
image on the other, all in the filter's stop band. An E312 cannot offset-tune, so we shift in software.

A sequence fills the band. Both oscillators sit at its centre, and nothing is mixed or filtered.
"""

from dataclasses import dataclass

import numpy as np

from skysounder.dsp.wideband.waveform import Waveform

# As shares of the output rate: 12 and 20 kHz at 32 kS/s, so that nothing folds into the pass band.
PASS_EDGE, STOP_EDGE = 0.375, 0.625
# The filter's length in output samples.
FILTER_SPAN = 12
# 6 dB under full scale keeps the transmitter's interpolation filters and mixer linear.
TONE_AMPLITUDE = 0.5
_STOP_WEIGHT = 7.0
# Between its samples a sequence overshoots, and the transmitter's interpolation must not clip that.
_MOST_OVERSHOOT = 0.8
_OVERSAMPLING = 8
# A radio's filters start empty, and its switches and amplifiers take microseconds to settle.
_SETTLING_SAMPLES, _SETTLING_S = 256, 10e-6


@dataclass(frozen=True)
class ReceivePlan:
    """The receiver's rates and its distance from the tone."""

    radio_rate_hz: float
    sample_rate_hz: float

    @property
    def decimation(self) -> int:
        return round(self.radio_rate_hz / self.sample_rate_hz)

    @property
    def span(self) -> int:
        """Our filter's length in output samples. At the full rate there is none."""
        return FILTER_SPAN if self.decimation > 1 else 0

    @property
    def settling(self) -> int:
        """The output samples that are left out after each start."""
        return self.span or max(_SETTLING_SAMPLES, round(_SETTLING_S * self.radio_rate_hz))

    @property
    def offset_hz(self) -> float:
        """The tone above the oscillator: 240 kHz by default. What is left of DC folds to the band's edge."""
        return (self.decimation // 4 - 0.5) * self.sample_rate_hz if self.span else 0.0

    def taps(self) -> np.ndarray:
        """An equiripple low-pass of gain 1: within 0.1 dB to ``PASS_EDGE``, 60 dB down from ``STOP_EDGE``.

        It has a zero where the mixer puts DC. A leftover line there would pass for a weak tone.
        """
        from gnuradio.filter import pm_remez

        order = FILTER_SPAN * self.decimation
        bands = [0.0, 2 * PASS_EDGE / self.decimation, 2 * STOP_EDGE / self.decimation, 1.0]
        taps = np.array(pm_remez(order, bands, [1, 1, 0, 0], [1, _STOP_WEIGHT], "bandpass"))
        return taps - self._correction(taps)

    def _correction(self, taps: np.ndarray) -> np.ndarray:
        """The smallest change to ``taps`` that cancels their response at the offset."""
        lags = np.arange(len(taps)) - len(taps) // 2
        wave = np.cos(2 * np.pi * self.offset_hz / self.radio_rate_hz * lags)
        return wave * (taps @ wave) / (wave @ wave)


def transmit_offset_hz(radio_rate_hz: float) -> float:
    """The tone relative to the transmitter's oscillator."""
    return -radio_rate_hz / 4


def sequence_amplitude(waveform: Waveform) -> float:
    """The largest sample that is sent: the tone's, or less if the overshoot between samples needs it."""
    length = len(waveform.samples)
    spectrum = np.zeros(_OVERSAMPLING * length, complex)
    spectrum[np.rint(np.fft.fftfreq(length, 1 / length)).astype(int)] = np.fft.fft(waveform.samples)
    peak = _OVERSAMPLING * np.abs(np.fft.ifft(spectrum)).max()
    return min(TONE_AMPLITUDE, float(_MOST_OVERSHOOT / peak))


def over_tone_db(waveform: Waveform | None) -> float:
    """The power that is sent, over the tone's at the same gain, which is what a calibration measured."""
    if waveform is None:
        return 0.0
    power = sequence_amplitude(waveform) ** 2 * np.mean(np.abs(waveform.samples) ** 2)
    return float(10 * np.log10(power / TONE_AMPLITUDE**2))
