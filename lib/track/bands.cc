// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/bands.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gfdm_lmmse {
namespace {

constexpr size_t max_bands = 256, min_band_bins = 8;
constexpr double ridge = 2e-5;
/// How many blocks' worth of the past the noise of a band, and the floor, remember.
constexpr float band_memory = 3, floor_memory = 7;

/// The pulse's power density, once for each active subcarrier, with a mean of 1.
AlignedVector<Complex> mean_density(const Waveform& waveform) {
    const size_t N = waveform.bins(), K = waveform.subcarriers(), spacing = waveform.spacing();
    const double scale = 1.0 / waveform.active_subcarriers().size();
    AlignedVector<Complex> density(N);
    for (size_t bin = 0; bin < N; ++bin) {
        const double power = std::norm(waveform.pulse_spectrum()[bin]) * scale;
        // The far tails of a wide pulse change nothing, and would cost K times as much.
        if (power * K > 1e-4)
            for (const size_t subcarrier : waveform.active_subcarriers())
                density[(bin + subcarrier * spacing) % N] += static_cast<float>(power);
    }
    return density;
}

Gram toeplitz(DelaySpan delays, const AlignedVector<Complex>& density) {
    AlignedVector<Complex> correlation(density.size());
    Fft(density.size(), Fft::inverse)(density.data(), correlation.data());
    return {delays, ridge, [&](size_t row, size_t column) {
                return correlation[(row - column) % density.size()] / correlation[0].real();
            }};
}

/// The mean of so many bins of white noise exceeds its expectation by this factor once in 10^4.
float outlier(float bins) {
    return 1 + 5 / std::sqrt(bins) + 7 / bins;
}

} // namespace

Spectrum::Spectrum(const Waveform& waveform, DelaySpan delays)
    : Spectrum(waveform, delays, mean_density(waveform)) {}

Spectrum::Spectrum(const Waveform& waveform, DelaySpan delays,
                   const AlignedVector<Complex>& density)
    : shares(std::clamp<size_t>(std::min(waveform.subcarriers(), waveform.bins() / min_band_bins),
                                1, max_bands)),
      gram(toeplitz(delays, density)) {
    std::vector<float> bins(bands());
    for (size_t bin = 0; bin < density.size(); ++bin) {
        shares[band_of(bin, density.size())] += density[bin].real();
        ++bins[band_of(bin, density.size())];
    }
    for (size_t band = 0; band < bands(); ++band)
        highest = std::max(highest, shares[band] /= bins[band]);
}

void Stretch::lay_out(const Spectrum& spectrum) {
    const size_t size = reference.size(), bands = spectrum.bands();
    doubt.resize(size);
    information.resize(size);
    bins.resize(bands);
    for (size_t bin = 0; bin < size; ++bin)
        ++bins[spectrum.band_of(bin, size)];
    for (size_t band = 0; band < bands; ++band)
        ends_.push_back(divide_up((2 * band + 1) * size, 2 * bands));
}

void Stretch::measure_information(const Loops& loops) {
    const size_t size = reference.size();
    std::fill(information.begin(), information.end(), 0.0f);
    loops.add_power(static_cast<float>(size), nullptr, reference.spectrum(), information.data(),
                    size);
}

void Stretch::to_bins(const std::vector<float>& of_bands, float* of_bins) const {
    size_t bin = 0;
    for (size_t band = 0; band < ends_.size(); ++band)
        for (; bin < ends_[band]; ++bin)
            of_bins[bin] = of_bands[band];
    std::fill(of_bins + bin, of_bins + reference.size(), of_bands[0]);
}

void Stretch::to_bands(const float* of_bins, std::vector<float>& of_bands) const {
    float sum = std::accumulate(of_bins + ends_.back(), of_bins + reference.size(), 0.0f);
    for (size_t band = 0, bin = 0; band < ends_.size(); ++band, sum = 0) {
        for (; bin < ends_[band]; ++bin)
            sum += of_bins[bin];
        of_bands[band] = sum / std::max(bins[band], 1.0f);
    }
}

