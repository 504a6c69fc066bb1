id: skysounder_rss
label: RSS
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
- ${abs(offset_db) <= 300}
- ${sample_rate_hz >= 0}
- ${0 <= channel <= 63}

templates:
  imports: import skysounder.blocks
  make: |-
    skysounder.blocks.rss(${window}, offset_db=${offset_db}, sample_rate_hz=${sample_rate_hz} or None, channel=${channel})
  callbacks:
  - set_window(${window})
  - set_offset_db(${offset_db})

documentation: |-
  Received signal strength: 10 log10 of the mean of |x|^2, one value per window. It is in dBFS, where |x| = 1 is 0 dB.

  Offset is added to it. Take it from a calibration file to get dBm; 10 dB reads samples as peak volts into 50 ohm.

  metrics: a message per window with its place, its time and rss_dbfs_N, where N is Channel. With an offset, rss_dbm_N holds the sum. Connect a CSV Sink or a Bridge Sink. Blocks that share a sink give one row per window. Either output may be left open.

  Windows restart after a gap in rx_time or a new rx_freq, and a tag stays with the window that holds it. A sample rate of 0 takes the rate from the rx_rate tag; give the rate if the stream was resampled since.

file_format: 1
