id: skysounder_e312_source
label: E312 Front End
category: '[SkySounder]/Radio'
flags: [python, throttle]

parameters:
- id: device_args
  label: Device arguments
  dtype: string
  default: type=e3xx
- id: address
  label: Address (network mode)
  dtype: string
  default: ''
  hide: ${ 'none' if address else 'part' }
- id: frequency_hz
  label: Tone (Hz)
  dtype: real
  default: '2.5e9'
- id: gain_db
  label: Gain (dB)
  dtype: real
  default: '30'
- id: channels
  label: Channels
  dtype: int
  default: '2'
  hide: part
- id: antenna
  label: Antenna port
  dtype: string
  default: RX2
  hide: part
- id: sample_rate_hz
  label: Output rate (S/s)
  dtype: real
  default: '32000'
- id: radio_rate_hz
  label: Radio rate (S/s)
  dtype: real
  default: '1.024e6'
  hide: part
- id: time_source
  label: Time from
  dtype: enum
  default: auto
  options: [auto, gps, host]
  option_labels: [GPS if locked, GPS or fail, This computer]
  hide: part

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${channels}

asserts:
- ${ 1e6 <= frequency_hz <= 1e11 }
- ${ 0 <= gain_db <= 100 }
- ${ 1 <= channels <= 8 }
- ${ radio_rate_hz >= 220e3 }
- ${ sample_rate_hz >= 1e3 and 8 <= radio_rate_hz / sample_rate_hz <= 128 }
- ${ sample_rate_hz >= 1e3 and abs(radio_rate_hz / sample_rate_hz - round(radio_rate_hz / sample_rate_hz)) < 1e-7 }

templates:
  imports: import skysounder.blocks
  make: >-
    skysounder.blocks.e312_source(device_args=${device_args}, address=${address},
    frequency_hz=${frequency_hz}, gain_db=${gain_db}, channels=${channels}, antenna=${antenna},
    sample_rate_hz=${sample_rate_hz}, radio_rate_hz=${radio_rate_hz}, time_source='${time_source}')
  callbacks:
  - set_gain_db(${gain_db})

documentation: |-
  A USRP E312, set up to receive the sounding tone. For other radios, use Radio Source. It has not been tried on hardware.

  The radio runs at fixed gain with its AGC off, tuned below the tone. This block mixes the tone to the middle of the band and decimates. At 32 kS/s it is flat to 0.1 dB over 12 kHz either side, and DC and the image are at least 60 dB down.

  Outputs: one complex stream per channel (0 is side A), full scale 1, in batches of 94 ms. The first sample, and the first after an overflow, carry rx_time (UTC), rx_rate and rx_freq. Samples that clipped before the filter carry an annotation tag.

  Address: leave it empty on the radio itself, and give the radio's IP address from a host.
  Tone: the frequency on the air, the same as the transmitter's.
  Gain: 0 to 76 dB on an E312. Change it only while setting up, since the recording does not note the change.
  Radio rate: 8 to 128 times the output rate. An E312 cannot run under 220 kS/s, although it reports that it does.

  The command 'skysounder capture' adds a watchdog and stores the radio's settings, so prefer it for flights.

file_format: 1
