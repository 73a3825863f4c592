id: gfdm_lmmse_burst_deframer
label: GFDM Burst Deframer
category: '[GFDM LMMSE]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: gfdm_lmmse.Waveform(64, 9, rolloff=0.2, active_subcarriers=[*range(-26, 0), *range(1, 27)], cp_len=16)

asserts:
- ${ "Waveform must name a GFDM Waveform block" and (hasattr(waveform, 'samples_per_block')) }
- ${ "the link needs 16 to 4096 subcarriers and at most 64 subsymbols" and (16 <= waveform.subcarriers <= 4096 and waveform.subsymbols <= 64) }
- ${ "the link needs more active subcarriers" and (len(waveform.active_subcarriers) >= max(6, waveform.subcarriers / 16)) }
- ${ "the link needs a prefix of 4 to 512 samples" and (4 <= waveform.cp_len <= 512) }
- ${ "the link needs a band-limited pulse and a waveform that is not singular" and (waveform.band_limited and not waveform._singular) }

inputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ waveform.symbols_per_block }
- label: sinr
  domain: stream
  dtype: float
  vlen: ${ len(waveform.active_subcarriers) }
  optional: true

outputs:
- id: pdus
  domain: message
  optional: true

templates:
  imports: from gnuradio import gfdm_lmmse
  make: gfdm_lmmse.burst_deframer(${waveform})

documentation: |-
  Decodes the unbiased symbols of an equalizer behind a GFDM Burst Synchronizer into PDUs. Connect the equalizer's SINR Output too: in fading, the code is much stronger with it.

file_format: 1
