id: skysounder_sigmf_source
label: SigMF Source
category: '[SkySounder]/Files'
flags: [python, throttle]

parameters:
- id: recording
  label: Recording
  dtype: file_open
  default: ''
- id: channels
  label: Channels
  dtype: int
  default: '2'
  hide: part
- id: realtime
  label: Real time
  dtype: bool
  default: 'True'
- id: repeat
  label: Repeat
  dtype: bool
  default: 'False'
- id: sample_rate_hz
  label: Raw I/Q rate (Hz)
  dtype: real
  default: '0'
  hide: part
- id: datatype
  label: Raw I/Q datatype
  dtype: string
  default: ''
  hide: part
- id: time_zone
  label: Zone of a local start
  dtype: string
  default: ''
  hide: part

outputs:
- {domain: stream, dtype: complex, multiplicity: '${channels}'}

asserts:
- ${len(recording) > 0}
- ${1 <= channels <= 64}
- ${sample_rate_hz >= 0}

templates:
  imports: import skysounder.blocks
  make: |-
    skysounder.blocks.sigmf_source(
        ${recording},
        channels=${channels},
        realtime=${realtime},
        repeat=${repeat},
        sample_rate_hz=${sample_rate_hz} or None,
        datatype=${datatype} or None,
        time_zone=${time_zone} or None)
  callbacks:
  - set_repeat(${repeat})

documentation: |-
  Plays the first channels of a SigMF recording, collection or archive of any complex datatype. Full scale is 1. It also plays a File Meta Sink's files, WAV and RF64 I/Q, .sdriq, .npy, .npz and .mat.

  As gr-uhd does, it tags rx_time, rx_rate and rx_freq at the start and after each gap or retune. Annotations become 'annotation' tags.

  Real time: the block paces itself. Use this and not a Throttle, behind which the large buffers of a fast replay come out in bursts.
  Repeat: time runs on, and no window spans the join.

  For a file without metadata, give its rate and a datatype such as cf32_le. For a start in local time, as in the names of SDR++, give a zone such as Europe/Berlin or +02:00.

file_format: 1
