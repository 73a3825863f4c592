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
  default: 1e-3
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'part' if antennas == 1 else 'none' }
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
- ${ "Soft Iterations must be from 0 to 32" and (0 <= iterations <= 32) }
- ${ "Initial Taps must be 1 to K * M finite numbers" and (__import__('numpy').isfinite(taps).all() and 1 <= __import__('numpy').atleast_1d(taps).shape[-1] <= waveform.subcarriers * waveform.subsymbols) }
- ${ "Noise Variance must be one number of at least 0, or one for each antenna" and (__import__('numpy').min(noise_variance) >= 0 and __import__('numpy').size(noise_variance) in (1, antennas)) }
- ${ "Constellation must be a name from the list, 2 to 1024 points or a constellation object" and (constellation is None or len(__import__('gnuradio.gfdm_lmmse').gfdm_lmmse.constellation_points(constellation)) > 1) }
- ${ "Soft Iterations and Soft Bit Output need a Constellation" and (constellation is not None or (iterations == 0 and soft_bits == 'none')) }
- ${ "Soft Iterations need the LMMSE receiver" and (iterations == 0 or receiver == 'lmmse') }
- ${ "the factored solver needs a band-limited pulse" and (solver != 'factored' or waveform.band_limited) }
- ${ "Taps to Interpolate must be from 0 to K" and (0 <= max_taps <= waveform.subcarriers) }
- ${ "Taps per Estimate must be from 0 to K * M" and (0 <= stream_taps <= waveform.subcarriers * waveform.subsymbols) }

inputs:
- label: blocks
  domain: stream
  dtype: complex
  vlen: ${ waveform.samples_per_block }
  multiplicity: ${ antennas }
- label: estimates
  domain: stream
  dtype: complex
  vlen: ${ stream_taps or (waveform.subcarriers * waveform.subsymbols if response_format.startswith('bins') else waveform.subcarriers if response_format.startswith('sub') else len(waveform.active_subcarriers)) }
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
# GRC counts hidden ports too, so the second output must serve for whichever extra comes first.
- label: soft/sinr
  domain: stream
  dtype: float
  vlen: ${ len(waveform.active_subcarriers) if soft_bits == 'none' or constellation is None else waveform.symbols_per_block * (len(__import__('gnuradio.gfdm_lmmse').gfdm_lmmse.constellation_points(constellation)).bit_length() - 1) }
  hide: ${ soft_bits == 'none' and not sinr_output }
- label: sinr
  domain: stream
  dtype: float
  vlen: ${ len(waveform.active_subcarriers) }
  hide: ${ soft_bits == 'none' or not sinr_output }

templates:
  imports: from gnuradio import gfdm_lmmse
  make: |-
    gfdm_lmmse.equalizer_vcvc(${waveform}, ${taps}, ${noise_variance}, ${unbiased}, ${antennas},
        ${constellation}, ${iterations}, solver="${solver}", receiver="${receiver}",
        response_format="${response_format}", max_taps=${max_taps} or None, stream_taps=${stream_taps},
        soft_bits=${None if soft_bits == 'none' else repr(str(soft_bits))}, sinr_output=${sinr_output})
  callbacks:
  - set_taps(${taps})
  - set_noise_variance(${noise_variance})
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context, 'taps', 'noise_variance') }

documentation: |-
  Turns each received GFDM block into symbols with the exact LMMSE filter, which it recomputes whenever the channel changes.

  The channel comes from Initial Taps and Noise Variance (per complex sample), which may change at run time; from the tags chan_taps, chan_freq, ofdm_sync_chan_taps and noise_var, from the tagged item on; from a dictionary with those keys on the port "channel"; or from the Estimate Input, with one estimate for each block. A bad estimate is logged and ignored. Other tags pass through.

  Constellation: a name, a list of points or a constellation object, at the power that is transmitted.
  Soft Iterations: passes of soft interference cancellation. Two or three gain most of what there is.
  Soft Bit Output: positive for 1, the highest bit of each symbol first.
  SINR Output: linear, for each active subcarrier. It follows the soft bits, or takes their port.
  Unbiased: keeps the constellation's size. Without it the output is the paper's.
  Response Format: what chan_freq and the Estimate Input hold.

  Initial Taps and Noise Variance act while the flowgraph runs. The other parameters cannot change then.

file_format: 1
