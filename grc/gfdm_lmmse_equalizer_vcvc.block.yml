id: gfdm_lmmse_equalizer_vcvc
label: GFDM LMMSE Equalizer
category: '[GFDM LMMSE]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: taps
  label: Initial Taps
  dtype: raw
  default: '[1]'
- id: noise_variance
  label: Noise Variance
  dtype: raw
  default: None
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'part' if antennas == 1 else 'none' }
- id: streams
  label: Streams
  dtype: int
  default: '1'
  hide: ${ 'part' if streams == 1 else 'none' }
- id: constellation
  label: Constellation
  dtype: raw
  default: None
  options: [None, '"bpsk"', '"qpsk"', '"16qam"', '"64qam"', '"256qam"']
  option_labels: [None (unit power), BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
  hide: ${ 'part' if constellation is None else 'none' }
- id: iterations
  label: Soft Iterations
  dtype: int
  default: '0'
  hide: ${ 'none' if iterations else 'part' }
- id: estimate_input
  label: Estimate Input
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: soft_bits
  label: Soft Bit Output
  dtype: enum
  default: none
  options: [none, llr, fec]
  option_labels: ['No', Log-likelihood ratios, Scaled for gr-fec]
  hide: part
- id: sinr_output
  label: SINR Output
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: unbiased
  label: Unbiased
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  category: Advanced
  hide: part
- id: receiver
  label: Receiver
  dtype: enum
  default: lmmse
  options: [lmmse, zf, mf]
  option_labels: [LMMSE, Zero forcing, Matched filter]
  category: Advanced
  hide: ${ 'part' if receiver == 'lmmse' else 'none' }
- id: solver
  label: Solver
  dtype: enum
  default: auto
  options: [auto, factored, explicit]
  option_labels: [Automatic, Factored, Explicit subblocks (the paper)]
  category: Advanced
  hide: part
- id: response_format
  label: Response Format
  dtype: enum
  default: bins
  options: [bins, bins_centered, subcarriers, subcarriers_centered, active, active_dc_first, active_centered]
  option_labels: ['N bins, DC first', 'N bins, centred', 'K subcarriers, DC first', 'K subcarriers, centred', 'Active, in their listed order', 'Active, DC first', 'Active, centred']
  category: Advanced
  hide: part
- id: max_taps
  label: 'Taps to Interpolate (0: auto)'
  dtype: int
  default: '0'
  category: Advanced
  hide: part
- id: stream_taps
  label: 'Taps per Estimate (0: response)'
  dtype: int
  default: '0'
  category: Advanced
  hide: part

asserts:
- ${ "Waveform must name a GFDM Waveform block. Add one with the ID waveform" and (hasattr(waveform, 'samples_per_block')) }
- ${ "Antennas must be from 1 to 8" and (1 <= antennas <= 8) }
- ${ "Streams must be from 1 to 4" and (1 <= streams <= 4) }
- ${ "Soft Iterations must be from 0 to 32" and (0 <= iterations <= 32) }
- ${ "Initial Taps must be 1 to N finite numbers, or such a row for each antenna and stream" and (__import__('gnuradio.gfdm_lmmse._grc').gfdm_lmmse._grc.taps_fit(taps, waveform, antennas, streams)) }
- ${ "Noise Variance must be None, one number of at least 0, or one for each antenna" and (noise_variance is None or __import__('numpy').min(noise_variance) >= 0 and __import__('numpy').size(noise_variance) in (1, antennas)) }
- ${ "Constellation must be a name from the list, 2 to 1024 points or a constellation object" and (constellation is None or len(__import__('gnuradio.gfdm_lmmse').gfdm_lmmse.constellation_points(constellation)) > 1) }
- ${ "Soft Iterations and Soft Bit Output need a Constellation" and (constellation is not None or (iterations == 0 and soft_bits == 'none')) }
- ${ "Soft Bit Output needs 2, 4, 8 ... 1024 points" and (soft_bits == 'none' or constellation is None or __import__('gnuradio.gfdm_lmmse._grc').gfdm_lmmse._grc.bits_per_symbol(constellation)) }
- ${ "Soft Iterations need the LMMSE receiver" and (iterations == 0 or receiver == 'lmmse') }
- ${ "the factored solver needs a band-limited pulse" and (solver != 'factored' or waveform.band_limited) }
- ${ "several streams need a band-limited pulse" and (streams == 1 or waveform.band_limited) }
- ${ "only plain GFDM with one stream has the explicit solver, zero forcing and the matched filter" and (streams == 1 and waveform._plain or receiver == 'lmmse' and solver != 'explicit') }
- ${ "Taps to Interpolate must be from 0 to K" and (0 <= max_taps <= waveform.subcarriers) }
- ${ "Taps per Estimate must be from 0 to N" and (0 <= stream_taps <= waveform.interpolation * waveform.subsymbols) }
- ${ __import__('gnuradio.gfdm_lmmse._grc_checks').gfdm_lmmse._grc_checks.check(locals()) }

inputs:
- label: blocks
  domain: stream
  dtype: complex
  vlen: ${ waveform.samples_per_block }
  multiplicity: ${ antennas }
- label: estimates
  domain: stream
  dtype: complex
  vlen: ${ streams * (stream_taps or __import__('gnuradio.gfdm_lmmse._grc').gfdm_lmmse._grc.response_length(waveform, response_format)) }
  multiplicity: ${ antennas }
  hide: ${ not estimate_input }
- id: channel
  domain: message
  optional: true

outputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ waveform.symbols_per_block }
  multiplicity: ${ streams }
  optional: ${ soft_bits != 'none' or sinr_output }
