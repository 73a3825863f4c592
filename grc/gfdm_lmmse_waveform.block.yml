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
- id: cs_len
  label: Suffix (samples)
  dtype: int
  default: '0'
  hide: ${ 'none' if cs_len else 'part' }
- id: ramp
  label: Ramp (samples)
  dtype: raw
  default: '0'
  hide: ${ 'part' if isinstance(ramp, int) and not ramp else 'none' }
- id: active_subsymbols
  label: Active Subsymbols
  dtype: raw
  default: None
  hide: ${ 'part' if active_subsymbols is None else 'none' }
- id: oqam
  label: Offset QAM
  dtype: enum
  default: none
  options: [none, coqam, alternating, plain]
  option_labels: ['No', COQAM, Alternating, Plain]
  hide: ${ 'part' if oqam == 'none' else 'none' }
- id: interpolation
  label: 'Interpolation (0: K)'
  dtype: int
  default: '0'
  hide: ${ 'none' if interpolation else 'part' }
# No setting, but a warning on the canvas. An assertion would stop flowgraphs that study the case.
- id: singular
  label: SINGULAR
  dtype: enum
  options: [shown]
  option_labels: [switch Half-bin Shift or empty a subcarrier]
  hide: ${ 'none' if __import__('gnuradio.gfdm_lmmse._grc').gfdm_lmmse._grc.singular(locals()) else 'all' }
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

value: ${ gfdm_lmmse.Waveform(subcarriers, subsymbols, pulse, rolloff, active_subcarriers, cp_len, symbol_order, half_bin_shift=half_bin_shift, frequency_taps=frequency_taps, band_limit=band_limit, cs_len=cs_len, ramp=ramp, active_subsymbols=active_subsymbols, oqam=oqam, interpolation=interpolation or None) }

asserts:
- ${ "there must be at least one subcarrier and one subsymbol" and (subcarriers >= 1 and subsymbols >= 1) }
- ${ "Roll-off must be from 0 to 1" and (0 <= rolloff <= 1) }
- ${ "Prefix must be from 0 to N samples" and (0 <= cp_len <= (interpolation or subcarriers) * subsymbols) }
- ${ __import__('gnuradio.gfdm_lmmse._grc_checks').gfdm_lmmse._grc_checks.check(locals()) }

templates:
  imports: from gnuradio import gfdm_lmmse<% block = id._param.parent; getattr(block, 'block_namespace', {})['grc_block'] = block %>
  var_make: |-
    self.${id} = ${id} = gfdm_lmmse.Waveform(${subcarriers}, ${subsymbols}, (${pulse}), ${rolloff},
        (${active_subcarriers}), ${cp_len}, "${symbol_order}", half_bin_shift=(${half_bin_shift}),
        frequency_taps=(${frequency_taps}), band_limit=(${band_limit}), cs_len=${cs_len}, ramp=(${ramp}),
        active_subsymbols=(${active_subsymbols}), oqam="${oqam}", interpolation=${interpolation} or None)
    ## Other blocks' setters find name.attribute only as a global, which hierarchical blocks would share.
    % if not id._param.parent_flowgraph.options_block.params['generate_options'].value.startswith('hb'):
    globals()['${id}'] = ${id}
    % endif
  callbacks:
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context) }

documentation: |-
  Describes a GFDM block once. Give it the ID waveform, which the other blocks look for. With several, type each one's ID into the blocks that use it.

  A block has N = K * M samples besides its prefix and suffix.

  Pulse: a name, or N time samples.
  Active Subcarriers, Active Subsymbols: a list of indices, negative ones too, or None for all.
  Ramp: the length over which each block fades in and out, or the rising samples. It must fit into the prefix and the suffix.
  Offset QAM: sends the imaginary parts half a subsymbol after the real ones. K must be even.
  Interpolation: the samples from one subsymbol to the next. More than K gives CB-FMT, with N = M * Interpolation, which K must divide.
  Half-bin Shift: keeps a waveform with even K and M from being singular. The block shows SINGULAR if no linear receiver can separate all the symbols.
  Frequency Taps: the pulse as gr-gfdm takes it. Leave Pulse as it is.
  Band-limit Pulse: cuts the pulse to two subcarrier spacings, which allows the fast solvers.

  No parameter can change while the flowgraph runs.

file_format: 1
