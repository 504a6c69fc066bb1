id: skysounder_multipath_metrics
label: Multipath Metrics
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
- id: waveform
  label: Waveform
  dtype: string
  default: zc
- id: length
  label: Length (samples)
  dtype: int
  default: '0'
- id: root
  label: Root
  dtype: int
  default: '0'
  hide: part
- id: periods
  label: Periods
  dtype: int
  default: '8'
- id: dynamic_range_db
  label: Dynamic range (dB)
  dtype: real
  default: '30'
- id: reference
  label: Reference
  dtype: file_open
  default: ''
  hide: part
- id: pair
  label: Co, cross channels
  dtype: int_vector
  default: (0, 1)
  hide: part
- id: interval_s
  label: Interval (s)
  dtype: real
  default: '0.1'
- id: live
  label: When too slow
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: [Drop snapshots (radio), Wait (replay)]
- id: profile_points
  label: Profile points
  dtype: int
  default: '0'
  hide: part
- id: profile_span_ns
  label: Profile span (ns)
  dtype: real
  default: '2000'
  hide: part

inputs:
- {domain: stream, dtype: complex, multiplicity: '${channels}'}

outputs:
- domain: stream
  label: profile
  dtype: float
  vlen: ${max(profile_points, 1)}
  multiplicity: ${channels if profile_points else 0}
- {domain: message, id: metrics, optional: true}
- {domain: message, id: event, optional: true}

asserts:
- ${sample_rate_hz > 0}
- ${1 <= channels <= 64}
- ${length == 0 or 31 <= length <= 65535}
- ${0 <= root <= 65534}
- ${2 <= periods <= 256}
- ${3 <= dynamic_range_db <= 60}
- ${len(set(pair)) == len(pair) == 2 and 0 <= min(pair) and max(pair) < max(channels, 2)}
- ${0 <= interval_s <= 3600}
- ${0 <= profile_points <= 16384}
- ${profile_span_ns > 0}

templates:
  imports: import skysounder.blocks
  make: |-
    skysounder.blocks.multipath_metrics(
        ${sample_rate_hz},
        ${channels},
        ${waveform},
        ${length},
        ${root},
        periods=${periods},
        dynamic_range_db=${dynamic_range_db},
        pair=(${pair}),
        reference=${reference},
        interval_s=${interval_s},
        live=${live},
        profile_points=${profile_points},
        profile_span_ns=${profile_span_ns})

documentation: |-
  Delay spread, mean delay, coherence bandwidth, K and XPD of a sounding sequence. The values are those of 'skysounder multipath'.

  metrics: a dictionary per snapshot, with the names of snapshots.csv. Connect a CSV Sink or a Bridge Sink.
  event: a dictionary when something failed, and every 5 s while there are cautions.
  profile: with Profile points above 0, each channel's newest power delay profile in dBFS. Connect a Qt Vector Sink whose x axis starts at -0.1 times the span, in steps of the span over the points.

  Waveform: zc for Zadoff-Chu, pn for a maximal-length sequence, or the path of a recording of one period of your own.
  Length, Root: 0 takes the default, which is 1021 and 1 for zc, and 1023 for pn.
  Periods: how many a snapshot averages.
  Dynamic range: echoes further under the strongest path do not count.
  Reference: a recording of the same radios back to back, whose response is removed.
  Interval: at most one snapshot is measured in this long. 0 measures all of them.

  A failure here never stops the stream. Bursts and lost samples are known by the rx_time tags on input 0.

file_format: 1
