id: skysounder_hover_loss_model
label: Hover Loss Model
category: '[SkySounder]/Models'
flags: [python]

parameters:
- id: distance_m
  label: Distance (m)
  dtype: real
  default: '6'
- id: hover
  label: Hover
  dtype: enum
  default: "'gps'"
  options: ["'gps'", "'rtk'", "'fixed'"]
  option_labels: [GPS, RTK, Fixed]
- id: airframe_loss_db
  label: Airframe loss (dB)
  dtype: real
  default: '9.5'
- id: frequency_hz
  label: Carrier (Hz)
  dtype: real
  default: 60.48e9
  hide: part
- id: eirp_dbm
  label: EIRP (dBm)
  dtype: real
  default: '20'
  hide: part
- id: noise_dbm
  label: Noise (dBm)
  dtype: real
  default: '-91'
  hide: part

inputs:
- {domain: message, id: in}

outputs:
- {domain: message, id: out}

asserts:
- ${distance_m > 0}
- ${-20 <= airframe_loss_db <= 100}
- ${1e7 <= frequency_hz <= 1e12}
- ${-200 <= eirp_dbm <= 100}
- ${-200 <= noise_dbm <= 100}

templates:
  imports: import skysounder.blocks
  make: |-
    skysounder.blocks.hover_loss_model(${distance_m}, hover=${hover}, airframe_loss_db=${airframe_loss_db},
        frequency_hz=${frequency_hz}, eirp_dbm=${eirp_dbm}, noise_dbm=${noise_dbm})

documentation: |-
  Predicts the loss and the 802.11ad rate of a 60 GHz link from a hovering drone, as 'skysounder hover-loss' does. It needs SciPy, so it does not run on the radio.

  in: a 'beam' message (tx_deg, rx_deg, and optionally tx_offset_deg, rx_offset_deg and distance_m) sets the pair, which is aligned at 0 degrees until then. A 'position' message gives the displacement x_m, y_m and z_m.

  out: an event of kind 'prediction' for each, with the long-run predicted_loss_db, its 5 % and 95 % points and predicted_rate_mbps. A position adds loss_now_db and rate_now_mbps.

  Airframe loss: belongs to one mounting. 9.5 dB was measured on a DJI M600; others show almost none.

  SNR is EIRP less loss less Noise, so Noise is referred to an isotropic receiving antenna.

file_format: 1
