id: gfdm_lmmse_frame_builder
label: GFDM Frame Builder
category: '[GFDM LMMSE]'
flags: [python]

parameters:
- id: frame
  label: Frame
  dtype: raw
  default: frame
- id: oversampling
  label: Oversampling
  dtype: real
  default: '1'
  hide: ${ 'part' if oversampling == 1 else 'none' }
- id: continuous
  label: Between Frames
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Nothing (USRP), Zeros (continuous)]
  hide: ${ 'none' if continuous else 'part' }
- id: pad_before
  label: Padding Before (samples)
  dtype: int
  default: '256'
  hide: part
- id: pad_after
  label: Padding After (samples)
  dtype: int
  default: '256'
  hide: part
- id: timed_by
  label: Timed By (USRP Sink ID)
  dtype: string
  default: '""'
  hide: ${ 'none' if timed_by else 'part' }
- id: length_tag_key
  label: Length Tag Key
  dtype: string
  default: '""'
  category: Advanced
  hide: part

asserts:
- ${ "Frame must name a GFDM Frame Format block. Add one with the ID frame" and (hasattr(frame, 'samples_per_frame')) }
- ${ "padding must be from 0 to 4194304 samples" and (0 <= pad_before <= 2**22 and 0 <= pad_after <= 2**22) }
- ${ "Oversampling must be from 1 to 1024" and (1 <= oversampling <= 1024) }
- ${ "a continuous stream has no tags, so leave Length Tag Key empty" and not (continuous and length_tag_key) }
- ${ "a continuous stream has no bursts to time, so leave Timed By empty" and not (continuous and timed_by) }
- ${ __import__('gnuradio.gfdm_lmmse._grc_checks').gfdm_lmmse._grc_checks.check(locals()) }

inputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ frame.waveform.symbols_per_block }
  multiplicity: ${ frame.streams }

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ frame.streams }

templates:
  imports: from gnuradio import gfdm_lmmse<% block = id._param.parent; getattr(block, 'block_namespace', {})['grc_block'] = block %>
  make: |-
    gfdm_lmmse.frame_builder((${frame}), pad_before=${pad_before}, pad_after=${pad_after},
        length_tag_key=${length_tag_key}, oversampling=${oversampling}, continuous=(${continuous}),
        timed_by=(lambda: getattr(self, ${timed_by})) if ${timed_by} else None)
  callbacks:
  - <%! from gnuradio.gfdm_lmmse._grc import live %>set_padding(${ live(pad_before) }, ${ live(pad_after) })
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context, 'pad_before', 'pad_after') }

documentation: |-
  Modulates blocks of your own symbols and sends them behind a preamble, so no GFDM Modulator is needed. Each frame is one burst, with tx_sob and tx_eob for a USRP Sink. A tx_time tag on a frame's first block times it. Blocks that do not fill a frame wait for more. Each of the frame's streams has an input and an output.

  Oversampling: the output's sample rate over the waveform's.
  Between Frames: choose zeros for a sink that sends only whole buffers, such as a Pluto, a HackRF or a sound card. There are no tags then.
  Padding: zeros in which the radio's amplifier settles and its filters empty.
  Timed By: the ID of the USRP Sink behind this block. Each frame then gets a tx_time from its clock, without which a USRP does not start several channels together.
  Length Tag Key: if set, a length tag replaces tx_sob and tx_eob. Give the sink the same key.

  The padding acts while the flowgraph runs. The other parameters cannot change then.

file_format: 1
