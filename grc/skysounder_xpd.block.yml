id: skysounder_xpd
label: XPD
category: '[SkySounder]/Metrics'
flags: [python]

parameters:
- id: window
  label: Window (samples)
  dtype: int
  default: '3000'
- id: offset_db
  label: Offset (dB)
  dtype: real
  default: '0'
- id: sample_rate_hz
  label: Sample rate (Hz)
  dtype: real
  default: '0'
  hide: part

inputs:
- {domain: stream, dtype: complex, label: co}
- {domain: stream, dtype: complex, label: cross}

outputs:
- {domain: stream, dtype: float, label: dB, optional: true}
- {domain: message, id: metrics, optional: true}

asserts:
- ${32 <= window <= 4194304}
- ${abs(offset_db) <= 300}
- ${sample_rate_hz >= 0}

templates:
  imports: import skysounder.blocks
  make: |-
    skysounder.blocks.xpd(${window}, offset_db=${offset_db}, sample_rate_hz=${sample_rate_hz} or None)
  callbacks:
  - set_window(${window})
  - set_offset_db(${offset_db})

documentation: |-
  Cross-polar discrimination: 10 log10 of the co-polar power over the cross-polar power, one value in dB per window.

  Offset is added to undo the imbalance of the two chains. Noise is included, so a dead channel looks like a high XPD; the CW Metrics block flags that.

  metrics: a message per window with its place, its time and xpd_db. Connect a CSV Sink or a Bridge Sink. Blocks that share a sink give one row per window. Either output may be left open.

  Windows restart after a gap in rx_time or a new rx_freq, and a tag stays with the window that holds it. A sample rate of 0 takes the rate from the rx_rate tag; give the rate if the stream was resampled since.

file_format: 1