# GRC counts hidden ports too, so the second kind must serve for whichever extra comes first.
- label: soft/sinr
  domain: stream
  dtype: float
  vlen: ${ waveform.sinr_per_block if soft_bits == 'none' or constellation is None else waveform.symbols_per_block * __import__('gnuradio.gfdm_lmmse._grc').gfdm_lmmse._grc.bits_per_symbol(constellation) }
  multiplicity: ${ streams }
  hide: ${ soft_bits == 'none' and not sinr_output }
- label: sinr
  domain: stream
  dtype: float
  vlen: ${ waveform.sinr_per_block }
  multiplicity: ${ streams }
  hide: ${ soft_bits == 'none' or not sinr_output }

templates:
  imports: from gnuradio import gfdm_lmmse<% block = id._param.parent; getattr(block, 'block_namespace', {})['grc_block'] = block %>
  make: |-
    gfdm_lmmse.equalizer_vcvc((${waveform}), (${taps}), (${noise_variance}), (${unbiased}), ${antennas},
        (${constellation}), ${iterations}, solver="${solver}", receiver="${receiver}",
        response_format="${response_format}", max_taps=${max_taps} or None, stream_taps=${stream_taps},
        soft_bits=${None if soft_bits == 'none' else repr(str(soft_bits))}, sinr_output=(${sinr_output}), streams=${streams})
    % if soft_bits != 'none' or sinr_output():
    self.${id}._discard(self, ${streams})
    % endif
  callbacks:
  - <%! from gnuradio.gfdm_lmmse._grc import live %>set_taps(${ live(taps) })
  - <%! from gnuradio.gfdm_lmmse._grc import live %>set_noise_variance(${ live(noise_variance) })
  - <%! from gnuradio.gfdm_lmmse._grc import live %>set_iterations(${ live(iterations) })
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context, 'taps', 'noise_variance', 'iterations') }

documentation: |-
  Turns each received block into symbols with the exact LMMSE filter, which it recomputes whenever the channel changes. The blocks must be aligned and free of carrier offset, as they are behind a GFDM Frame Synchronizer.

  The channel comes from Initial Taps and Noise Variance (per complex sample); from the tags chan_taps, chan_freq, ofdm_sync_chan_taps and noise_var, from the tagged item on; from a dictionary with those keys on the port "channel"; or from the Estimate Input, with one estimate for each block. The latest one counts. With a Noise Variance of None and none from elsewhere, the block assumes 0.001 and says so. A bad estimate is logged and ignored. Other tags pass through.

  Antennas, Streams: there is an input for each antenna, and an output of each kind for each stream. An antenna's tag or estimate holds the values of one stream after another.
  Constellation: a name, a list of points or a constellation object, at the power that is transmitted. With one, the block warns if its output is far worse than it predicts.
  Soft Iterations: passes of soft interference cancellation. Two or three gain most of what there is.
  Soft Bit Output: positive for 1, the highest bit of each symbol first. The symbols may then stay unconnected.
  SINR Output: linear, for each active subcarrier, or for each symbol if subsymbols are empty. It follows the soft bits, or takes their port.
  Unbiased: keeps the constellation's size. Without it the symbols shrink as the noise grows.
  Response Format: what chan_freq and the Estimate Input hold.

  Initial Taps, Noise Variance and Soft Iterations act while the flowgraph runs. The other parameters cannot change then.

file_format: 1
