// SPDX-License-Identifier: GPL-3.0-or-later
#include "acquire/locator.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gfdm_lmmse {
namespace {

constexpr float max_carrier_share = 0.3f;
/// No wrong guess gives an impulse response this compact, so the search may end.
constexpr float convincing = 0.25f;

/// Wrong guesses have a compactness of 2 over the period, and the best of them seldom this much.
constexpr float chance_compactness = 4.5f;
/// In subcarriers. Further off, a receiver's filter has taken much of the band.
constexpr size_t furthest_offset = 16;

} // namespace

Locator::Locator(const SignPreamble& preamble, size_t antennas, double max_offset)
    : period_(preamble.period), gap_(preamble.gap()),
      widest_(static_cast<std::ptrdiff_t>(
          std::min(max_offset * period_ / preamble.subcarriers + 1, 0.5 * period_))),
      furthest_(max_offset < max_sign_offset
                    ? 0
                    : static_cast<std::ptrdiff_t>(
                          std::min(furthest_offset * period_ / preamble.subcarriers, period_ / 2))),
      detector_(std::in_place, period_, antennas), forward_(period_, Fft::forward),
      inverse_(period_, Fft::inverse), spectra_(antennas), turned_(preamble.body.size()),
      segment_(period_), taps_(period_), profile_(period_) {
    for (size_t carrier = 0; carrier < period_; ++carrier) {
        references_[0].push_back(std::conj(preamble.carriers[carrier]));
        references_[1].push_back(preamble.carriers[(period_ - carrier) % period_]);
    }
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
    Complex weights[preamble_signs.size()];
    for (size_t index = 0; index < preamble_signs.size(); ++index)
        weights[index] = preamble_signs[index] * scale;
    std::fill(segment_.begin(), segment_.end(), Complex());
    loops_.combine(turned_.data(), period_, weights, preamble_signs.size(), segment_.data(),
                   period_);
    forward_(segment_.data(), spectrum.data());
    std::copy_n(spectrum.begin(), period_, spectrum.begin() + period_);
}

void Locator::try_shift(std::ptrdiff_t shift, bool inverted, Match& best) {
    std::fill(profile_.begin(), profile_.end(), 0.0f);
    float peak = 0;
    for (const auto& spectrum : spectra_) {
        kernels_.multiply(&spectrum[wrap(shift, period_)], references_[inverted].data(),
                          segment_.data(), period_);
        inverse_(segment_.data(), taps_.data());
        peak = loops_.add_power(1, nullptr, taps_.data(), profile_.data(), period_);
    }
    // The sum of the squares of the power at each delay.
    const float squares =
        kernels_.energy(reinterpret_cast<const Complex*>(profile_.data()), period_ / 2);
    if (squares > best.compactness) {
        const size_t place = std::find(profile_.begin(), profile_.end(), peak) - profile_.begin();
        best = {squares, shift, signed_bin(place % period_, period_), inverted};
    }
}

std::optional<Location> Locator::locate(const History& history, const Candidate& candidate) {
    std::fill(profile_.begin(), profile_.end(), 0.0f);
    float strongest = 0;
    for (size_t antenna = 0; antenna < spectra_.size(); ++antenna) {
        fold(history.at(antenna, candidate.start), candidate.frequency, spectra_[antenna]);
        strongest =
            loops_.add_power(1, nullptr, spectra_[antenna].data(), profile_.data(), period_);
    }
    const float total = std::accumulate(profile_.begin(), profile_.end(), 0.0f);
    if (!(strongest < max_carrier_share * total))
        return {};

    // A single path with all that energy would have the compactness (period total)^2.
    const float enough = convincing * (period_ * total) * (period_ * total);
    Match best;
    for (const bool inverted : {false, true})
        for (std::ptrdiff_t step = 0; step <= 2 * widest_ && best.compactness < enough; ++step)
            try_shift(step % 2 ? -(step + 1) / 2 : step / 2, inverted, best);
    // A carrier beyond the range leaves nothing but chance within it. Then a clear fit further off
    // counts.
    const float chance = chance_compactness * period_ * total * total;
    if (best.compactness < chance) {
        Match far;
        for (std::ptrdiff_t size = widest_ + 1; size <= furthest_ && far.compactness < enough;
             ++size)
            for (const std::ptrdiff_t shift : {-size, size})
                try_shift(shift, false, far);
        if (far.compactness > 1.5f * chance)
            best = far;
    }
    const double frequency = candidate.frequency + 2 * pi * best.shift / period_;
    return Location{candidate.start + best.delay - static_cast<Position>(gap_),
                    best.inverted ? -frequency : frequency, best.inverted};
}

void Locator::scan(const History& history, std::deque<Sighting>& sightings) {
    detector_->scan(history, candidates_);
    for (const Candidate& candidate : candidates_)
        if (const auto location = locate(history, candidate))
            sightings.push_back(
                {candidate.start + static_cast<Position>(turned_.size() + period_ / 2),
                 {*location}});
    candidates_.clear();
}

} // namespace gfdm_lmmse
