id: skysounder_bridge_sink
label: Bridge Sink
category: '[SkySounder]/Bridge'
flags: [python]

parameters:
- id: endpoint
  label: Publish on
  dtype: string
  default: tcp://127.0.0.1:5560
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

inputs:
- {domain: message, id: in}

templates:
  imports: import skysounder.blocks
  make: skysounder.blocks.bridge_sink(${endpoint}, keys=${keys}, insecure=${insecure})

documentation: |-
  Publishes messages over ZMQ as a topic and a JSON object, for 'skysounder controller', 'skysounder monitor' or any pyzmq client. It sends a heartbeat each second, and never waits for a subscriber.

  in: PMT dictionaries. The field 'topic' picks the topic. Without it, a message with a 'kind' is an event and any other is a row of metrics, so the ports of CW Metrics connect directly.

  RSS, K-Factor, XPD and Envelope Correlation may share one sink, and then give one message per window.

  Publish on: the address to bind. Any but loopback needs a key file from 'skysounder keys', or Allow (insecure).

file_format: 1
