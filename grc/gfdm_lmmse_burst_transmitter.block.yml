id: gfdm_lmmse_burst_transmitter
label: GFDM Burst Transmitter
category: '[GFDM LMMSE]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: gfdm_lmmse.Waveform(64, 9, rolloff=0.2, active_subcarriers=[*range(-26, 0), *range(1, 27)], cp_len=16)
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
  options: [none, 1/2, 3/4]
  option_labels: [Uncoded, 1/2, 3/4]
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
- ${ "Waveform must name a GFDM Waveform block" and (hasattr(waveform, 'samples_per_block')) }
- ${ "the link needs 16 to 4096 subcarriers and at most 64 subsymbols" and (16 <= waveform.subcarriers <= 4096 and waveform.subsymbols <= 64) }
- ${ "the link needs more active subcarriers" and (len(waveform.active_subcarriers) >= max(6, waveform.subcarriers / 16)) }
- ${ "the link needs a prefix of 4 to 512 samples" and (4 <= waveform.cp_len <= 512) }
- ${ "the link needs a band-limited pulse and a waveform that is not singular" and (waveform.band_limited and not waveform._singular) }
- ${ "Modulation must be bpsk, qpsk, 16qam or 64qam" and (modulation.lower().replace('-', '') in ('bpsk', 'qpsk', '16qam', '64qam')) }
- ${ "Code Rate must be none, 1/2 or 3/4" and (code.lower() in ('none', '1/2', '3/4')) }
- ${ "Peak Amplitude must be from 1e-6 to 1" and (1e-6 <= amplitude <= 1) }
- ${ "padding must be from 0 to 4194304 samples" and (0 <= pad_before <= 2**22 and 0 <= pad_after <= 2**22) }

inputs:
- id: pdus
  domain: message
  optional: false

outputs:
- label: out
  domain: stream
  dtype: complex

templates:
  imports: from gnuradio import gfdm_lmmse
  make: |-
    gfdm_lmmse.burst_transmitter(${waveform}, ${modulation}, ${code}, amplitude=${amplitude},
        pad_before=${pad_before}, pad_after=${pad_after}, length_tag_key=${length_tag_key})
  callbacks:
  - set_modulation(${modulation})
  - set_code(${code})

documentation: |-
  Turns each PDU of 1 to 4096 bytes into one burst, with tx_sob and tx_eob for a USRP Sink. A tx_time in the PDU's metadata times the burst. A bad PDU is logged and dropped.

  Padding: zeros in which the radio's amplifier settles and its filters empty.
  Length Tag Key: if set, a length tag replaces tx_sob and tx_eob. Give the sink the same key.

file_format: 1
