id: gfdm_lmmse_block_fading_channel_vcvc
label: GFDM Block-Fading Channel
category: '[GFDM LMMSE]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: snr_db
  label: Es/N0 (dB)
  dtype: real
  default: '25'
- id: delay_spread
  label: Delay Spread (samples)
  dtype: real
  default: '2'
- id: hold
  label: Hold (blocks)
  dtype: int
  default: '1'
- id: seed
  label: Seed
  dtype: int
  default: '0'
  category: Advanced
  hide: part

asserts:
- ${ "Waveform must name a GFDM Waveform block. Add one with the ID waveform" and (hasattr(waveform, 'samples_per_block')) }
- ${ "Es/N0 must be from -100 to 200 dB" and (-100 <= snr_db <= 200) }
- ${ "Delay Spread must be from 0 to K * M samples" and (0 <= delay_spread <= waveform.subcarriers * waveform.subsymbols) }
- ${ "Hold must be at least one block" and (hold >= 1) }
- ${ "Seed must not be negative" and (seed >= 0) }

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ waveform.samples_per_block }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ waveform.samples_per_block }

templates:
  imports: from gnuradio import gfdm_lmmse
  make: gfdm_lmmse.block_fading_channel_vcvc(${waveform}, ${snr_db}, ${delay_spread}, ${hold}, ${seed})
  callbacks:
  - set_snr_db(${snr_db})
  - set_delay_spread(${delay_spread})
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context, 'snr_db', 'delay_spread') }

documentation: |-
  Rayleigh block fading and noise for loopbacks. It tags its true taps and noise variance, which the equalizer reads.

  Delay Spread: the samples in which the taps' mean power falls by 1/e. At 0 there is only noise. The taps end where the prefix does.
  Hold: the number of blocks for which each draw of taps stays.

  Es/N0 and Delay Spread act while the flowgraph runs. The other parameters cannot change then.

file_format: 1
