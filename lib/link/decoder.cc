// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/decoder.h"

#include "qam.h"

namespace gfdm_lmmse {

BurstDecoder::BurstDecoder(const Waveform& waveform, size_t antennas, size_t iterations)
    : waveform_(waveform), framer_(waveform) {
    EqualizerOptions options;
    options.antennas = antennas;
    options.iterations = iterations;
    for (size_t modulation = 0; modulation < modulation_count; ++modulation) {
        options.constellation = gray_qam(bits_per_symbol(static_cast<Modulation>(modulation)));
        equalizers_.emplace_back(waveform, options);
    }
}

std::optional<Payload> BurstDecoder::decode(const Burst& burst) {
    Equalizer& equalizer = equalizers_[static_cast<size_t>(burst.header.modulation)];
    const size_t antennas = burst.noise_variances.size(), length = waveform_.samples_per_block();
    const size_t bins = waveform_.bins(), active = waveform_.active_subcarriers().size();
    symbols_.resize(burst.blocks * waveform_.symbols_per_block());
    sinr_.resize(burst.blocks * active);
    for (auto run = burst.responses.begin(); run != burst.responses.end(); ++run) {
        const Complex* blocks[max_antennas];
        for (size_t antenna = 0; antenna < antennas; ++antenna) {
            equalizer.set_response(antenna, &run->values[antenna * bins], bins);
            equalizer.set_noise_variance(antenna, burst.noise_variances[antenna]);
            blocks[antenna] = &burst.samples[(run->block * antennas + antenna) * length];
        }
        EqualizerOutput output;
        output.symbols = &symbols_[run->block * waveform_.symbols_per_block()];
        output.sinr = &sinr_[run->block * active];
        const size_t end = run + 1 == burst.responses.end() ? burst.blocks : (run + 1)->block;
        equalizer.equalize(blocks, antennas * length, end - run->block, output);
    }
    return framer_.deframe(burst.header, symbols_.data(), sinr_.data());
}

} // namespace gfdm_lmmse
