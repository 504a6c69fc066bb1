id: skysounder_beam_tracker
label: Beam Tracker
category: '[SkySounder]/Models'
flags: [python]

parameters:
- id: distance_m
  label: Distance (m)
  dtype: real
  default: '6'
- id: latency_s
  label: Latency (s)
  dtype: real
  default: '0.1'
- id: max_switch_hz
  label: Most switches (Hz)
  dtype: real
  default: '10'
- id: hover
  label: Hover
  dtype: enum
  default: "'gps'"
  options: ["'gps'", "'rtk'", "'fixed'"]
  option_labels: [GPS, RTK, Fixed]
  hide: part
- id: codebook
  label: Codebook
  dtype: string
  default: sounder
  hide: part
- id: pattern
  label: Pattern file
  dtype: file_open
  default: ''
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
- ${0 <= latency_s <= 60}
- ${max_switch_hz > 0}

templates:
  imports: import skysounder.blocks
  make: |-
    skysounder.blocks.beam_tracker(${distance_m}, ${latency_s}, max_switch_hz=${max_switch_hz}, hover=${hover},
        codebook=${codebook}, pattern=${pattern}, angle_sign=${angle_sign})

documentation: |-
  Moves the beams with the drone between sweeps. It has not run on hardware.

  in: a 'sweep' message starts it, as for the Beam Selector. Then give it either or both of: 'position' messages, with x_m, y_m, z_m and optionally heading_deg; and events of the kind 'link', with tx_beam, rx_beam and measured_power_dbm. Their time_utc must be on one clock. Other messages are ignored.

  out: a 'beam' message after each sweep and whenever the pair changes, and a 'sweep_request' event when the link is lost. Send them through a Bridge Sink to 'skysounder controller --method external'.

  Latency: from a message's time until the pair that answers it is in use. The tracker aims that far ahead.

  Distance: used when the sweep has no distance_m of its own.

  Pattern file: measured gains, or sweeps to fit a pattern to. Sweeps with positions should have their own distance_m column. Leave it empty for the sounder's beam, whose width is fitted to each sweep.

file_format: 1
