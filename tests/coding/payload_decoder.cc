// SPDX-License-Identifier: GPL-3.0-or-later
#include "support/harness.h"

#include <gfdm_lmmse/modulator.h>

#include "link/payload_decoder.h"

namespace {

/// Each antenna hears its own stream, and the next one with a gain that turns from block to block.
PayloadBlocks crossed(const Waveform& wf, const Samples& symbols, size_t streams, float gain,
                      float noise) {
    const size_t N = wf.bins(), rows = symbols.size() / wf.symbols_per_block();
    Samples sent(rows * N);
    Modulator(wf).modulate(symbols.data(), rows, sent.data());
    const Samples noises = gaussian(sent.size(), std::sqrt(noise));
    PayloadBlocks blocks{{noises.begin(), noises.end()}, {}};
    for (size_t block = 0; block < rows / streams; ++block) {
        AlignedVector<Complex> responses(streams * streams * N);
        const Complex cross = std::polar(gain, 0.3f * block);
        for (size_t antenna = 0; antenna < streams; ++antenna)
            for (size_t n = 0, next = (antenna + 1) % streams; n < N; ++n) {
                const Complex weight = antenna == 0 ? std::conj(cross) : cross;
                responses[(antenna * streams + antenna) * N + n] += 1;
                responses[(antenna * streams + next) * N + n] += weight;
                blocks.samples[(block * streams + antenna) * N + n] +=
                    sent[(block * streams + antenna) * N + n] +
                    weight * sent[(block * streams + next) * N + n];
            }
        blocks.channels.push_back({block, responses, std::vector<double>(streams, noise)});
    }
    return blocks;
}

Bytes any_payload(size_t count) {
    Bytes bytes(count);
    std::generate(bytes.begin(), bytes.end(), [] { return below(256); });
    return bytes;
}

TEST(turbo_rounds_separate_streams_that_the_linear_equalizer_cannot) {
    const Waveform wf = link_waveform().with_extension(0);
    const Header header = Header::checked(1200, 1, static_cast<size_t>(Code::ldpc_1_2), 2);
    const Bytes payload = any_payload(header.length);
    const Samples symbols = Framer(wf).frame(header, payload);
    const PayloadBlocks blocks = crossed(wf, symbols, 2, 0.7f, 0.47f);
    CHECK(!PayloadDecoder(wf, 2, 0).decode(header, blocks));
    PayloadDecoder decoder(wf, 2, 2);
    const auto result = decoder.decode(header, blocks);
    CHECK(result && result->bytes == payload);
}

TEST(one_payload_decoder_follows_headers_of_every_kind) {
    const Waveform wf = link_waveform().with_extension(0);
    PayloadDecoder decoder(wf, 1, 1);
    for (size_t trial = 0; trial < 40; ++trial) {
        const Header header =
            Header::checked(1 + below(200), below(modulation_count), below(code_count));
        const Bytes payload = any_payload(header.length);
        const Samples symbols = Framer(wf).frame(header, payload);
        const bool hopeless = trial % 4 == 0;
        const auto result =
            decoder.decode(header, crossed(wf, symbols, 1, 0.3f, hopeless ? 1e4f : 1e-4f));
        CHECK(hopeless ? !result
                       : result && result->bytes == payload && decoder.guess() == symbols);
        CHECK(decoder.symbols().size() == symbols.size());
    }
}

} // namespace
