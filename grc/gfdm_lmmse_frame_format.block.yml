id: gfdm_lmmse_frame_format
label: GFDM Frame Format
category: '[GFDM LMMSE]'
flags: [show_id, python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: blocks_per_frame
  label: Blocks
  dtype: int
  default: '10'
- id: streams
  label: Streams
  dtype: int
  default: '1'
  hide: ${ 'part' if streams == 1 else 'none' }
- id: scale
  label: Scale
  dtype: real
  default: '1'
- id: preamble
  label: Preamble
  dtype: raw
  default: None
  hide: ${ 'part' if preamble is None else 'none' }
- id: gap
  label: Gap (samples)
  dtype: int
  default: '0'
  hide: ${ 'none' if gap else 'part' }

value: ${ gfdm_lmmse.FrameFormat(waveform, blocks_per_frame, preamble, gap, scale=scale, streams=streams) }

asserts:
- ${ "Waveform must name a GFDM Waveform block. Add one with the ID waveform" and (hasattr(waveform, 'samples_per_block')) }
- ${ __import__('gnuradio.gfdm_lmmse._grc_checks').gfdm_lmmse._grc_checks.check(locals()) }

templates:
  imports: from gnuradio import gfdm_lmmse<% block = id._param.parent; getattr(block, 'block_namespace', {})['grc_block'] = block %>
  var_make: |-
    self.${id} = ${id} = gfdm_lmmse.FrameFormat((${waveform}), ${blocks_per_frame}, (${preamble}), ${gap}, scale=${scale}, streams=${streams})
    ## Other blocks' setters find name.attribute only as a global, which hierarchical blocks would share.
    % if not id._param.parent_flowgraph.options_block.params['generate_options'].value.startswith('hb'):
    globals()['${id}'] = ${id}
    % endif
  callbacks:
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context) }

documentation: |-
  Describes a frame once: a preamble, a gap, and then blocks of your own symbols. Give it the ID frame, which the GFDM Frame Builder and the GFDM Frame Synchronizer look for. Both ends need the same values.

  Blocks: from 1 to 1,000,000 in each frame.
  Streams: from 1 to 4, each sent from an antenna of its own. The receiver needs at least as many antennas.
  Scale: multiplies the blocks and our preamble. A radio clips at 1, so take 0.2 there for symbols of unit power.
  Preamble: your own samples, exactly as they are sent, or None for ours. Ours is found faster, at a lower SNR and at a larger carrier offset.
  Gap: zeros between the preamble and the first block.

  No parameter can change while the flowgraph runs.

file_format: 1
