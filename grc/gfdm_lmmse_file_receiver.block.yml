id: gfdm_lmmse_file_receiver
label: GFDM File Receiver
category: '[GFDM LMMSE]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: copy.bin

asserts:
- ${ "File must name the file to write" and (len(path) > 0) }
- ${ __import__('gnuradio.gfdm_lmmse._grc_checks').gfdm_lmmse._grc_checks.check(locals()) }

inputs:
- id: pdus
  domain: message
  optional: false

templates:
  imports: from gnuradio import gfdm_lmmse<% block = id._param.parent; getattr(block, 'block_namespace', {})['grc_block'] = block %>
  make: gfdm_lmmse.file_receiver(${path})
  callbacks:
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context) }

documentation: |-
  Puts together the file that a GFDM File Sender or "gfdm-lmmse tx --file" sent, from the PDUs of a GFDM Burst Receiver.

  The file appears, in place of any other of that name, when all pieces have arrived and its checksum is right. If the flowgraph stops before that, nothing is written, and the console names the missing pieces. The block takes the first file that it hears, and no second.

  File cannot change while the flowgraph runs.

file_format: 1
