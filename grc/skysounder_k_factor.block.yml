id: skysounder_k_factor
label: K-Factor
category: '[SkySounder]/Metrics'
flags: [python]

parameters:
- id: window
  label: Window (samples)
  dtype: int
  default: '3000'
- id: method
  label: K method
  dtype: string
  default: mle
  options: [mle, iq, moment]
  option_labels: [Maximum likelihood, I/Q mean and variance, Moments]
- id: sample_rate_hz
  label: Sample rate (Hz)
  dtype: real
  default: '0'
  hide: part
- id: channel
  label: Channel
  dtype: int
  default: '0'

inputs:
- {domain: stream, dtype: complex}

outputs:
- {domain: stream, dtype: float, label: dB, optional: true}
- {domain: message, id: metrics, optional: true}

asserts:
- ${32 <= window <= 4194304}
- ${method in ('mle', 'iq', 'moment')}
- ${sample_rate_hz >= 0}
- ${0 <= channel <= 63}

templates:
  imports: import skysounder.blocks
  make: |-
    skysounder.blocks.k_factor(${window}, method=${method}, sample_rate_hz=${sample_rate_hz} or None, channel=${channel})
  callbacks:
  - set_window(${window})
  - set_method(${method})

documentation: |-
  The Rician K-factor of a tone in dB, one value per window. Rayleigh fading gives -inf, and zeros or broken samples NaN.

  mle: the Rice maximum likelihood of the envelope. A frequency offset does not affect it.
  iq: |mean x|^2 / var(x), after removing the tone's frequency.
  moment: from the variance of the power.

  These are raw values. Noise counts as scatter, so K cannot read above the SNR, and a window shorter than the fading reads too high. 'skysounder analyze' gives the pooled and the noise-corrected K.

  metrics: a message per window with its place, its time and k_db_N, where N is Channel. Connect a CSV Sink or a Bridge Sink. Blocks that share a sink give one row per window. Either output may be left open.

  Windows restart after a gap in rx_time or a new rx_freq, and a tag stays with the window that holds it. A sample rate of 0 takes the rate from the rx_rate tag; give the rate if the stream was resampled since.

file_format: 1
