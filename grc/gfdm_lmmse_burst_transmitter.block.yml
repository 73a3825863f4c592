id: gfdm_lmmse_burst_transmitter
label: GFDM Burst Transmitter
category: '[GFDM LMMSE]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: modulation
  label: Modulation
  dtype: string
  default: qpsk
  options: [bpsk, qpsk, 16qam, 64qam]
  option_labels: [BPSK, QPSK, 16-QAM, 64-QAM]
- id: code
  label: Code Rate
  dtype: string
  default: 1/2
  options: [none, 1/2, 3/4, ldpc 1/2, ldpc 2/3, ldpc 3/4, ldpc 5/6]
  option_labels: [Uncoded, 1/2, 3/4, LDPC 1/2, LDPC 2/3, LDPC 3/4, LDPC 5/6]
- id: packet_size
  label: 'Packet Size (0: PDUs)'
  dtype: int
  default: '0'
  hide: ${ 'none' if packet_size else 'part' }
- id: streams
  label: Streams
  dtype: int
  default: '1'
  hide: ${ 'part' if streams == 1 else 'none' }
- id: timed_by
  label: Timed By (USRP Sink ID)
  dtype: string
  default: '""'
  hide: ${ 'none' if timed_by else 'part' }
- id: queue_seconds
  label: 'Queue (s of air time, 0: any)'
  dtype: real
  default: '0'
  hide: ${ 'none' if queue_seconds else 'part' }
- id: sample_rate
  label: Sample Rate (for the queue)
  dtype: real
  default: '0'
  hide: ${ 'none' if queue_seconds else 'part' }
- id: oversampling
  label: Oversampling
  dtype: real
  default: '1'
  hide: ${ 'part' if oversampling == 1 else 'none' }
- id: continuous
  label: Between Bursts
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
- id: amplitude
  label: Peak Amplitude (up to 1)
  dtype: real
  default: '0.9'
  category: Advanced
  hide: part
- id: length_tag_key
  label: Length Tag Key
  dtype: string
  default: '""'
  category: Advanced
  hide: part

asserts:
- ${ "Waveform must name a GFDM Waveform block. Add one with the ID waveform" and (hasattr(waveform, 'samples_per_block')) }
- ${ "the link needs 16 to 4096 subcarriers and at most 64 subsymbols" and (16 <= waveform.subcarriers <= 4096 and waveform.subsymbols <= 64) }
- ${ "the link needs more active subcarriers" and (len(waveform.active_subcarriers) >= max(6, waveform.subcarriers / 16)) }
- ${ "the link needs a prefix of 4 to 512 samples" and (4 <= waveform.cp_len <= 512) }
- ${ "the link takes plain GFDM, without suffix, ramp, empty subsymbols, offset QAM or interpolation" and (waveform._plain and not waveform.cs_len) }
- ${ "the link needs a band-limited pulse and a waveform that is not singular" and (waveform.band_limited and not waveform._singular) }
- ${ "Modulation must be bpsk, qpsk, 16qam or 64qam" and (modulation.lower().replace('-', '') in ('bpsk', 'qpsk', '16qam', '64qam')) }
- ${ "Peak Amplitude must be from 1e-6 to 1" and (1e-6 <= amplitude <= 1) }
- ${ "padding must be from 0 to 4194304 samples" and (0 <= pad_before <= 2**22 and 0 <= pad_after <= 2**22) }
- ${ "Oversampling must be from 1 to 1024" and (1 <= oversampling <= 1024) }
- ${ "Packet Size must be from 1 to 4096 bytes, or 0 to take PDUs" and (0 <= packet_size <= 4096) }
- ${ "a continuous stream has no tags, so leave Length Tag Key empty" and not (continuous and length_tag_key) }
- ${ "a continuous stream has no bursts to time, so leave Timed By empty" and not (continuous and timed_by) }
- ${ "Streams must be from 1 to 4" and (1 <= streams <= 4) }
- ${ "Queue must be from 0 to 1e6 seconds, and needs the Sample Rate" and (queue_seconds == 0 or 0 < queue_seconds <= 1e6 and sample_rate > 0) }
- ${ __import__('gnuradio.gfdm_lmmse._grc_checks').gfdm_lmmse._grc_checks.check(locals()) }

inputs:
- label: in
  domain: stream
  dtype: byte
  hide: ${ not packet_size }
- id: pdus
  domain: message
  optional: ${ packet_size > 0 }

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ streams }
- id: sent
  domain: message
  optional: true

templates:
  imports: from gnuradio import gfdm_lmmse<% block = id._param.parent; getattr(block, 'block_namespace', {})['grc_block'] = block %>
  make: |-
    gfdm_lmmse.burst_transmitter((${waveform}), ${modulation}, ${code}, amplitude=${amplitude},
        pad_before=${pad_before}, pad_after=${pad_after}, length_tag_key=${length_tag_key},
        oversampling=${oversampling}, continuous=(${continuous}), packet_size=${packet_size},
        streams=${streams}, timed_by=(lambda: getattr(self, ${timed_by})) if ${timed_by} else None,
        queue_seconds=${queue_seconds} or None, sample_rate=${sample_rate} or None)
  callbacks:
  - <%! from gnuradio.gfdm_lmmse._grc import live %>set_modulation(${ live(modulation) })
  - <%! from gnuradio.gfdm_lmmse._grc import live %>set_code(${ live(code) })
  - <%! from gnuradio.gfdm_lmmse._grc import live %>set_amplitude(${ live(amplitude) })
  - <%! from gnuradio.gfdm_lmmse._grc import live %>set_padding(${ live(pad_before) }, ${ live(pad_after) })
  - <%! from gnuradio.gfdm_lmmse._grc import fixed_except %>${ fixed_except(context, 'modulation', 'code', 'amplitude', 'pad_before', 'pad_after') }

documentation: |-
  Turns each PDU of 1 to 4096 bytes into one burst, with tx_sob and tx_eob for a USRP Sink. A tx_time in the PDU's metadata times the burst. A text message, as an Edit Box or a Message Strobe sends it, goes as its UTF-8 bytes. A bad PDU is logged and dropped. The port "sent" repeats each packet, for a GFDM Packet Meter.

  Code Rate: 1/2 and 3/4 are a convolutional code. The LDPC codes need less SNR, above all for long packets. The receiver learns the code from each burst.
  Packet Size: if not 0, the block gets an input of bytes, which it cuts into packets of this size and takes only as fast as they are sent. Use it for files, since PDUs are dropped once 65,536 are waiting.
  Streams: each has an output, for an antenna of its own. The receiver needs at least as many antennas.
  Timed By: the ID of the USRP Sink behind this block. Each burst then gets a tx_time from its clock, without which a USRP does not start several channels together.
  Queue: the seconds of bursts that may wait, at the output's Sample Rate. PDUs beyond that are dropped, counted and logged. Set it for an IP tunnel, so that a download does not delay other packets for long.
  Oversampling: the output's sample rate over the waveform's. Use it instead of a resampler, which would hold back the end of each burst.
  Between Bursts: choose zeros for a sink that sends only whole buffers, such as a Pluto, a HackRF or a sound card. There are no tags then.
  Padding: zeros in which the radio's amplifier settles and its filters empty.
  Length Tag Key: if set, a length tag replaces tx_sob and tx_eob. Give the sink the same key.

  Modulation, Code Rate, Peak Amplitude and the padding act while the flowgraph runs. The other parameters cannot change then.

file_format: 1
