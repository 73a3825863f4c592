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
- id: rate
  domain: message
  optional: true

templates:
  imports: from gnuradio import gfdm_lmmse
  make: gfdm_lmmse.packet_meter()

documentation: |-
  Matches received PDUs with the sent ones. The port "rate" gives the packet error rate of the last 100, as a pair for a QT GUI Message Edit Box with the key "rate".

file_format: 1
