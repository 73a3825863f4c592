// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/payload_decoder.h"

#include "core/qam.h"
#include "core/require.h"

namespace gfdm_lmmse {

PayloadDecoder::PayloadDecoder(const Waveform& waveform, size_t antennas, size_t iterations)
    : waveform_(waveform.with_extension(0)), antennas_(antennas), iterations_(iterations),
      framer_(waveform_) {
    require(iterations <= max_iterations, "iterations must be from 0 to ", max_iterations, ", got ",
            iterations);
}

Equalizer& PayloadDecoder::equalizer(const Header& header) {
    auto& equalizer =
        equalizers_[static_cast<size_t>(header.modulation) * max_streams + header.streams - 1];
    if (equalizer)
        return *equalizer;
    EqualizerOptions options;
    options.antennas = antennas_;
    options.streams = header.streams;
    options.iterations = iterations_;
    options.constellation = gray_qam(bits_per_symbol(header.modulation));
    return equalizer.emplace(waveform_, options);
}

void PayloadDecoder::equalize(const Header& header, const PayloadBlocks& blocks) {
    Equalizer& chosen = equalizer(header);
    const size_t N = waveform_.bins(), T = header.streams, count = framer_.blocks(header);
    symbols_.resize(count * T * waveform_.symbols_per_block());
    sinr_.resize(count * T * waveform_.sinr_per_block());
    for (auto run = blocks.channels.begin(); run != blocks.channels.end(); ++run) {
        const Complex* bodies[max_antennas];
        for (size_t antenna = 0; antenna < antennas_; ++antenna) {
            chosen.set_response(antenna, &run->responses[antenna * T * N], T * N);
            chosen.set_noise_variance(antenna, run->noise_variances[antenna]);
            bodies[antenna] = &blocks.samples[(run->block * antennas_ + antenna) * N];
        }
        EqualizerOutput output;
        output.symbols = &symbols_[run->block * T * waveform_.symbols_per_block()];
        output.sinr = &sinr_[run->block * T * waveform_.sinr_per_block()];
        const size_t end = run + 1 == blocks.channels.end() ? count : (run + 1)->block;
        chosen.equalize(bodies, antennas_ * N, end - run->block, output);
    }
}

std::optional<Payload> PayloadDecoder::decode(const Header& header, const PayloadBlocks& blocks) {
    equalize(header, blocks);
    return framer_.deframe(header, symbols_.data(), sinr_.data());
}

} // namespace gfdm_lmmse
