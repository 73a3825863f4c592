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
- id: long_echoes
  label: Long Echoes
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [End within the prefix, Reach the next block]
  hide: ${ 'none' if str(long_echoes) == 'True' else 'part' }
- id: hold
  label: Hold (blocks)
  dtype: int
  default: '1'
- id: streams
  label: Streams
  dtype: int
  default: '1'
  hide: ${ 'part' if streams == 1 else 'none' }
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'part' if antennas == 1 else 'none' }
- id: symbol_power
  label: 'Symbol Power (0: measured)'
  dtype: real
  default: '0'
  category: Advanced
  hide: ${ 'none' if symbol_power else 'part' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  category: Advanced
  hide: part

asserts:
- ${ "Waveform must name a GFDM Waveform block. Add one with the ID waveform" and (hasattr(waveform, 'samples_per_block')) }
- ${ "Es/N0 must be from -100 to 200 dB" and (-100 <= snr_db <= 200) }
- ${ "Delay Spread must be from 0 to N samples" and (0 <= delay_spread <= waveform.interpolation * waveform.subsymbols) }
- ${ "Hold must be at least one block" and (hold >= 1) }
- ${ "Streams must be from 1 to 4" and (1 <= streams <= 4) }
- ${ "Antennas must be from 1 to 8" and (1 <= antennas <= 8) }
- ${ "Symbol Power must be 0, or from 1e-20 to 1e20" and (symbol_power == 0 or 1e-20 <= symbol_power <= 1e20) }
- ${ "Seed must not be negative" and (seed >= 0) }
- ${ __import__('gnuradio.gfdm_lmmse._grc_checks').gfdm_lmmse._grc_checks.check(locals()) }

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ waveform.samples_per_block }
  multiplicity: ${ streams }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ waveform.samples_per_block }
  multiplicity: ${ antennas }

templates:
  imports: from gnuradio import gfdm_lmmse<% block = id._param.parent; getattr(block, 'block_namespace', {})['grc_block'] = block %>
  make: |-
    gfdm_lmmse.block_fading_channel_vcvc((${waveform}), ${snr_db}, ${delay_spread}, ${hold}, ${seed},
        antennas=${antennas}, streams=${streams}, symbol_power=${symbol_power} or None,
        long_echoes=${long_echoes})
  callbacks:
  - <%! from gnuradio.gfdm_lmmse._grc import live %>set_snr_db(${ live(snr_db) })
  - <%! from gnuradio.gfdm_lmmse._grc import live %>set_delay_spread(${ live(delay_spread) })
  - <%! from gnuradio.gfdm_lmmse._grc import live %>set_hold(${ live(hold) })
  - <%! from gnuradio.gfdm_lmmse._grc import live %>set_symbol_power(${ live(symbol_power) } or None)
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context, 'snr_db', 'delay_spread', 'hold', 'symbol_power') }

documentation: |-
  Simulates Rayleigh block fading and noise. It tags its true taps and noise variance, which the equalizer reads.

  Es/N0: the symbols' power over the noise variance, for each stream at each antenna.
  Delay Spread: the samples in which the taps' mean power falls by 1/e. At 0 there is only noise. The taps last for 7 delay spreads.
  Long Echoes: what becomes of taps that outlast the prefix. They are cut off, which the block says once, or they carry each block into the next, as on the air.
  Hold: the number of blocks for which each draw of taps stays.
  Streams, Antennas: the numbers of inputs and outputs. Every pair of them fades on its own.
  Symbol Power: Es. At 0 it is measured at the input, so that Es/N0 holds for any constellation.

  Es/N0, Delay Spread, Hold and Symbol Power act while the flowgraph runs. The other parameters cannot change then.

file_format: 1
