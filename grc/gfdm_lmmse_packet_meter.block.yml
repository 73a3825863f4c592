id: gfdm_lmmse_packet_meter
label: GFDM Packet Meter
category: '[GFDM LMMSE]'
flags: [python]

inputs:
- id: sent
  domain: message
  optional: false
- id: received
  domain: message
  optional: false

outputs:
- label: out
  domain: stream
  dtype: float
  optional: true
- id: rate
  domain: message
  optional: true

templates:
  imports: from gnuradio import gfdm_lmmse
  make: gfdm_lmmse.packet_meter()

documentation: |-
  Matches received PDUs with the sent ones, even if the sender is a million packets ahead. A packet is lost once a later one arrives, or while nothing has arrived for two seconds. The payloads must differ from each other.

  The output gives the packet error rate of the last 100 packets, for a QT GUI Number Sink. The port "rate" gives the same as a message.

file_format: 1
