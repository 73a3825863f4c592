id: gfdm_lmmse_modulator_vcvc
label: GFDM Modulator
category: '[GFDM LMMSE]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform

asserts:
- ${ "Waveform must name a GFDM Waveform block. Add one with the ID waveform" and (hasattr(waveform, 'samples_per_block')) }
- ${ __import__('gnuradio.gfdm_lmmse._grc_checks').gfdm_lmmse._grc_checks.check(locals()) }

inputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ waveform.symbols_per_block }

outputs:
- label: blocks
  domain: stream
  dtype: complex
  vlen: ${ waveform.samples_per_block }

templates:
  imports: from gnuradio import gfdm_lmmse<% block = id._param.parent; getattr(block, 'block_namespace', {})['grc_block'] = block %>
  make: gfdm_lmmse.modulator_vcvc((${waveform}))
  callbacks:
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context) }

documentation: |-
  Turns each item of symbols into one block of samples, with the Waveform's prefix, suffix and ramp. Tags pass through.

  No parameter can change while the flowgraph runs.

file_format: 1
