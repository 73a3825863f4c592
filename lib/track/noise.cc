// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/noise.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gfdm_lmmse {
namespace {

/// How many stretches the floor remembers. Longer would gain under 0.1 dB.
constexpr double floor_memory = 7;
/// The logarithms of the least jumps of the floor. Smaller ones come from doubtful decisions, and a
/// rise also from taps that lag. Taking that for noise would make them lag more.
constexpr double least_rise = 1.5, least_fall = 0.5;
/// Turning down a band with less than this many times the floor would gain next to nothing.
constexpr float loud = 2;

/// The mean of so many bins of white noise exceeds its expectation by this factor once in 10^4.
float outlier(float bins) {
    return 1 + 5 / std::sqrt(bins) + 7 / bins;
}

} // namespace

void Noise::start(size_t bands, double floor) {
    floor_ = seen_ = floor;
    floor_bins_ = 0;
    ratios_.assign(bands, 1);

    white_ = true;
}

void Noise::measure(const Noise& past, const Spectrum& spectrum, const Stretch& stretch,
                    std::vector<float>& misfits, double absorbed, double least) {
    const size_t bands = spectrum.bands();
    const float bins = std::max(static_cast<float>(stretch.observed) / bands, 1.0f);
    const float limit = outlier(bins);
    for (size_t band = 0; band < bands && !white_; ++band)
        misfits[band] *= ratios_[band];

    // The floor is the mean of the bands that are no outliers from it.
    float mean = std::numeric_limits<float>::max() / limit / 2, taken = 0;
    for (float before = -1; taken != before;) {
        float sum = 0;
        before = std::exchange(taken, 0.0f);
        for (size_t band = 0; band < bands; ++band)
            if (spectrum.full[band] && misfits[band] <= limit * mean) {
                sum += misfits[band];
                ++taken;
            }
        mean = sum / taken;
    }
    if (!std::isfinite(mean))
        return;
    mean = std::max(mean, 1e-20f);

    // A level that differs from the past by over four deviations has jumped, and replaces it.
    const double seen = std::max(mean * floor_ + absorbed, least), seen_bins = taken * bins;
    const double deviation = std::sqrt(1 / seen_bins + 1 / (past.floor_bins_ + 1e-9));
    const double rise = std::log(seen / past.floor_);
    const bool jumped = past.floor_bins_ == 0 || rise > std::max(4 * deviation, least_rise) ||
                        rise < -std::max(4 * deviation, least_fall);

    const double known = jumped ? 0 : std::min(past.floor_bins_, floor_memory * seen_bins);
    floor_bins_ = known + seen_bins;
    floor_ = (known * past.floor_ + seen_bins * seen) / floor_bins_;

    double loudness = 0, full = 0;
    for (size_t band = 0; band < bands; ++band) {
        const bool stands_out = misfits[band] > std::max(loud, limit) * mean;
        ratios_[band] = stands_out ? misfits[band] / mean : 1;
        loudness += stands_out && spectrum.full[band] ? std::log(ratios_[band]) : 0;
        full += spectrum.full[band];
    }
    white_ = loudness == 0;
    seen_ = seen * std::exp(loudness / full);
}

} // namespace gfdm_lmmse
