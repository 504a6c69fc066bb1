id: skysounder_metrics
label: CW Metrics
category: '[SkySounder]/Metrics'
flags: [python]

parameters:
- id: sample_rate_hz
  label: Sample rate (Hz)
  dtype: real
  default: samp_rate
- id: channels
  label: Channels
  dtype: int
  default: '2'
  hide: part
- id: window
  label: Window (samples)
  dtype: int
  default: '3000'
- id: k_method
  label: K method
  dtype: string
  default: mle
  options: [mle, iq, moment]
  option_labels: [Maximum likelihood, I/Q mean and variance, Moments]
  hide: part
- id: live
  label: When too slow
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: [Drop windows (radio), Wait (replay)]
- id: pair
  label: Co, cross channels
  dtype: int_vector
  default: (0, 1)
  hide: part
- id: dbm_offset_db
  label: dBFS to dBm (dB)
  dtype: real_vector
  default: '[]'
  hide: part
- id: xpd_offset_db
  label: XPD offset (dB)
  dtype: real
  default: '0'
  hide: part

inputs:
- {domain: stream, dtype: complex, multiplicity: '${channels}'}

outputs:
- {domain: message, id: annotations, optional: true}
- {domain: message, id: metrics, optional: true}
- {domain: message, id: event, optional: true}

asserts:
- ${sample_rate_hz > 0}
- ${1 <= channels <= 64}
- ${32 <= window <= 4194304}
- ${k_method in ('mle', 'iq', 'moment')}
- ${len(set(pair)) == len(pair) == 2 and 0 <= min(pair) and max(pair) < max(channels, 2)}
- ${len(dbm_offset_db) in (0, channels)}
- ${abs(xpd_offset_db) <= 300}

templates:
  imports: |-
    import numpy
    import skysounder.blocks
    import skysounder.dsp
  make: |-
    skysounder.blocks.metrics(
        ${sample_rate_hz},
        ${channels},
        skysounder.dsp.Settings(
            window=int(${window}),
            k_method=${k_method},
            pair=tuple((${pair})),
            dbm_offset_db=numpy.atleast_1d((${dbm_offset_db})).tolist() or None,
            xpd_offset_db=${xpd_offset_db}),
        live=${live})
  callbacks:
  - set_window(${window})
  - set_k_method(${k_method})
  - set_dbm_offset_db((${dbm_offset_db}))
  - set_xpd_offset_db(${xpd_offset_db})

documentation: |-
  RSS, K-factor, SNR and tone frequency of each channel, with XPD, envelope correlation and flags. The values are those of 'skysounder analyze'.

  metrics: a dictionary per window, with the names of windows.csv. Connect a CSV Sink or a Bridge Sink.
  annotations: runs of flagged windows. Connect the SigMF Sink's 'annotate' port.
  event: a dictionary when the window changed, windows were dropped or something failed, and every 2 s while there are cautions.

  The window, the K method and the offsets follow a slider while the flowgraph runs.

  A failure here never stops the stream. With a radio choose 'Drop windows', so that slow metrics cannot hold up the recorder.

  'dBFS to dBm' holds one offset per channel, such as -30, -31, and adds the rss_dbm columns. Times and gaps come from the rx_time tags on input 0.

file_format: 1
