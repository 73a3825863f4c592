id: gfdm_lmmse_error_meter_vc
label: GFDM Error Meter
category: '[GFDM LMMSE]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: constellation
  label: Constellation
  dtype: raw
  default: '"qpsk"'
  options: ['"bpsk"', '"qpsk"', '"16qam"', '"64qam"', '"256qam"']
  option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]

asserts:
- ${ "Waveform must name a GFDM Waveform block. Add one with the ID waveform" and (hasattr(waveform, 'samples_per_block')) }
- ${ "Constellation must be a name from the list, 2 to 1024 points or a constellation object" and (len(__import__('gnuradio.gfdm_lmmse').gfdm_lmmse.constellation_points(constellation)) > 1) }
- ${ __import__('gnuradio.gfdm_lmmse._grc_checks').gfdm_lmmse._grc_checks.check(locals()) }

inputs:
- label: sent
  domain: stream
  dtype: complex
  vlen: ${ waveform.symbols_per_block }
- label: received
  domain: stream
  dtype: complex
  vlen: ${ waveform.symbols_per_block }

outputs:
- label: SER
  domain: stream
  dtype: float
  optional: true
- label: SINR
  domain: stream
  dtype: float
  optional: true

templates:
  imports: from gnuradio import gfdm_lmmse<% block = id._param.parent; getattr(block, 'block_namespace', {})['grc_block'] = block %>
  make: |-
    gfdm_lmmse.error_meter_vc((${waveform}), (${constellation}))
    self.${id}._discard(self, 1)
  callbacks:
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context) }

documentation: |-
  Compares equalized symbols with those sent. The optional outputs give each block's symbol error rate and measured SINR in dB.

  Constellation: that of the sent symbols, at their power. The meter says so if it is not.

  When frames or blocks are lost, the meter finds its place again by the symbols themselves. Lost blocks are left out of the error rate.

  No parameter can change while the flowgraph runs.

file_format: 1
