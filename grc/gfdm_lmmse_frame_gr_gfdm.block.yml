id: gfdm_lmmse_frame_gr_gfdm
label: GFDM Frame Format (gr-gfdm)
category: '[GFDM LMMSE]'
flags: [show_id, python]

parameters:
- id: subcarriers
  label: Subcarriers (K)
  dtype: int
  default: '64'
- id: subsymbols
  label: Timeslots (M)
  dtype: int
  default: '9'
- id: active_subcarriers
  label: Active Subcarriers
  dtype: int
  default: '52'
- id: cp_len
  label: Prefix (samples)
  dtype: int
  default: '16'
- id: cs_len
  label: Suffix (samples)
  dtype: int
  default: '8'
- id: pulse
  label: Filter Type
  dtype: string
  default: rrc
  options: [rrc, rc]
  option_labels: [Root raised cosine, Raised cosine]
  hide: part
- id: rolloff
  label: Filter Alpha
  dtype: real
  default: '0.2'
  hide: part
- id: preamble
  label: Preamble
  dtype: raw
  default: None
  hide: ${ 'part' if preamble is None else 'none' }

value: ${ gfdm_lmmse.FrameFormat.gr_gfdm(subcarriers, subsymbols, active_subcarriers, cp_len, cs_len, rolloff, pulse, preamble=preamble) }

asserts:
- ${ __import__('gnuradio.gfdm_lmmse._grc_checks').gfdm_lmmse._grc_checks.check(locals()) }

templates:
  imports: from gnuradio import gfdm_lmmse<% block = id._param.parent; getattr(block, 'block_namespace', {})['grc_block'] = block %>
  var_make: |-
    self.${id} = ${id} = gfdm_lmmse.FrameFormat.gr_gfdm(${subcarriers}, ${subsymbols}, ${active_subcarriers},
        ${cp_len}, ${cs_len}, ${rolloff}, ${pulse}, preamble=(${preamble}))
    ## Other blocks' setters find name.attribute only as a global, which hierarchical blocks would share.
    % if not id._param.parent_flowgraph.options_block.params['generate_options'].value.startswith('hb'):
    globals()['${id}'] = ${id}
    % endif
  callbacks:
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context) }

documentation: |-
  Describes the frames of gr-gfdm's transmitter: its preamble and one block. Enter the values that the transmitter gives to get_gfdm_configuration(). The defaults are the same, and Active Subcarriers is their number.

  Preamble: None for that of get_gfdm_configuration(). If the transmitter is given another, as in gr-gfdm's over-the-air demo, enter the same samples, such as conf.full_preamble.

  Give this block the ID frame, which the GFDM Frame Synchronizer looks for, and type frame.waveform as the equalizer's Waveform. No GFDM Waveform block is needed.

  No parameter can change while the flowgraph runs.

file_format: 1
