// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/locator.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gfdm_lmmse {
namespace {

constexpr size_t max_offset_subcarriers = 3;
constexpr float max_carrier_share = 0.3f;

} // namespace

Locator::Locator(const BurstFormat& format)
    : format_(format), period_(format.period), forward_(period_, Fft::forward),
      inverse_(period_, Fft::inverse), turned_(format.preamble.size()), segment_(period_),
      taps_(period_), profile_(period_) {
    for (const Complex carrier : format.carriers)
        reference_.push_back(std::conj(carrier));
}

void Locator::fold(const Complex* samples, double frequency, AlignedVector<Complex>& spectrum) {
    const size_t length = turned_.size();
    ChunkSums sums;
    kernels_.chunk_sums(samples, 0, length, 1, &sums);
    kernels_.rotate(samples, sums.sum / static_cast<float>(length), 0, -frequency, turned_.data(),
                    length);
    const float energy = kernels_.energy(turned_.data(), length);
    spectrum.assign(2 * period_, Complex());
    if (!std::isnormal(energy))
        return;
    // An antenna with noise alone folds to a ninth of the energy of one with a clean preamble.
    const float scale = 1 / std::sqrt(energy) / std::sqrt(static_cast<float>(length));
    std::fill(segment_.begin(), segment_.end(), Complex());
    for (size_t index = 0; index < preamble_signs.size(); ++index)
        for (size_t n = 0; n < period_; ++n)
            segment_[n] += turned_[index * period_ + n] * (preamble_signs[index] * scale);
    forward_(segment_.data(), spectrum.data());
    std::copy_n(spectrum.begin(), period_, spectrum.begin() + period_);
}

float Locator::delay_profile(std::ptrdiff_t shift) {
    std::fill(profile_.begin(), profile_.end(), 0.0f);
    for (const auto& spectrum : spectra_) {
        kernels_.multiply(&spectrum[wrap(shift, period_)], reference_.data(), segment_.data(),
                          period_);
        inverse_(segment_.data(), taps_.data());
        for (size_t delay = 0; delay < period_; ++delay)
            profile_[delay] += std::norm(taps_[delay]);
    }
    return std::inner_product(profile_.begin(), profile_.end(), profile_.begin(), 0.0f);
}

// The delay at which a window as long as the prefix holds the most power. Among windows that hold
// it all, a slight taper prefers the one with a third of the prefix to spare before the paths.
std::ptrdiff_t Locator::best_window() const {
    const size_t prefix = format_.prefix;
    std::vector<float> weights, scores(period_);
    for (size_t delay = 0; delay <= prefix; ++delay) {
        const float distance = static_cast<float>(delay) / prefix - 1 / 3.0f;
        weights.push_back(1 - 0.1f * distance * distance);
    }
    std::vector<float> twice(profile_);
    twice.insert(twice.end(), profile_.begin(), profile_.end());
    for (size_t delay = 0; delay <= prefix; ++delay)
        for (size_t start = 0; start < period_; ++start)
            scores[start] += weights[delay] * twice[start + delay];
    const auto best = std::max_element(scores.begin(), scores.end()) - scores.begin();
    // The detector is drawn to the paths themselves, which lie later than the window's start.
    const auto lead = static_cast<std::ptrdiff_t>(prefix / 3);
    return signed_bin(wrap(best + lead, period_), period_) - lead;
}

std::optional<Location> Locator::locate(const History& history, const Candidate& candidate) {
    spectra_.resize(history.antennas());
    std::fill(profile_.begin(), profile_.end(), 0.0f);
    for (size_t antenna = 0; antenna < spectra_.size(); ++antenna) {
        fold(history.at(antenna, candidate.start), candidate.frequency, spectra_[antenna]);
        for (size_t carrier = 0; carrier < period_; ++carrier)
            profile_[carrier] += std::norm(spectra_[antenna][carrier]);
    }
    const float total = std::accumulate(profile_.begin(), profile_.end(), 0.0f);
    if (!(*std::max_element(profile_.begin(), profile_.end()) < max_carrier_share * total))
        return {};

    const auto widest = static_cast<std::ptrdiff_t>(
        max_offset_subcarriers * period_ / format_.payload.subcarriers() + 1);
    std::ptrdiff_t best_shift = 0;
    float best = 0;
    for (std::ptrdiff_t shift = -widest; shift <= widest; ++shift)
        if (const float compactness = delay_profile(shift); compactness > best) {
            best = compactness;
            best_shift = shift;
        }
    delay_profile(best_shift);
    const std::ptrdiff_t window = best_window();
    const auto peak = std::max_element(profile_.begin(), profile_.end()) - profile_.begin();
    const auto middle = window + static_cast<std::ptrdiff_t>(format_.prefix / 2);
    return Location{candidate.start + window,
                    candidate.start + middle + signed_bin(wrap(peak - middle, period_), period_),
                    candidate.frequency + 2 * pi * best_shift / period_};
}

} // namespace gfdm_lmmse
