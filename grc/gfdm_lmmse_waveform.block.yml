id: gfdm_lmmse_waveform
label: GFDM Waveform
category: '[GFDM LMMSE]'
flags: [show_id, python]

parameters:
- id: subcarriers
  label: Subcarriers (K)
  dtype: int
  default: '64'
- id: subsymbols
  label: Subsymbols (M)
  dtype: int
  default: '9'
- id: pulse
  label: Pulse
  dtype: raw
  default: '"rrc"'
  options: ['"rrc"', '"rc"', '"xia"', '"xia4"', '"dirichlet"', '"rect"']
  option_labels: [Root raised cosine, Raised cosine, Xia, 'Xia, 4th order', Dirichlet, Rectangular]
- id: rolloff
  label: Roll-off (0 to 1)
  dtype: real
  default: '0.5'
- id: active_subcarriers
  label: Active Subcarriers
  dtype: raw
  default: None
- id: cp_len
  label: Prefix (samples)
  dtype: int
  default: '16'
- id: symbol_order
  label: Symbol Order
  dtype: enum
  default: by_subsymbol
  options: [by_subsymbol, by_subcarrier]
  option_labels: [By subsymbol, By subcarrier (gr-gfdm)]
  category: Advanced
  hide: part
- id: half_bin_shift
  label: Half-bin Shift
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  category: Advanced
  hide: part
- id: frequency_taps
  label: Frequency Taps (2M)
  dtype: raw
  default: None
  category: Advanced
  hide: part
- id: band_limit
  label: Band-limit Pulse
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  category: Advanced
  hide: part

value: ${ gfdm_lmmse.Waveform(subcarriers, subsymbols, pulse, rolloff, active_subcarriers, cp_len, symbol_order, half_bin_shift=half_bin_shift, frequency_taps=frequency_taps, band_limit=band_limit) }

asserts:
- ${ "there must be at least one subcarrier and one subsymbol" and (subcarriers >= 1 and subsymbols >= 1) }
- ${ "Roll-off must be from 0 to 1" and (0 <= rolloff <= 1) }
- ${ "Prefix must be from 0 to K * M samples" and (0 <= cp_len <= subcarriers * subsymbols) }

templates:
  imports: from gnuradio import gfdm_lmmse
  var_make: |-
    self.${id} = ${id} = gfdm_lmmse.Waveform(${subcarriers}, ${subsymbols}, ${pulse}, ${rolloff},
        ${active_subcarriers}, ${cp_len}, "${symbol_order}", half_bin_shift=${half_bin_shift},
        frequency_taps=${frequency_taps}, band_limit=${band_limit})
  callbacks:
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context) }

documentation: |-
  Describes a GFDM block once. Give it the ID waveform, which the other blocks look for. With several, type each one's ID into the blocks that use it.

  Pulse: a name, or K * M time samples.
  Active Subcarriers: a list of indices, negative ones too, or None for all.
  Half-bin Shift: keeps a waveform with even K and M from being singular.
  Frequency Taps: the pulse as gr-gfdm takes it. Leave Pulse as it is.
  Band-limit Pulse: cuts the pulse to 2M bins, which allows the fast solver.

  No parameter can change while the flowgraph runs.

file_format: 1
