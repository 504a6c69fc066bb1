id: skysounder_measured_channel
label: Measured Channel
category: '[SkySounder]/Channel'
flags: [python, throttle]

parameters:
- id: sample_rate_hz
  label: Sample rate (Hz)
  dtype: real
  default: samp_rate
- id: channel
  label: Channel file
  dtype: file_open
  default: ''
- id: log
  label: Flight log
  dtype: file_open
  default: ''
- id: other
  label: Transmitter
  dtype: raw
  default: None
- id: channels
  label: Channels
  dtype: int
  default: '1'
  hide: part
- id: gain_db
  label: Gain (dB)
  dtype: raw
  default: None
- id: noise_dbfs
  label: Noise (dBFS)
  dtype: real
  default: '-30'
- id: start_s
  label: Start (s)
  dtype: real
  default: '0'
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: realtime
  label: Real time
  dtype: bool
  default: 'True'

inputs:
- {domain: stream, dtype: complex}

outputs:
- {domain: stream, dtype: complex, multiplicity: '${channels}'}

asserts:
- ${sample_rate_hz > 0}
- ${len(channel) > 0}
- ${1 <= channels <= 64}
- ${gain_db is None or -200 <= gain_db <= 400}
- ${noise_dbfs <= 200}
- ${start_s >= 0}
- ${seed >= 0}

templates:
  imports: import skysounder.blocks
  make: |-
    skysounder.blocks.measured_channel(
        ${sample_rate_hz},
        ${channel},
        ${log},
        (${other}),
        channels=${channels},
        gain_db=${gain_db},
        noise_dbfs=${noise_dbfs},
        start_s=${start_s},
        seed=${seed},
        realtime=${realtime})
  callbacks:
  - set_gain_db(${gain_db})
  - set_noise_dbfs(${noise_dbfs})

documentation: |-
  Your own signal through a channel that you measured, along any flight. Put it between a modem's transmitter and its receiver.

  Channel file: what 'skysounder export RESULTS --to channel' wrote.
  Flight log: the receiver's. Without one, it hovers in the middle of the ranges that were measured. When the log ends, the drone stays where it is.
  Transmitter: its latitude, longitude and height above the take-off point, as in 36.4, -105.6, 1.5; or its own log, in quotes. With None it stands at the log's first fix.
  Channels: so many of the file's receive antennas, from the first.
  Gain: added after the loss, so 0 gives the loss itself. None makes up for the median loss, and the output is then typically as strong as the input.
  Noise: its power on each output, over the whole band. float('-inf') is none.
  Start: how far into the log the first sample lies.

  The console says what the file lacks, and where the flight leaves the ranges that were measured. With taps, every path is 24 samples later than its delay.

  A SigMF Sink downstream marks its recording as simulated.

file_format: 1
