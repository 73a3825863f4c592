id: gfdm_lmmse_burst_synchronizer
label: GFDM Burst Synchronizer
category: '[GFDM LMMSE]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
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

asserts:
- ${ "Waveform must name a GFDM Waveform block. Add one with the ID waveform" and (hasattr(waveform, 'samples_per_block')) }
- ${ "the link needs 16 to 4096 subcarriers and at most 64 subsymbols" and (16 <= waveform.subcarriers <= 4096 and waveform.subsymbols <= 64) }
- ${ "the link needs more active subcarriers" and (len(waveform.active_subcarriers) >= max(6, waveform.subcarriers / 16)) }
- ${ "the link needs a prefix of 4 to 512 samples" and (4 <= waveform.cp_len <= 512) }
- ${ "the link takes plain GFDM, without suffix, ramp, empty subsymbols, offset QAM or interpolation" and (waveform._plain and not waveform.cs_len) }
- ${ "the link needs a band-limited pulse and a waveform that is not singular" and (waveform.band_limited and not waveform._singular) }
- ${ "Antennas must be from 1 to 8" and (1 <= antennas <= 8) }
- ${ "Streams must be from 1 to 4, and at most the Antennas" and (1 <= streams <= min(antennas, 4)) }
- ${ "Sample Rate must be positive, or 0 to take the stream's rx_rate tag" and (sample_rate >= 0) }
- ${ "Oversampling must be from 1 to 1024" and (1 <= oversampling <= 1024) }
- ${ "Frequency Offset needs a Sample Rate, and must be within half of it" and (abs(frequency_offset) <= sample_rate / 2) }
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
  vlen: ${ waveform.samples_per_block }
  multiplicity: ${ antennas }

templates:
  imports: from gnuradio import gfdm_lmmse<% block = id._param.parent; getattr(block, 'block_namespace', {})['grc_block'] = block %>
  make: |-
    gfdm_lmmse.burst_synchronizer((${waveform}), ${antennas}, sample_rate=${sample_rate} or None,
        oversampling=${oversampling}, frequency_offset=${frequency_offset}, streams=${streams})
  callbacks:
  - <%! from gnuradio.gfdm_lmmse._grc import live %>set_frequency_offset(${ live(frequency_offset) })
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context, 'frequency_offset') }

documentation: |-
  The first half of the GFDM Burst Receiver. It puts out each burst's payload blocks, free of DC, carrier and clock offset, and tagged with chan_freq and noise_var for the GFDM LMMSE Equalizer. The tag "burst" on the first block tells the GFDM Burst Deframer what follows.

  Streams: the most that a burst may have. Give the equalizer and the deframer the same.
  Oversampling: the input's sample rate over the waveform's, such as 2.4 for an RTL-SDR at 2.4 MS/s and a waveform at 1 MS/s.
  Frequency Offset: how far above the centre of the input the signal lies.
  Sample Rate: the input's. Frequency Offset needs it, and so does rx_time if the stream has no rx_rate tag.

  Frequency Offset acts while the flowgraph runs. The other parameters cannot change then.

file_format: 1
