id: gfdm_lmmse_modulator_vcvc
label: GFDM Modulator
category: '[GFDM LMMSE]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: gfdm_lmmse.Waveform(64, 9)

asserts:
- ${ "Waveform must name a GFDM Waveform block" and (hasattr(waveform, 'samples_per_block')) }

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
  imports: from gnuradio import gfdm_lmmse
  make: gfdm_lmmse.modulator_vcvc(${waveform})

documentation: |-
  Turns each item of symbols into one GFDM block with its cyclic prefix. Tags pass through.

file_format: 1
