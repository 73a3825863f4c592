id: gfdm_lmmse_frame_synchronizer
label: GFDM Frame Synchronizer
category: '[GFDM LMMSE]'
flags: [python]

parameters:
- id: frame
  label: Frame
  dtype: raw
  default: frame
- id: constellation
  label: Constellation
  dtype: raw
  default: None
  options: [None, '"bpsk"', '"qpsk"', '"16qam"', '"64qam"', '"256qam"']
  option_labels: [None (preamble only), BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'part' if antennas == 1 else 'none' }
- id: gain_outputs
  label: Gain Outputs
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: oversampling
  label: Oversampling
  dtype: real
  default: '1'
  hide: ${ 'part' if oversampling == 1 else 'none' }
- id: frequency_offset
  label: Frequency Offset (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if frequency_offset else 'part' }
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if frequency_offset else 'part' }
- id: max_offset
  label: Max. Offset (subcarriers)
  dtype: raw
  default: None
  category: Advanced
  hide: ${ 'part' if max_offset is None else 'none' }

asserts:
- ${ "Frame must name a GFDM Frame Format block. Add one with the ID frame" and (hasattr(frame, 'samples_per_frame')) }
- ${ "Constellation must be None, a name from the list, 2 to 1024 points or a constellation object" and (constellation is None or len(__import__('gnuradio.gfdm_lmmse').gfdm_lmmse.constellation_points(constellation)) > 1) }
- ${ "Antennas must be from 1 to 8" and (1 <= antennas <= 8) }
- ${ "Antennas must be at least the frame's Streams" and (antennas >= frame.streams) }
- ${ "Sample Rate must be positive, or 0 to take the stream's rx_rate tag" and (sample_rate >= 0) }
- ${ "Oversampling must be from 1 to 1024" and (1 <= oversampling <= 1024) }
- ${ "Frequency Offset needs a Sample Rate, and must be within half of it" and (abs(frequency_offset) <= sample_rate / 2) }
- ${ "Max. Offset must be None, or from 0 to what the preamble allows, which is 3 subcarriers for ours" and (max_offset is None or bool(__import__('gnuradio.gfdm_lmmse').gfdm_lmmse.FrameSynchronizer(frame, antennas=frame.streams, max_offset=max_offset))) }
- ${ __import__('gnuradio.gfdm_lmmse._grc_checks').gfdm_lmmse._grc_checks.check(locals()) }

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }

outputs:
- label: blocks
  domain: stream
  dtype: complex
  vlen: ${ frame.waveform.samples_per_block }
  multiplicity: ${ antennas }
- label: gain
  domain: stream
  dtype: float
  vlen: ${ frame.streams * frame.waveform.subcarriers }
  multiplicity: ${ antennas }
  hide: ${ not gain_outputs }

templates:
  imports: from gnuradio import gfdm_lmmse<% block = id._param.parent; getattr(block, 'block_namespace', {})['grc_block'] = block %>
  make: |-
    gfdm_lmmse.frame_synchronizer((${frame}), (${constellation}), ${antennas}, max_offset=(${max_offset}),
        sample_rate=${sample_rate} or None, oversampling=${oversampling},
        frequency_offset=${frequency_offset}, gain_outputs=(${gain_outputs}))
  callbacks:
  - <%! from gnuradio.gfdm_lmmse._grc import live %>set_frequency_offset(${ live(frequency_offset) })
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context, 'frequency_offset') }

documentation: |-
  Finds the frames in a stream, removes the carrier offset and estimates the channel. Connect each "blocks" output to an input of a GFDM LMMSE Equalizer: tags give it the channel and the noise variance. A frame's first block has the tag "frame", with sample_index, carrier_offset (in subcarriers), snr_db and, behind a USRP Source, rx_time. A block whose symbols may be wrong has the tag "distrusted". The console tells of clipping, an inverted spectrum, and frames that keep failing.

  Constellation: the points that are sent, at their power. With them the block follows the channel through the frame. With None the preamble's estimate has to last.
  Antennas: at least the frame's Streams. Give the equalizer the same Antennas and Streams.
  Gain Outputs: the channel's gain in dB on each of the K subcarriers, from -K/2 upwards and for one stream after another, for a QT GUI Vector Sink. Put a Repeat of 2 between them, since that sink misses a vector that comes alone.
  Oversampling: the input's sample rate over the waveform's.
  Frequency Offset: how far above the centre of the input the signal lies.
  Sample Rate: the input's. Frequency Offset needs it, and so does rx_time if the stream has no rx_rate tag.
  Max. Offset: the largest carrier offset to search for. None is 3 subcarriers with our preamble and 0.5 with any other.

  Frequency Offset acts while the flowgraph runs. The other parameters cannot change then.

file_format: 1