void NoiseProfile::start(size_t bands, double floor) {
    known_ratios_.assign(bands, 1);
    past_floor_ = floor;
    past_floor_bins_ = 0;
    past_ratios_.assign(bands, 1);
    past_ratio_bins_.assign(bands, 0);
    undo();
}

void NoiseProfile::measure(const Spectrum& spectrum, const Stretch& stretch, const float* levels,
                           const float* excuses) {
    const std::vector<float>& bins = stretch.bins;
    const float share = static_cast<float>(stretch.reference.length()) / stretch.reference.size();
    sorted_.clear();
    for (size_t band = 0; band < spectrum.bands(); ++band)
        if (spectrum.full(band) && bins[band] > 0)
            sorted_.push_back(levels[band]);
    if (sorted_.empty())
        return;
    const auto middle = sorted_.begin() + sorted_.size() / 2;
    std::nth_element(sorted_.begin(), middle, sorted_.end());
    // Bands are alike in width, to within a bin.
    const float count = std::max(bins[0] * share, 1.0f), limit = outlier(count);
    double sum = 0, taken = 0;
    for (const float level : sorted_)
        if (level <= limit * *middle) {
            sum += level;
            ++taken;
        }
    if (!(sum > 0))
        return;
    seen_floor_ = sum / taken;
    floor_bins_ = taken * count;

    const auto inverse = static_cast<float>(1 / seen_floor_);
    for (size_t band = 0; band < spectrum.bands(); ++band) {
        float ratio = spectrum.used(band) ? levels[band] * inverse : 1;
        // Turning a band down makes its decisions worse, which must not count as more noise.
        if (excuses)
            ratio = std::max(ratio - excuses[band] * inverse,
                             std::min(ratio, std::max(known_ratios_[band], 1.0f)));
        const float past = past_ratios_[band];
        const bool jumped =
            ratio > limit * std::max(past, 1.0f) || past > limit * std::max(ratio, 1.0f);
        const float known = jumped ? 0 : std::min(past_ratio_bins_[band], band_memory * count);
        ratio_bins_[band] = known + count;
        ratios_[band] = (known * past + count * ratio) / (known + count);
    }
    if (!stretch.decided)
        known_ratios_ = ratios_;
    weigh();
}

void NoiseProfile::discount(double part, double least, double missing) {
    const double seen = std::max(
        {seen_floor_ - part, std::min(seen_floor_, past_floor_), 0.2 * seen_floor_, least});
    // Doubtful decisions fit almost any noise, so only a large change can be believed from them.
    if (missing > 0.3 && std::abs(std::log(seen / past_floor_)) < missing) {
        floor_ = past_floor_;
        floor_bins_ = std::max(past_floor_bins_, 1.0);
        return;
    }
    const double tolerance = 3 * std::sqrt(1 / floor_bins_ + 1 / (past_floor_bins_ + 1e-9));
    const bool jumped = !(std::abs(std::log(seen / past_floor_)) < std::min(tolerance, 1.0));
    const double known = jumped ? 0 : std::min(past_floor_bins_, floor_memory * floor_bins_);
    floor_ = (known * past_floor_ + floor_bins_ * seen) / (known + floor_bins_);
    floor_bins_ += known;
}

void NoiseProfile::weigh() {
    weights_.resize(ratios_.size());
    white_ = true;
    for (size_t band = 0; band < ratios_.size(); ++band) {
        const bool loud = ratios_[band] > 2 && ratios_[band] > outlier(ratio_bins_[band]);
        weights_[band] = loud ? 1 / ratios_[band] : 1;
        white_ &= !loud;
    }
}

void NoiseProfile::keep() {
    past_floor_ = floor_;
    past_floor_bins_ = floor_bins_;
    past_ratios_ = ratios_;
    past_ratio_bins_ = ratio_bins_;
}

void NoiseProfile::undo() {
    floor_ = seen_floor_ = past_floor_;
    floor_bins_ = std::max(past_floor_bins_, 1.0);
    ratios_ = past_ratios_;
    ratio_bins_ = past_ratio_bins_;
    weigh();
}

} // namespace gfdm_lmmse
