id: skysounder_bridge_tagger
label: Bridge Tagger
category: '[SkySounder]/Bridge'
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

inputs:
- {domain: stream, dtype: complex, multiplicity: '${channels}'}
- {domain: message, id: in}

outputs:
- {domain: stream, dtype: complex, multiplicity: '${channels}'}

asserts:
- ${sample_rate_hz > 0}
- ${1 <= channels <= 64}

templates:
  imports: import skysounder.blocks
  make: skysounder.blocks.bridge_tagger(${sample_rate_hz}, ${channels})

documentation: |-
  Passes samples on unchanged, and turns position, sweep and beam messages into tags on stream 0. Put it right before the SigMF Sink, which stores them as annotations.

  A message belongs to its 'sample_start'; else to its 'time_utc', read against the stream's rx_time tags; else, if the two clocks differ, to its arrival less its age; else to its arrival.

  A tag's key is the topic. Its value is the message, with the true 'sample_start' and the rule as 'placed_by'. If that sample has passed, the tag sits on the next one, and the annotation is still on the true one.

  Every position is tagged, but in the long run only one a second is annotated.

file_format: 1
