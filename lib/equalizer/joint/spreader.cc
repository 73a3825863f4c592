// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/joint/spreader.h"

#include "core/grid.h"
#include "core/synthesis.h"

#include <algorithm>

namespace gfdm_lmmse {

Spreader::Spreader(const Waveform& waveform, float scale)
    : waveform_(waveform), active_(waveform.active_subcarriers().size()), direct_(waveform.bins()),
      grid_(waveform.subsymbols() * active_), spectra_(grid_.size()),
      transform_({waveform.subsymbols(), active_, active_, active_}, Fft::forward) {
    const Footprint footprint(waveform);
    const size_t M = waveform.subsymbols();
    const auto spacing = static_cast<std::ptrdiff_t>(waveform.spacing());
    phases_ = footprint.phases();
    mirrored_.resize(footprint.mirrored() ? waveform.bins() : 0);
    for (size_t entry = 0; entry < active_; ++entry)
        for (std::ptrdiff_t offset = -spacing; offset < spacing; ++offset) {
            const size_t subcarrier = waveform.active_subcarriers()[entry], side = offset < 0;
            const size_t bin = wrap(subcarrier * spacing + offset, waveform.bins());
            const auto set = [&](Terms& terms, Complex weight, size_t u) {
                terms.weights[side] = scale * weight;
                terms.sources[side] = u % M * active_ + entry;
            };
            const Footprint::Weights& weights = footprint.weights(subcarrier, offset);
            set(direct_[bin], weights.direct, bin);
            if (footprint.mirrored())
                set(mirrored_[bin], weights.mirrored, waveform.bins() - bin);
        }
}

void Spreader::run(const Complex* symbols, Complex* bins) {
    const auto& subsymbols = waveform_.active_subsymbols();
    const size_t step = waveform_.symbol_index(1, 0);
    for (size_t m = 0; m < subsymbols.size(); ++m) {
        const Complex* source = symbols + waveform_.symbol_index(0, m);
        Complex* target = &grid_[subsymbols[m] * active_];
        for (size_t entry = 0; entry < active_; ++entry)
            copy_value(source[entry * step], target[entry]);
    }
    transform_(grid_.data(), spectra_.data(),
               {phases_.empty() ? nullptr : phases_.data(), nullptr});

    const Complex* spectra = spectra_.data();
    Complex* bin = bins;
    for (const auto& [weights, sources] : direct_)
        *bin++ = weights[0] * spectra[sources[0]] + weights[1] * spectra[sources[1]];
    bin = bins;
    for (const auto& [weights, sources] : mirrored_)
        *bin++ += weights[0] * std::conj(spectra[sources[0]]) +
                  weights[1] * std::conj(spectra[sources[1]]);
}

namespace {

struct SpreadSynthesis final : Synthesis {
    explicit SpreadSynthesis(const Waveform& waveform)
        : spreader(waveform, 1.0f / waveform.bins()), bins(waveform.bins()), samples(bins.size()),
          to_samples(bins.size(), Fft::inverse) {}

    void run(const Complex* symbols, Complex* body) override {
        spreader.run(symbols, bins.data());
        to_samples(bins.data(), samples.data());
        std::copy(samples.begin(), samples.end(), body);
    }

    Spreader spreader;
    AlignedVector<Complex> bins, samples;
    const Fft to_samples;
};

} // namespace

std::unique_ptr<Synthesis> make_spread_synthesis(const Waveform& waveform) {
    return std::make_unique<SpreadSynthesis>(waveform);
}

} // namespace gfdm_lmmse
