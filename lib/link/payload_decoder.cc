// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/payload_decoder.h"

#include "core/qam.h"
#include "core/require.h"

#include <stdexcept>
#include <utility>

namespace gfdm_lmmse {
namespace {

constexpr size_t max_turbo_rounds = 10, iterations_per_round = 6;

} // namespace

PayloadDecoder::PayloadDecoder(const Waveform& waveform, size_t antennas, size_t iterations)
    : waveform_(waveform.with_extension(0)), antennas_(antennas), iterations_(iterations),
      framer_(waveform_) {
    require(iterations <= max_iterations, "iterations must be from 0 to ", max_iterations, ", got ",
            iterations);
}

/// Returns false if the joint filter of so many streams is past the equalizer's limit of memory.
/// The header comes from the air, so that is no error of the caller's.
bool PayloadDecoder::prepare(const Header& header) {
    if (!equalizer_ || header.modulation != header_.modulation ||
        header.streams != header_.streams) {
        EqualizerOptions options;
        options.antennas = antennas_;
        options.streams = header.streams;
        options.constellation = gray_qam(bits_per_symbol(header.modulation));
        try {
            equalizer_.emplace(waveform_, options);
        } catch (const std::invalid_argument&) {
            return false;
        }
    }
    header_ = header;
    const size_t rows = framer_.blocks(header) * header.streams;
    symbols_.resize(rows * waveform_.symbols_per_block());
    sinr_.resize(rows * waveform_.sinr_per_block());
    return true;
}

void PayloadDecoder::equalize(const PayloadBlocks& blocks, size_t passes, float* ratios) {
    const size_t N = waveform_.bins(), T = header_.streams;
    equalizer_->set_iterations(passes);
    for (auto run = blocks.channels.begin(); run != blocks.channels.end(); ++run) {
        const Complex* bodies[max_antennas];
        for (size_t antenna = 0; antenna < antennas_; ++antenna) {
            equalizer_->set_response(antenna, &run->responses[antenna * T * N], T * N);
            equalizer_->set_noise_variance(antenna, run->noise_variances[antenna]);
            bodies[antenna] = &blocks.samples[(run->block * antennas_ + antenna) * N];
        }
        const size_t first = run->block * T * waveform_.symbols_per_block();
        EqualizerOutput output;
        output.symbols = &symbols_[first];
        output.sinr = &sinr_[run->block * T * waveform_.sinr_per_block()];
        EqualizerPriors priors;
        if (ratios) {
            output.soft_bits = ratios + first * bits_per_symbol(header_.modulation);
            priors = {output.soft_bits, output.symbols, output.sinr};
        }
        const size_t end =
            run + 1 == blocks.channels.end() ? framer_.blocks(header_) : (run + 1)->block;
        equalizer_->equalize(bodies, antennas_ * N, end - run->block, output, priors);
    }
}

// The rounds go on while the decoder grows surer.
std::optional<Payload> PayloadDecoder::turbo(const PayloadBlocks& blocks) {
    equalize(blocks, 0, nullptr);
    auto payload = framer_.deframe(header_, symbols_.data(), sinr_.data(), iterations_per_round);
    ratios_.resize(symbols_.size() * bits_per_symbol(header_.modulation));
    double before = 0;
    for (size_t round = 0; !payload && round < max_turbo_rounds; ++round) {
        const double size = framer_.extrinsic(ratios_.data());
        if (size <= std::exchange(before, size))
            break;
        equalize(blocks, 1, ratios_.data());
        payload = framer_.deframe_again(symbols_.data(), ratios_.data(), iterations_per_round);
    }
    return payload;
}

std::optional<Payload> PayloadDecoder::decode(const Header& header, const PayloadBlocks& blocks) {
    if (!prepare(header))
        return {};
    if (is_ldpc(header.code) && iterations_ > 0)
        return turbo(blocks);
    equalize(blocks, iterations_, nullptr);
    return framer_.deframe(header, symbols_.data(), sinr_.data());
}

} // namespace gfdm_lmmse
