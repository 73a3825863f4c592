id: gfdm_lmmse_file_sender
label: GFDM File Sender
category: '[GFDM LMMSE]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
  default: gfdm_lmmse.__file__
- id: packet_size
  label: Packet Size
  dtype: int
  default: '1000'
- id: passes
  label: Passes
  dtype: int
  default: '1'

asserts:
- ${ "File must name the file to send" and (len(path) > 0) }
- ${ "Packet Size must be from 27 to 4096 bytes" and (27 <= packet_size <= 4096) }
- ${ "Passes must be at least 1" and (passes >= 1) }
- ${ __import__('gnuradio.gfdm_lmmse._grc_checks').gfdm_lmmse._grc_checks.check(locals()) }

outputs:
- label: out
  domain: stream
  dtype: byte

templates:
  imports: from gnuradio import gfdm_lmmse<% block = id._param.parent; getattr(block, 'block_namespace', {})['grc_block'] = block %>
  make: gfdm_lmmse.file_sender(${path}, ${packet_size}, ${passes})
  callbacks:
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context) }

documentation: |-
  Cuts a file into numbered pieces, which a GFDM File Receiver or "gfdm-lmmse rx --file" puts together again. Connect it to a GFDM Burst Transmitter with the same Packet Size.

  File: what to send. The default is a small file that every installation has.
  Packet Size: the bytes of each packet, of which 26 number the piece and describe the file.
  Passes: how often all pieces are sent. A piece is missing only if it is lost in every pass.

  The parameters cannot change while the flowgraph runs.

file_format: 1
