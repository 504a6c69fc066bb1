id: skysounder_tone_transmitter
label: Tone Transmitter
category: '[SkySounder]/Radio'
flags: [python, throttle]

parameters:
- id: enabled
  label: Transmit
  dtype: bool
  default: 'False'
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
  default: '0'
- id: duration_s
  label: Time limit (s)
  dtype: real
  default: '600'
- id: radio_rate_hz
  label: Radio rate (S/s)
  dtype: real
  default: '0'
  hide: part

asserts:
- ${ 1e6 <= frequency_hz <= 1e11 }
- ${ 0 <= gain_db <= 100 }
- ${ 0.01 <= duration_s <= 14400 }
- ${ radio_rate_hz == 0 or radio_rate_hz >= 220e3 }

templates:
  imports: import skysounder.blocks
  # Companion leaves a block without ports out of the graph, so it connects itself.
  make: |-
    skysounder.blocks.tone_transmitter(
        enabled=${enabled},
        device_args=${device_args},
        address=${address},
        frequency_hz=${frequency_hz},
        gain_db=${gain_db},
        duration_s=${duration_s},
        radio_rate_hz=${radio_rate_hz})
    self.connect(self.${id})
  callbacks:
  - set_gain_db(${gain_db})
  - set_enabled(${enabled})

documentation: |-
  Sends the sounding tone from a USRP, a HackRF or a Pluto. On a USRP it leaves the TX/RX port of side A. It has not been tried on hardware. You need permission to transmit on your frequency.

  Transmit: the tone is off, and the gain at its lowest, until this is true.
  Device arguments: such as type=e3xx, type=b200, driver=hackrf or driver=plutosdr.
  Address: only for a radio on a network. Leave it empty on an E312 itself.
  Tone: the frequency on the air. The oscillator sits a quarter of the radio rate above it, so its leakage misses the receiver's band.
  Gain: 0 to 89.75 dB on an E312. It is not a power: 'skysounder calibrate' measures dBm against gain.
  Time limit: counted from the flowgraph's start, whether the tone is on or not. At most four hours.
  Radio rate: 0 is one that suits the radio.

  An E312 takes at most -15 dBm at its input. Never join two radios by cable without 40 dB of attenuation.

file_format: 1
