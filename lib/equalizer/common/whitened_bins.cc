// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/common/whitened_bins.h"

#include "core/interrupt.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {

WhitenedBins::WhitenedBins(const Waveform& waveform, const EqualizerOptions& options)
    : root_snr(waveform.bins()), bins_(waveform.bins()), transform_(bins_, Fft::forward),
      stage_(bins_, options, static_cast<float>(1 / std::sqrt(bins_ * waveform.subsymbols()))),
      block_(bins_), spectrum_(bins_), sum_(bins_) {}

void WhitenedBins::update(const Channel& channel) {
    stage_.update(channel);
    const size_t N = bins_;
    float* roots = root_snr.data();
    std::transform(snr(), snr() + N, roots, [](float power) { return std::sqrt(power); });
    for (size_t live = 0; live < stage_.weights.count; ++live) {
        float* taps = reinterpret_cast<float*>(stage_.taps(stage_.weights.antenna[live]));
        for (size_t bin = 0; bin < N; ++bin)
            taps[2 * bin] *= roots[bin], taps[2 * bin + 1] *= roots[bin];
    }
}

const Complex* WhitenedBins::observe(const Complex* const* samples) {
    for (size_t live = 0; live < stage_.weights.count; ++live) {
        const size_t antenna = stage_.weights.antenna[live];
        const bool first = live == 0;
        const Complex* block = samples[antenna];
        if (!Fft::aligned(block)) {
            std::copy_n(block, bins_, block_.begin());
            block = block_.data();
        }
        transform_(block, spectrum_.data());
        allow_interrupt();
        kernels_.multiply(spectrum_.data(), stage_.taps(antenna),
                          first ? sum_.data() : spectrum_.data(), bins_);
        for (size_t bin = 0; !first && bin < bins_; ++bin)
            sum_[bin] += spectrum_[bin];
    }
    return sum_.data();
}

} // namespace gfdm_lmmse
