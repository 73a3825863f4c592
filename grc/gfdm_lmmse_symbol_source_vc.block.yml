id: gfdm_lmmse_symbol_source_vc
label: GFDM Symbol Source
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
- id: seed
  label: Seed
  dtype: int
  default: '0'
  category: Advanced
  hide: part

asserts:
- ${ "Waveform must name a GFDM Waveform block. Add one with the ID waveform" and (hasattr(waveform, 'samples_per_block')) }
- ${ "Constellation must be a name from the list, 2 to 1024 points or a constellation object" and (len(__import__('gnuradio.gfdm_lmmse').gfdm_lmmse.constellation_points(constellation)) > 1) }
- ${ "Seed must not be negative" and (seed >= 0) }
- ${ __import__('gnuradio.gfdm_lmmse._grc_checks').gfdm_lmmse._grc_checks.check(locals()) }

outputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ waveform.symbols_per_block }

templates:
  imports: from gnuradio import gfdm_lmmse<% block = id._param.parent; getattr(block, 'block_namespace', {})['grc_block'] = block %>
  make: gfdm_lmmse.symbol_source_vc((${waveform}), (${constellation}), ${seed})
  callbacks:
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context) }

documentation: |-
  An endless stream of random symbols, one block of them an item.

  No parameter can change while the flowgraph runs.

file_format: 1
