# SPDX-License-Identifier: GPL-3.0-or-later
"""The link's LDPC codes, from a raw stream with estimated channels."""

import mimo
import numpy as np
import pytest
import radio
from gnuradio import gfdm_lmmse as gl


def flat(rng, antennas, streams):
    return np.ones((antennas, streams, 1))


@pytest.mark.parametrize(
    ("modulation", "rate", "streams", "channel", "snr_db", "most"),
    [
        ("qpsk", "1/2", 1, flat, 1.4, 0.10),
        ("64qam", "3/4", 1, flat, 15.3, 0.10),
        ("16qam", "3/4", 1, mimo.fading, 17.2, 0.13),
        ("16qam", "1/2", 2, mimo.fading, 7.8, 0.13),
    ],
)
def test_few_packets_are_lost_where_the_convolutional_code_loses_many(
    rng, modulation, rate, streams, channel, snr_db, most
):
    options = {"modulation": modulation, "streams": streams, "channel": channel}
    loss = mimo.packet_loss(rng, 150, 1500, streams, snr_db, code=f"ldpc {rate}", **options)
    assert loss <= most
    assert mimo.packet_loss(rng, 40, 1500, streams, snr_db, code=rate, **options) > 1.5 * most


def test_one_stream_of_samples_may_change_code_and_length_with_every_burst(rng):
    encoder, sent, bursts = gl.BurstEncoder(radio.WAVEFORM), [], []
    for length in (1, 2, 37, 476, 477, 1052, 1053, 2108, 2109, 4095, 4096):
        for name in ("LDPC 1/2", "ldpc2/3", "3/4", "ldpc_3/4", "ldpc-5/6"):
            encoder.set_modulation(str(rng.choice(["bpsk", "qpsk", "16qam", "64qam"])))
            encoder.set_code(name)
            sent.append(rng.bytes(length))
            bursts.append(encoder.encode(sent[-1]))
    packets = radio.decode(radio.receive(rng, 5 * np.concatenate(bursts), 28))
    assert [packet.payload for packet in packets] == sent
    assert [p.code for p in packets[:5]] == ["ldpc 1/2", "ldpc 2/3", "3/4", "ldpc 3/4", "ldpc 5/6"]
