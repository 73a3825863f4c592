// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/common/whitened_bins.h"

#include "core/interrupt.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {

WhitenedBins::WhitenedBins(const Waveform& waveform, const EqualizerOptions& options)
    : snr(waveform.bins() + max_lanes), root_snr(waveform.bins()), bins_(waveform.bins()),
      scale_(static_cast<float>(1 / std::sqrt(bins_ * waveform.subsymbols()))),
      assumed_noise_(assumed_bin_noise(options.receiver)), transform_(bins_, Fft::forward),
      taps_(options.antennas * bins_), block_(bins_), spectrum_(bins_), sum_(bins_) {
    live_antennas_.reserve(options.antennas);
}

void WhitenedBins::update(const Channel& channel) {
    const size_t N = bins_;
    float *powers = snr.data(), *roots = root_snr.data();
    const auto for_each_antenna = [&](const auto& use) {
        for (const size_t antenna : live_antennas_)
            use(static_cast<float>(std::sqrt(channel.weight(antenna))),
                reinterpret_cast<const float*>(channel.response(antenna)),
                reinterpret_cast<float*>(&taps_[antenna * N]));
    };
    live_antennas_.clear();
    for (size_t antenna = 0; antenna < channel.antennas(); ++antenna)
        if (channel.live(antenna))
            live_antennas_.push_back(antenna);
    std::fill_n(powers, N, min_bin_snr);
    for_each_antenna([=](float weight, const float* response, float*) {
        for (size_t bin = 0; bin < N; ++bin) {
            const float re = weight * response[2 * bin], im = weight * response[2 * bin + 1];
            powers[bin] += re * re + im * im;
        }
    });
    if (assumed_noise_ > 0)
        std::fill_n(roots, N, 1 / std::sqrt(assumed_noise_));
    else
        std::transform(powers, powers + N, roots, [](float power) { return std::sqrt(power); });
    for_each_antenna([=, scale = scale_](float weight, const float* response, float* taps) {
        for (size_t bin = 0; bin < N; ++bin) {
            const float factor = scale * roots[bin] / powers[bin];
            taps[2 * bin] = weight * response[2 * bin] * factor * weight;
            taps[2 * bin + 1] = weight * response[2 * bin + 1] * factor * -weight;
        }
    });
    if (assumed_noise_ > 0)
        std::fill_n(powers, N, 1 / assumed_noise_);
}

const Complex* WhitenedBins::observe(const Complex* const* samples) {
    for (const size_t antenna : live_antennas_) {
        const bool first = antenna == live_antennas_.front();
        const Complex* block = samples[antenna];
        if (!Fft::aligned(block)) {
            std::copy_n(block, bins_, block_.begin());
            block = block_.data();
        }
        transform_(block, spectrum_.data());
        allow_interrupt();
        kernels_.multiply(spectrum_.data(), &taps_[antenna * bins_],
                          first ? sum_.data() : spectrum_.data(), bins_);
        for (size_t bin = 0; !first && bin < bins_; ++bin)
            sum_[bin] += spectrum_[bin];
    }
    return sum_.data();
}

} // namespace gfdm_lmmse
