// SPDX-License-Identifier: GPL-3.0-or-later
#include "acquire/correlator.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gfdm_lmmse {
namespace {

/// In turns over the preamble. Halfway between two filters a peak loses 2.4 dB.
constexpr double filter_spacing = 0.8;
constexpr size_t max_locations = 4;
/// Larger samples are junk, and would drown their neighbours in the FFT.
constexpr float max_sample_power = 1e24f;

size_t transform_size(size_t length) {
    size_t size = 256;
    while (size < 3 * length)
        size *= 2;
    return size;
}

} // namespace

Correlator::Correlator(const std::vector<Complex>& preamble, double max_frequency, Delay reach,
                       size_t antennas)
    : length_(preamble.size()), size_(transform_size(length_)), hop_(size_ - length_ + 1),
      wait_(length_ / 2 + reach), reach_(reach), max_frequency_(max_frequency),
      // Noise scores 1 / length on each antenna. A long preamble's peak must also stand out from
      // what signals with a structure of their own give.
      threshold_(std::max((10.0f + 2 * antennas) / length_, 0.02f)), forward_(size_, Fft::forward),
      inverse_(size_, Fft::inverse), spectra_(antennas, AlignedVector<Complex>(size_)),
      inverse_energies_(antennas, AlignedVector<float>(hop_)), first_(size_), second_(size_),
      scores_(hop_) {
    const double step = 2 * pi * filter_spacing / length_;
    const auto widest = static_cast<Delay>(std::ceil(max_frequency / step - 0.5));
    for (const bool inverted : {false, true})
        for (Delay index = -widest; index <= widest; ++index) {
            AlignedVector<Complex> samples(size_), spectrum(size_);
            kernels_.rotate(preamble.data(), 0, 0, index * step, samples.data(), length_);
            const Complex mean =
                std::accumulate(samples.begin(), samples.end(), Complex()) / float(length_);
            for (size_t n = 0; n < length_; ++n)
                samples[n] = inverted ? std::conj(samples[n] - mean) : samples[n] - mean;
            forward_(samples.data(), spectrum.data());
            const float scale = 1 / std::sqrt(kernels_.energy(samples.data(), length_)) / size_;
            for (Complex& value : spectrum)
                value = std::conj(value) * scale;
            samples.resize(length_);
            filters_.push_back({index * step, inverted, std::move(samples), std::move(spectrum)});
        }
    reset();
}

void Correlator::reset() {
    // A preamble may have lost its first samples to the start of the stream.
    next_ = -reach_;
    group_.assign(filters_.size(), {});
    best_ = {};
}

void Correlator::load(const Complex* samples, size_t antenna) {
    std::copy_n(samples, size_, first_.begin());
    double total = kernels_.energy(samples, size_);
    if (!(total < max_sample_power)) {
        for (Complex& sample : first_)
            sample = std::norm(sample) < max_sample_power ? sample : 0;
        total = kernels_.energy(first_.data(), size_);
    }
    forward_(first_.data(), spectra_[antenna].data());

    // The floor keeps the transform's rounding errors, in silence, from looking like signal.
    const double floor = std::max(1e-9 * total, 1e-30), share = 1.0 / length_;
    ComplexDouble sum = 0;
    double energy = 0;
    for (size_t n = 0; n < size_; ++n) {
        sum += first_[n];
        energy += std::norm(ComplexDouble(first_[n]));
        if (n + 1 < length_)
            continue;
        const size_t start = n + 1 - length_;
        inverse_energies_[antenna][start] =
            1 / static_cast<float>(std::max(energy - std::norm(sum) * share, floor));
        sum -= first_[start];
        energy -= std::norm(ComplexDouble(first_[start]));
    }
}

// What is left of the offset turns the second half of the preamble against the first.
Location Correlator::refine(const History& history, const Peak& peak) const {
    const Filter& filter = filters_[peak.filter];
    const size_t half = length_ / 2;
    ComplexDouble turn = 0;
    for (size_t antenna = 0; antenna < history.antennas(); ++antenna) {
        const Complex* samples = history.at(antenna, peak.position);
        ChunkSums sums;
        kernels_.chunk_sums(samples, 0, length_, 1, &sums);
        const ComplexDouble early = kernels_.dot(filter.samples.data(), samples, half);
        const ComplexDouble late = kernels_.dot(&filter.samples[half], samples + half, half);
        if (std::isnormal(sums.energy))
            turn += late * std::conj(early) / double{sums.energy};
    }
    const double rest = std::isfinite(std::norm(turn)) ? std::arg(turn) / half : 0;
    return {peak.position, filter.frequency + (filter.inverted ? -rest : rest), filter.inverted};
}

// A preamble that repeats, or sweeps, also matches well at another offset and time. The estimator
// can tell those apart, so it gets the few best that differ.
void Correlator::close_group(const History& history, std::deque<Sighting>& sightings) {
    std::stable_sort(group_.begin(), group_.end(),
                     [](const Peak& a, const Peak& b) { return a.score > b.score; });
    Sighting sighting{next_ + static_cast<Position>(size_), {}};
    for (const Peak& peak : group_) {
        if (peak.score < 0.5f * best_.score || sighting.locations.size() == max_locations)
            break;
        if (std::abs(peak.position - best_.position) > static_cast<Position>(wait_))
            continue;
        const Location location = refine(history, peak);
        const auto same = [&](const Location& other) {
            return other.inverted == location.inverted &&
                   std::abs(other.arrival - location.arrival) <= reach_ / 2 &&
                   std::abs(other.frequency - location.frequency) * length_ < pi / 2;
        };
        if (std::none_of(sighting.locations.begin(), sighting.locations.end(), same))
            sighting.locations.push_back(location);
    }
    sightings.push_back(std::move(sighting));
    group_.assign(filters_.size(), {});
    best_ = {};
}

void Correlator::scan_hop(const History& history, std::deque<Sighting>& sightings) {
    for (size_t antenna = 0; antenna < spectra_.size(); ++antenna)
        load(history.at(antenna, next_), antenna);
    peaks_.clear();
    for (size_t filter = 0; filter < filters_.size(); ++filter) {
        std::fill(scores_.begin(), scores_.end(), 0.0f);
        float highest = 0;
        for (size_t antenna = 0; antenna < spectra_.size(); ++antenna) {
            kernels_.multiply(spectra_[antenna].data(), filters_[filter].spectrum.data(),
                              first_.data(), size_);
            inverse_(first_.data(), second_.data());
            highest = loops_.add_power(1, inverse_energies_[antenna].data(), second_.data(),
                                       scores_.data(), hop_);
        }
        for (size_t n = 0; highest > threshold_ && n < hop_; ++n)
            if (scores_[n] > threshold_)
                peaks_.push_back({next_ + static_cast<Position>(n), filter, scores_[n]});
    }
    std::stable_sort(peaks_.begin(), peaks_.end(),
                     [](const Peak& a, const Peak& b) { return a.position < b.position; });

    const auto close_before = [&](Position position) {
        if (best_.score > 0 && position > best_.position + static_cast<Position>(wait_))
            close_group(history, sightings);
    };
    for (const Peak& peak : peaks_) {
        close_before(peak.position);
        if (peak.score > group_[peak.filter].score)
            group_[peak.filter] = peak;
        if (peak.score > best_.score)
            best_ = peak;
    }
    close_before(next_ + static_cast<Position>(hop_));
}

void Correlator::scan(const History& history, std::deque<Sighting>& sightings) {
    for (; next_ + static_cast<Position>(size_) <= history.end(); next_ += hop_)
        scan_hop(history, sightings);
}

} // namespace gfdm_lmmse
