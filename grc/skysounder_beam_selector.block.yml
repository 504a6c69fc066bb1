id: skysounder_beam_selector
label: Beam Selector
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
- id: method
  label: Method
  dtype: string
  default: model
  options: [model, recentred, weighted, argmax]
  option_labels: [Model-based, Re-centred, Weighted (Algorithm 1), Strongest pair]
- id: codebook
  label: Codebook
  dtype: string
  default: sounder
  hide: part
- id: angle_sign
  label: Angle sign
  dtype: enum
  default: None
  options: [None, '1', '-1']
  option_labels: [From the data, +1 (left), -1 (right)]
  hide: part

inputs:
- {domain: message, id: in}

outputs:
- {domain: message, id: out}

asserts:
- ${distance_m > 0}

templates:
  imports: import skysounder.blocks
  make: |-
    skysounder.blocks.beam_selector(${distance_m}, hover=${hover}, method=${method}, codebook=${codebook},
        angle_sign=${angle_sign})
  callbacks:
  - set_method(${method})

documentation: |-
  Chooses the beam pair to fix from each sweep, as 'skysounder select' does.

  in: 'sweep' messages, with the lists tx_beam, rx_beam and pRx (dBm) or path_loss (dB), and optionally the drone's displacement x_m, y_m and z_m. Other topics are ignored.

  out: a 'beam' message with tx_beam, rx_beam, tx_deg, rx_deg and the fitted offsets. Send it through a Bridge Sink to 'skysounder controller --method external', which fixes that pair.

  Distance: used when the sweep has no distance_m of its own.

  Codebook: sounder, rev5, puma, puma-61, puma-2d, or the path of a table of beam and azimuth_deg.

file_format: 1
