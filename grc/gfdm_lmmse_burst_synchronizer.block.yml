id: gfdm_lmmse_burst_synchronizer
label: GFDM Burst Synchronizer
category: '[GFDM LMMSE]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: gfdm_lmmse.Waveform(64, 9, rolloff=0.2, active_subcarriers=[*range(-26, 0), *range(1, 27)], cp_len=16)
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'part' if antennas == 1 else 'none' }
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: '0'
  category: Advanced
  hide: part

asserts:
- ${ "Waveform must name a GFDM Waveform block" and (hasattr(waveform, 'samples_per_block')) }
- ${ "the link needs 16 to 4096 subcarriers and at most 64 subsymbols" and (16 <= waveform.subcarriers <= 4096 and waveform.subsymbols <= 64) }
- ${ "the link needs more active subcarriers" and (len(waveform.active_subcarriers) >= max(6, waveform.subcarriers / 16)) }
- ${ "the link needs a prefix of 4 to 512 samples" and (4 <= waveform.cp_len <= 512) }
- ${ "the link needs a band-limited pulse and a waveform that is not singular" and (waveform.band_limited and not waveform._singular) }
- ${ "Antennas must be from 1 to 8" and (1 <= antennas <= 8) }
- ${ "Sample Rate must be positive, or 0 to take the stream's rx_rate tag" and (sample_rate >= 0) }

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
  imports: from gnuradio import gfdm_lmmse
  make: gfdm_lmmse.burst_synchronizer(${waveform}, ${antennas}, sample_rate=${sample_rate} or None)

documentation: |-
  The first half of the GFDM Burst Receiver. It puts out each burst's payload blocks, free of DC, carrier and clock offset, and tagged with chan_freq and noise_var for the GFDM LMMSE Equalizer. The tag "burst" on the first block tells the GFDM Burst Deframer what follows.

file_format: 1
