id: skysounder_bridge_source
label: Bridge Source
category: '[SkySounder]/Bridge'
flags: [python]

parameters:
- id: endpoint
  label: Subscribe to
  dtype: string
  default: tcp://127.0.0.1:5561
- id: topics
  label: Topics
  dtype: raw
  default: ('position', 'sweep', 'beam', 'event')
  hide: part
- id: keys
  label: Key file
  dtype: file_open
  default: ''
  hide: part
- id: insecure
  label: Beyond loopback without keys
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Refuse, Allow (insecure)]
  hide: part

outputs:
- {domain: message, id: out}

templates:
  imports: import skysounder.blocks
  make: skysounder.blocks.bridge_source(${endpoint}, topics=${topics}, keys=${keys}, insecure=${insecure})

documentation: |-
  Receives from a bridge publisher, such as 'skysounder controller'. The publisher may start later, stop and restart. Junk, oversized messages and floods are counted and dropped.

  out: one PMT dictionary per message, with its fields and its 'topic'. Connect it to Bridge Tagger, Beam Selector and Hover Loss Model; each takes the topics that it knows.

  Topics: any of metrics, position, sweep, beam, event and heartbeat.

  Subscribe to: any address but loopback needs the publisher's key file, or Allow (insecure).

  Like every message source, it keeps a flowgraph running after a file has ended.

file_format: 1
