id: skysounder_multipath_channel
label: Multipath Channel
category: '[SkySounder]/Channel'
flags: [python, throttle]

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
- id: delays_ns
  label: Delays (ns)
  dtype: real_vector
  default: 0, 250
- id: powers_db
  label: Powers (dB)
  dtype: real_vector
  default: 0, -6
- id: k_db
  label: K of each path (dB)
  dtype: real
  default: float('inf')
- id: doppler_hz
  label: Doppler spread (Hz)
  dtype: real
  default: '20'
- id: offset_hz
  label: Offset (Hz)
  dtype: real
  default: '1000'
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '40'
- id: xpd_db
  label: XPD (dB)
  dtype: real
  default: '6'
- id: correlation
  label: Correlation
  dtype: real
  default: '0.3'
- id: level_dbfs
  label: Level (dBFS)
  dtype: real
  default: '-20'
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
- ${1 <= channels <= 64}
- ${1 <= len(delays_ns) == len(powers_db) <= 64 and min(delays_ns) >= 0}
- ${k_db == k_db}
- ${0 <= doppler_hz <= sample_rate_hz / 2}
- ${abs(offset_hz) <= sample_rate_hz / 2}
- ${snr_db >= -200}
- ${abs(xpd_db) <= 200}
- ${-1 <= correlation <= 1}
- ${abs(level_dbfs) <= 200}
- ${seed >= 0}

templates:
  imports: import skysounder.blocks
  make: |-
    skysounder.blocks.multipath_channel(
        ${sample_rate_hz},
        (${delays_ns}),
        (${powers_db}),
        channels=${channels},
        k_db=${k_db},
        doppler_hz=${doppler_hz},
        offset_hz=${offset_hz},
        snr_db=${snr_db},
        xpd_db=${xpd_db},
        correlation=${correlation},
        level_dbfs=${level_dbfs},
        seed=${seed},
        realtime=${realtime})
  callbacks:
  - set_paths((${delays_ns}), (${powers_db}))
  - set_k_db(${k_db})
  - set_doppler_hz(${doppler_hz})
  - set_offset_hz(${offset_hz})
  - set_snr_db(${snr_db})
  - set_xpd_db(${xpd_db})
  - set_correlation(${correlation})
  - set_level_dbfs(${level_dbfs})

documentation: |-
  Several paths to each output, with a frequency offset and noise. Feed it a Sequence Source, or any signal.

  Delays, Powers: one of each for every path. Delays need not lie on the sample grid, and only the powers' differences matter.
  K of each path: float('inf') holds it steady, and float('-inf') is Rayleigh fading. The paths fade independently.
  Level, SNR: those of all paths on output 0 for an input of unit power, with the noise over the whole band.

  The other parameters are those of the Rician Channel. Every path is 24 samples later than its delay, for the filter that puts it between samples.

  A SigMF Sink downstream marks its recording as simulated.

file_format: 1
