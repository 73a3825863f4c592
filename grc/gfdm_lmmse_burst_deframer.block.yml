id: gfdm_lmmse_burst_deframer
label: GFDM Burst Deframer
category: '[GFDM LMMSE]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: streams
  label: Streams
  dtype: int
  default: '1'
  hide: ${ 'part' if streams == 1 else 'none' }

asserts:
- ${ "Waveform must name a GFDM Waveform block. Add one with the ID waveform" and (hasattr(waveform, 'samples_per_block')) }
- ${ "the link needs 16 to 4096 subcarriers and at most 64 subsymbols" and (16 <= waveform.subcarriers <= 4096 and waveform.subsymbols <= 64) }
- ${ "the link needs more active subcarriers" and (len(waveform.active_subcarriers) >= max(6, waveform.subcarriers / 16)) }
- ${ "the link needs a prefix of 4 to 512 samples" and (4 <= waveform.cp_len <= 512) }
- ${ "the link takes plain GFDM, without suffix, ramp, empty subsymbols, offset QAM or interpolation" and (waveform._plain and not waveform.cs_len) }
- ${ "the link needs a band-limited pulse and a waveform that is not singular" and (waveform.band_limited and not waveform._singular) }
- ${ "Streams must be from 1 to 4" and (1 <= streams <= 4) }
- ${ __import__('gnuradio.gfdm_lmmse._grc_checks').gfdm_lmmse._grc_checks.check(locals()) }

inputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ waveform.symbols_per_block }
  multiplicity: ${ streams }
- label: sinr
  domain: stream
  dtype: float
  vlen: ${ len(waveform.active_subcarriers) }
  multiplicity: ${ streams }
  optional: true

outputs:
- id: pdus
  domain: message
  optional: true

templates:
  imports: from gnuradio import gfdm_lmmse<% block = id._param.parent; getattr(block, 'block_namespace', {})['grc_block'] = block %>
  make: gfdm_lmmse.burst_deframer((${waveform}), streams=${streams})
  callbacks:
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context) }

documentation: |-
  Decodes the unbiased symbols of an equalizer behind a GFDM Burst Synchronizer into PDUs. Connect the equalizer's SINR Output too: in fading, the code is much stronger with it.

  Streams: those of the synchronizer and the equalizer.

  No parameter can change while the flowgraph runs.

file_format: 1
