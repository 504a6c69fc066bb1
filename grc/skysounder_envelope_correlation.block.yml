id: skysounder_envelope_correlation
label: Envelope Correlation
category: '[SkySounder]/Metrics'
flags: [python]

parameters:
- id: window
  label: Window (samples)
  dtype: int
  default: '3000'
- id: sample_rate_hz
  label: Sample rate (Hz)
  dtype: real
  default: '0'
  hide: part

inputs:
- {domain: stream, dtype: complex, label: a}
- {domain: stream, dtype: complex, label: b}

outputs:
- {domain: stream, dtype: float, label: rho, optional: true}
- {domain: message, id: metrics, optional: true}

asserts:
- ${32 <= window <= 4194304}
- ${sample_rate_hz >= 0}

templates:
  imports: import skysounder.blocks
  make: |-
    skysounder.blocks.envelope_correlation(${window}, sample_rate_hz=${sample_rate_hz} or None)
  callbacks:
  - set_window(${window})

documentation: |-
  Pearson's correlation of |a| and |b|, from -1 to 1, one value per window. A steady envelope gives NaN.

  Noise pulls it towards 0. 'skysounder analyze' gives the pooled and the noise-corrected value.

  metrics: a message per window with its place, its time and rho. Connect a CSV Sink or a Bridge Sink. Blocks that share a sink give one row per window. Either output may be left open.

  Windows restart after a gap in rx_time or a new rx_freq, and a tag stays with the window that holds it. A sample rate of 0 takes the rate from the rx_rate tag; give the rate if the stream was resampled since.

file_format: 1
