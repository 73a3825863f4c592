id: gfdm_lmmse_burst_receiver
label: GFDM Burst Receiver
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
- id: iterations
  label: Soft Iterations
  dtype: int
  default: '2'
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
- id: threads
  label: Threads
  dtype: int
  default: '1'
  category: Advanced
  hide: ${ 'part' if threads == 1 else 'none' }

asserts:
- ${ "Waveform must name a GFDM Waveform block. Add one with the ID waveform" and (hasattr(waveform, 'samples_per_block')) }
- ${ "the link needs 16 to 4096 subcarriers and at most 64 subsymbols" and (16 <= waveform.subcarriers <= 4096 and waveform.subsymbols <= 64) }
- ${ "the link needs more active subcarriers" and (len(waveform.active_subcarriers) >= max(6, waveform.subcarriers / 16)) }
- ${ "the link needs a prefix of 4 to 512 samples" and (4 <= waveform.cp_len <= 512) }
- ${ "the link takes plain GFDM, without suffix, ramp, empty subsymbols, offset QAM or interpolation" and (waveform._plain and not waveform.cs_len) }
- ${ "the link needs a band-limited pulse and a waveform that is not singular" and (waveform.band_limited and not waveform._singular) }
- ${ "Antennas must be from 1 to 8" and (1 <= antennas <= 8) }
- ${ "Soft Iterations must be from 0 to 32" and (0 <= iterations <= 32) }
- ${ "Sample Rate must be positive, or 0 to take the stream's rx_rate tag" and (sample_rate >= 0) }
- ${ "Threads must be from 1 to 64" and (1 <= threads <= 64) }
- ${ "Oversampling must be from 1 to 1024" and (1 <= oversampling <= 1024) }
- ${ "Frequency Offset needs a Sample Rate, and must be within half of it" and (abs(frequency_offset) <= sample_rate / 2) }
- ${ __import__('gnuradio.gfdm_lmmse._grc_checks').gfdm_lmmse._grc_checks.check(locals()) }

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }

outputs:
- id: pdus
  domain: message
  optional: true
- id: symbols
  domain: message
  optional: true
- id: response
  domain: message
  optional: true

templates:
  imports: from gnuradio import gfdm_lmmse<% block = id._param.parent; getattr(block, 'block_namespace', {})['grc_block'] = block %>
  make: |-
    gfdm_lmmse.burst_receiver((${waveform}), ${antennas}, ${iterations}, sample_rate=${sample_rate} or None,
        oversampling=${oversampling}, frequency_offset=${frequency_offset}, threads=${threads})
  callbacks:
  - <%! from gnuradio.gfdm_lmmse._grc import live %>set_frequency_offset(${ live(frequency_offset) })
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context, 'frequency_offset') }

documentation: |-
  Finds, equalizes and decodes the bursts of a GFDM Burst Transmitter with the same Waveform. Each PDU's metadata has snr_db, evm, carrier_offset (in subcarriers), sample_index, modulation, code and, behind a USRP Source, rx_time.

  The ports "symbols" and "response" (the gain in dB on each active subcarrier) feed displays, ten times a second at most. The console tells of clipping, an inverted spectrum, and bursts that do not decode.

  Antennas: a burst's header tells its streams, and there must be an antenna for each.
  Oversampling: the input's sample rate over the waveform's, such as 2.4 for an RTL-SDR at 2.4 MS/s and a waveform at 1 MS/s.
  Frequency Offset: how far above the centre of the input the signal lies.
  Sample Rate: the input's. Frequency Offset needs it, and so does rx_time if the stream has no rx_rate tag.
  Threads: how many bursts are decoded at once. The packets and their order stay the same.

  Frequency Offset acts while the flowgraph runs. The other parameters cannot change then.

file_format: 1
