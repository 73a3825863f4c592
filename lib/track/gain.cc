// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/gain.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

/// A gain for each segment takes up a fiftieth of the noise, or less.
constexpr size_t segment_length = 48, max_segments = 64;
/// Keeps a gain fitted to junk or silence from leaving the range of floats.
constexpr double max_log_level = 5;

ComplexDouble bounded_log(ComplexDouble gain) {
    return {std::clamp(0.5 * std::log(std::norm(gain) + 1e-30), -max_log_level, max_log_level),
            std::arg(gain)};
}

/// Writes exp(-(first + slope n)).
void fill_inverse(ComplexDouble first, ComplexDouble slope, Complex* inverse, size_t count) {
    const ComplexDouble factor = std::exp(-slope);
    ComplexDouble value = std::exp(-first);
    for (size_t n = 0; n < count; ++n, value *= factor)
        inverse[n] = Complex(value);
}

} // namespace

GainCurve GainCurve::step(size_t length, size_t place, ComplexDouble before, ComplexDouble after) {
    GainCurve curve{AlignedVector<Complex>(length, Complex(std::exp(-after))), after};
    std::fill_n(curve.inverse.begin(), place, Complex(std::exp(-before)));
    return curve;
}

GainCurve GainCurve::bend(size_t length, double place, double phase) {
    const double rate = phase / (length - place);
    GainCurve curve{AlignedVector<Complex>(length, Complex(1)), {0, phase}, rate};
    const auto first = static_cast<size_t>(std::max(place, 0.0));
    fill_inverse({0, rate * (first - place)}, {0, rate}, &curve.inverse[first], length - first);
    return curve;
}

void GainFit::measure(const std::vector<Antenna>& antennas, size_t length) {
    antennas_ = antennas;
    length_ = length;
    const size_t count = std::clamp<size_t>(length / segment_length, 1, max_segments);
    ComplexDouble products[max_segments] = {};
    double energies[max_segments] = {};
    for (Antenna& antenna : antennas_) {
        ComplexDouble own_products[max_segments];
        double own_energies[max_segments], left = kernels_.energy(antenna.samples, length);
        for (size_t index = 0; index < count; ++index) {
            const size_t first = index * length / count,
                         size = (index + 1) * length / count - first;
            own_products[index] =
                kernels_.dot(antenna.model + first, antenna.samples + first, size);
            own_energies[index] = kernels_.energy(antenna.model + first, size) +
                                  antenna.unknown * size / length + 1e-36;
            left -= std::norm(own_products[index]) / own_energies[index];
        }
        // Interference in a few bands is not in the floor, but it disturbs these sums.
        antenna.noise_variance = std::max(antenna.noise_variance, left / length);
        for (size_t index = 0; index < count; ++index) {
            products[index] += own_products[index] / antenna.noise_variance;
            energies[index] += own_energies[index] / antenna.noise_variance;
        }
    }

    segments_.clear();
    explained_ = 0;
    double weight = 0, time = 0, phase = 0;
    ComplexDouble mean = 0;
    for (size_t index = 0; index < count; ++index) {
        ComplexDouble gain = bounded_log(products[index] / energies[index]);
        gain.imag(phase += std::remainder(gain.imag() - phase, 2 * pi));
        const double explained = std::norm(products[index]) / energies[index];
        segments_.push_back({((index + 0.5) / count - 0.5) * length, explained + 1e-30, gain});
        explained_ += explained;
        weight += segments_.back().weight;
        time += segments_.back().weight * segments_.back().time;
        mean += segments_.back().weight * gain;
    }
    time /= weight;
    mean /= weight;
    double spread = 0;
    ComplexDouble slope = 0;
    for (const Segment& segment : segments_) {
        spread += segment.weight * (segment.time - time) * (segment.time - time);
        slope += segment.weight * (segment.time - time) * segment.gain;
    }
    slope = count > 1 && spread > 0 ? slope / spread : 0;
    mean -= slope * time;
    line_ = {mean.real(), mean.imag(), slope.imag(), 2 * weight, count > 1 ? 2 * spread : 0};
    roughness_ = 0;
    for (const Segment& segment : segments_)
        roughness_ += segment.weight * std::norm(segment.gain - mean - slope * segment.time);
}

GainCurve GainFit::best_step(double& explained) const {
    constexpr size_t shortest = 3;
    std::vector<ComplexDouble> products(length_ + 1);
    std::vector<double> energies(length_ + 1);
    for (size_t n = 0; n < length_; ++n) {
        products[n + 1] = products[n];
        energies[n + 1] = energies[n];
        for (const Antenna& antenna : antennas_) {
            const ComplexDouble model = antenna.model[n], sample = antenna.samples[n];
            const double weight = 1 / antenna.noise_variance;
            products[n + 1] += std::conj(model) * sample * weight;
            energies[n + 1] += (std::norm(model) + antenna.unknown / length_ + 1e-36) * weight;
        }
    }
    size_t best = shortest;
    explained = 0;
    for (size_t place = shortest; place + shortest <= length_; ++place) {
        const double gain = std::norm(products[place]) / energies[place] +
                            std::norm(products.back() - products[place]) /
                                (energies.back() - energies[place] + 1e-30);
        if (gain > explained) {
            explained = gain;
            best = place;
        }
    }
    return GainCurve::step(length_, best, bounded_log(products[best] / energies[best]),
                           bounded_log((products.back() - products[best]) /
                                       (energies.back() - energies[best] + 1e-30)));
}

GainCurve GainFit::through_segments() const {
    const size_t count = segments_.size();
    const double distance = static_cast<double>(length_) / count;
    const auto turn = [&](size_t from, size_t to) {
        return (segments_[to].gain - segments_[from].gain).imag() / ((to - from) * distance);
    };
    GainCurve curve{AlignedVector<Complex>(length_), 0};
    // The second differences of a random walk's means have the variance of one segment's walk.
    for (size_t index = 2; index < count; ++index)
        curve.phase_walk += std::pow(turn(index - 1, index) - turn(index - 2, index - 1), 2) *
                            distance / (count - 2);
    const size_t late = std::max<size_t>(count / 3, 2) - 1;
    const double rate = turn(count - 1 - late, count - 1);
    if (rate * rate * late * distance > 6 * curve.phase_walk)
        curve.rate = rate;
    else
        curve.mean_rate = turn(0, count - 1);

    size_t first = 0;
    for (size_t index = 0; index <= count; ++index) {
        const size_t end = index < count ? static_cast<size_t>((index + 0.5) * distance) : length_;
        const Segment& from = segments_[index > 0 ? index - 1 : 0];
        ComplexDouble slope(0, index == 0 ? 0.5 * turn(0, 1) : curve.rate);
        if (index > 0 && index < count)
            slope = (segments_[index].gain - from.gain) / distance;
        const ComplexDouble start = from.gain + slope * (first - 0.5 * length_ - from.time);
        fill_inverse(start, slope, curve.inverse.data() + first, end - first);
        curve.last = start + slope * static_cast<double>(end - first);
        first = end;
    }
    return curve;
}

// Noise alone gives a roughness of 1 for each segment but two.
GainCurve GainFit::curve() const {
    const double count = segments_.size();
    if (count < 3 || !(roughness_ > 2 * count + 12))
        return {};
    double explained;
    GainCurve step = best_step(explained);
    return explained > explained_ - 2 * count ? std::move(step) : through_segments();
}

} // namespace gfdm_lmmse
