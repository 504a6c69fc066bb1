id: skysounder_sequence_source
label: Sequence Source
category: '[SkySounder]/Channel'
flags: [python]

parameters:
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
- id: level_dbfs
  label: Peak level (dBFS)
  dtype: real
  default: '0'

outputs:
- {domain: stream, dtype: complex}

asserts:
- ${length == 0 or 31 <= length <= 65535}
- ${0 <= root <= 65534}
- ${-100 <= level_dbfs <= 0}

templates:
  imports: import skysounder.blocks
  make: skysounder.blocks.sequence_source(${waveform}, ${length}, ${root}, level_dbfs=${level_dbfs})

documentation: |-
  A sounding sequence, one period after another and one sample a chip. Multipath Metrics finds the echoes in it.

  Waveform: zc for Zadoff-Chu, pn for a maximal-length sequence, or the path of a recording of one period of your own.
  Length, Root: 0 takes the default, which is 1021 and 1 for zc, and 1023 for pn.
  Peak level: leave it at 0 for a Multipath Channel. A radio needs -6 or less, as its filters overshoot.

  The period should last three times as long as the latest echo.

file_format: 1
