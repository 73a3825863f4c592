# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets with several streams."""

import copy
import pickle

import mimo
import numpy as np
import pytest
from gnuradio import gfdm_lmmse as gl
from radio import QPSK, WAVEFORM, decode, payloads, receive

RAMP, PREFIX, BINS = 16, 16, 576
HEADER_BINS = 256


def bodies(burst):
    """The preamble's, the header's and the blocks' bodies, each with a row for each stream."""
    first, found = RAMP + PREFIX, []
    while first < burst.shape[1]:
        length = HEADER_BINS if len(found) == 1 else BINS
        found.append(burst[:, first : first + length])
        first += length + RAMP + PREFIX
    return found


@pytest.mark.parametrize("streams", [2, 3, 4])
def test_a_burst_opens_as_the_manual_defines(rng, streams):
    payload = rng.bytes(460)
    burst = gl.BurstEncoder(WAVEFORM, code="none", streams=streams).encode(payload)
    preamble, header, training, *data = bodies(burst)
    single = bodies(gl.BurstEncoder(WAVEFORM, code="none").encode(payload)[None])[0][0]
    gain = np.linalg.norm(preamble[0]) / np.linalg.norm(single)
    for stream in range(streams):
        np.testing.assert_allclose(preamble[stream], gain * np.roll(single, stream), atol=1e-6)
        np.testing.assert_allclose(header[stream], np.roll(header[0], stream), atol=1e-6)
    indices = np.random.RandomState(5489).randint(2**32, size=(streams, 468), dtype=np.uint32) >> 30
    expected = gl.Modulator(WAVEFORM).modulate(QPSK[indices])[:, PREFIX:]
    scale = np.sqrt(np.mean(abs(preamble[0]) ** 2) * 64 / 52)
    np.testing.assert_allclose(training, scale * expected, atol=1e-5)
    assert len(data) == -(-4 // streams)


@pytest.mark.parametrize("oversampling", [1, 2.5])
def test_all_streams_are_padded_alike_and_stay_within_the_amplitude(rng, oversampling):
    options = {"amplitude": 0.5, "pad_before": 100, "pad_after": 40, "streams": 3}
    encoder = gl.BurstEncoder(WAVEFORM, "64qam", oversampling=oversampling, **options)
    bare = gl.BurstEncoder(WAVEFORM, "64qam", amplitude=0.5, streams=3)
    for payload in (rng.bytes(4096) for _ in range(5)):
        burst, expected = encoder.encode(payload), np.pad(bare.encode(payload), ((0, 0), (100, 40)))
        assert burst.dtype == np.complex64 and abs(burst.view(np.float32)).max() <= 0.5
        common = burst[:, :: round(2 * oversampling)]
        np.testing.assert_allclose(common, expected[:, ::2], atol=0.02)


@pytest.mark.parametrize("streams", [0, 5, 1.5])
def test_a_wrong_count_of_streams_is_refused(streams):
    with pytest.raises(ValueError, match=r"streams must be (from 1 to 4|a whole number)"):
        gl.BurstEncoder(WAVEFORM, streams=streams)


@pytest.mark.parametrize("code", ["1/2", "3/4"])
def test_the_header_tells_one_receiver_each_bursts_streams(rng, code):
    sent, counts = payloads(rng, 8, 700), [2, 1, 4, 3, 1, 2, 3, 4]
    parts = [
        mimo.bursts(rng, [payload], 4, 25, streams=streams, modulation="16qam", code=code)
        for payload, streams in zip(sent, counts)
    ]
    packets = decode(np.hstack(parts), antennas=4, keep_symbols=True)
    assert [(packet.payload, packet.streams) for packet in packets] == list(zip(sent, counts))
    for packet in packets:
        axis = (packet.streams,) if packet.streams > 1 else ()
        assert packet.symbols.shape[1:] == (*axis, 468) and packet.response.shape == (4, *axis, 576)
        assert packet.evm < 0.25


def test_few_packets_are_lost_at_2x2_in_fading(rng):
    assert mimo.packet_loss(rng, 100, 1500, 2, 14, modulation="16qam", streams=2) <= 0.13


def test_packets_follow_moving_channels(rng):
    assert mimo.packet_loss(rng, 20, 1500, 2, 20, streams=2, doppler=5e-5) <= 0.1


@pytest.mark.parametrize("antennas", [1, 2])
def test_bursts_with_more_streams_than_antennas_are_counted_and_cost_no_other(rng, antennas):
    parts = [mimo.bursts(rng, [bytes(300)], antennas, 25, streams=n) for n in (3, 1, 4, 3, 1)]
    decoder = gl.BurstDecoder(WAVEFORM, antennas)
    assert len(decoder.decode(np.hstack(parts)) + decoder.flush()) == 2
    counted = {name: count for name, count in decoder.counters().items() if count}
    assert counted == {"detections": 5, "packets": 2, "too_few_antennas": 3}


COPIERS = [copy.copy, copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))]


@pytest.mark.parametrize("copier", COPIERS)
def test_a_copy_of_an_encoder_has_its_present_settings_and_goes_its_own_way(copier):
    original = gl.BurstEncoder(WAVEFORM, oversampling=2, streams=2)
    original.set_modulation("16qam")
    original.set_padding(70, 90)
    twin, expected = copier(original), original.encode(b"copied")
    original.set_padding(0, 0)
    original.set_amplitude(0.1)
    np.testing.assert_allclose(twin.encode(b"copied"), expected, atol=1e-6)


@pytest.mark.parametrize("copier", COPIERS)
def test_a_copy_of_a_decoder_has_its_settings_and_a_stream_of_its_own(rng, copier):
    sent = gl.BurstEncoder(WAVEFORM, pad_before=50, pad_after=200, oversampling=2).encode(b"copied")
    samples = receive(rng, np.array([sent, 1j * sent]), 35)
    original = gl.BurstDecoder(WAVEFORM, 2, oversampling=2, keep_symbols=True, threads=2)
    assert not original.decode(samples[:, :2000])
    twin = copier(original)
    (packet,), (expected,) = twin.decode(samples), original.decode(samples[:, 2000:])
    assert packet.payload == expected.payload == b"copied" and packet.sample_index == 100
    assert copier(packet) == packet and copier(packet).symbols.shape == (1, 468)
    assert twin.counters() == original.counters()
