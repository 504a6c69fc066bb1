id: skysounder_radio_source
label: Radio Source
category: '[SkySounder]/Radio'
flags: [python, throttle]

parameters:
- id: driver
  label: Driver
  dtype: enum
  default: uhd
  options: [uhd, soapy]
  option_labels: [UHD, SoapySDR]
- id: device_args
  label: Device arguments
  dtype: string
  default: ''
- id: address
  label: Address (on a network)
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
  default: '1'
- id: antenna
  label: Antenna port
  dtype: string
  default: ''
  hide: part
- id: sample_rate_hz
  label: Output rate (S/s)
  dtype: real
  default: '32000'
- id: radio_rate_hz
  label: Radio rate (S/s)
  dtype: real
  default: '0'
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
- ${ sample_rate_hz >= 1e3 }
- ${ radio_rate_hz == 0 or 8 * sample_rate_hz <= radio_rate_hz <= 128 * sample_rate_hz }

templates:
  imports: import skysounder.blocks
  make: >-
    skysounder.blocks.radio_source(driver='${driver}', device_args=${device_args}, address=${address},
    frequency_hz=${frequency_hz}, gain_db=${gain_db}, channels=${channels}, antenna=${antenna},
    sample_rate_hz=${sample_rate_hz}, radio_rate_hz=${radio_rate_hz}, time_source='${time_source}')
  callbacks:
  - set_gain_db(${gain_db})

documentation: |-
  A USRP, RTL-SDR, HackRF or Pluto, set up to receive the sounding tone. It has not been tried on hardware.

  The radio runs at fixed gain with its AGC off, tuned below the tone. This block mixes the tone to the middle of the band and decimates. If the driver fails, the stream ends, and a recording closes as usual.

  Outputs: one complex stream per channel, full scale 1, in batches of 94 ms. The first sample, and the first after a loss, carry rx_time (UTC), rx_rate and rx_freq. Samples that clipped before the filter carry an annotation tag. So does a loss on a radio without timestamps, since later times are then estimates.

  Device arguments: such as type=b200 for UHD, or driver=hackrf for SoapySDR. Empty takes the radio that the driver finds.
  Tone: the frequency on the air, the same as the transmitter's.
  Gain: change it only while setting up, since the recording does not note the change.
  Channels: 2 for both chains of an E312, B210 or X310.
  Antenna port: empty is the radio's usual one.
  Radio rate: 0 is one that suits the radio. Otherwise a whole multiple of the output rate, from 8 to 128.

  The command 'skysounder capture' adds a watchdog and stores the radio's settings, so prefer it for flights.

file_format: 1
