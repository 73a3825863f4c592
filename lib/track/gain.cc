// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/gain.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gfdm_lmmse {
namespace {

/// A gain for each segment takes up a thirtieth of the noise at most, and a long block has no need
/// of more segments than these.
constexpr size_t shortest_segment = 32, max_segments = 64;
/// So many show whether a line will do.
constexpr size_t coarse_segments = 6;
/// What a sound radio's phase does in a block, or in 600 samples if that is longer: the variances
/// that it gains, and that its change from block to block gains. A long block is chosen for a radio
/// that is steady over it, and all that is faster is measured.
constexpr double shortest_period = 600, phase_variance = 6e-4, turn_variance = 2e-6;
/// Keeps a gain fitted to junk or silence from leaving the range of floats.
constexpr double max_log_level = 7;
/// Above this ratio of a sum to its noise, its logarithm is within a tenth of Gaussian.
constexpr double clear = 10;
/// A segment's power is within this factor of its expectation nine times in ten.
constexpr double max_power_ratio = 1.25;
/// A step's place and its two gains must make the readings this much likelier, as a logarithm.
constexpr double step_cost = 8;

ComplexDouble bounded_log(ComplexDouble gain) {
    // Near 1 two terms of the series are within 0.3%, and much quicker.
    const ComplexDouble excess = gain - 1.0;
    if (std::norm(excess) < 0.01)
        return excess - 0.5 * excess * excess;
    return {std::clamp(0.5 * std::log(std::norm(gain) + 1e-30), -max_log_level, max_log_level),
            std::arg(gain)};
}

ComplexDouble inverse_gain(ComplexDouble value) {
    if (std::norm(value) < 0.01)
        return 1.0 - value * (1.0 - 0.5 * value * (1.0 - value / 3.0));
    return std::polar(std::exp(-std::clamp(value.real(), -max_log_level, max_log_level)),
                      -value.imag());
}

} // namespace

Gain::Gain(double frequency, double start, double period)
    : time(start), span(std::max(period, shortest_period)) {
    phase.rate = frequency;
    expect(1);
}

void Gain::expect(double share) {
    const bool least = phase.value_walk <= least_walk;
    least_walk = share * phase_variance / span;
    phase.value_walk = least ? least_walk : std::max(phase.value_walk, least_walk);
    phase.rate_walk = share * turn_variance / (span * span * span);
}

double Gain::variance_at(double when) const {
    Drift later = phase;
    later.advance(when - time);
    return later.value_variance + phase.rate_walk * std::pow(when - time, 3) / 3;
}

ComplexDouble GainCurve::at(double place) const {
    if (flat())
        return 0;
    const auto high = std::upper_bound(knots.begin() + 1, knots.end() - 1, place,
                                       [](double at, const Knot& knot) { return at < knot.place; });
    const Knot& low = high[-1];
    const double width = std::max<double>(high->place - low.place, 1);
    return low.value + (high->value - low.value) * ((place - low.place) / width);
}

GainCurve GainCurve::times(const GainCurve& other) const {
    GainCurve product;
    for (const Knot& knot : knots)
        product.knots.push_back({knot.place, knot.value + other.at(knot.place)});
    for (const Knot& knot : other.knots)
        if (std::none_of(knots.begin(), knots.end(),
                         [&](const Knot& own) { return own.place == knot.place; }))
            product.knots.push_back({knot.place, knot.value + at(knot.place)});
    std::stable_sort(product.knots.begin(), product.knots.end(),
                     [](const Knot& a, const Knot& b) { return a.place < b.place; });
    return product;
}

void GainCurve::undo(const Loops& loops, const Complex* samples, Complex* result) const {
    ComplexDouble low = inverse_gain(knots[0].value);
    for (size_t index = 1; index < knots.size(); ++index) {
        const ComplexDouble high = inverse_gain(knots[index].value);
        const size_t first = knots[index - 1].place, count = knots[index].place - first;
        const ComplexDouble slope = (high - low) / std::max<double>(count, 1);
        loops.ramp(samples + first, Complex(low + 0.5 * slope), Complex(slope), result + first,
                   count);
        low = high;
    }
}

/// Measures the gain in each segment, as a correction to the curve.
void GainFit::read(std::vector<Antenna>& antennas, const GainCurve& curve, bool coarse) {
    segment_length_ =
        round_up(divide_up(length_, coarse ? coarse_segments : max_segments), shortest_segment);
    const size_t count = std::max<size_t>(length_ / segment_length_, 1);
    sums_.assign(count, {});
    own_.resize(count);
    for (Antenna& antenna : antennas) {
        double left = 0;
        for (size_t index = 0; index < count; ++index) {
            const size_t first = first_of(index), size = first_of(index + 1) - first;
            own_[index] = {kernels_.dot(antenna.model + first, antenna.samples + first, size),
                           kernels_.energy(antenna.model + first, size) + 1e-37,
                           kernels_.energy(antenna.samples + first, size), antenna.unknown * size};
            left += own_[index].heard - std::norm(own_[index].product) / own_[index].energy;
        }
        // Loud bands and doubtful decisions are not in the floor, but they disturb these sums.
        antenna.noise_variance = std::max(antenna.noise_variance, left / (length_ - count));
        for (size_t index = 0; index < count; ++index) {
            sums_[index].product += own_[index].product / antenna.noise_variance;
            sums_[index].energy += own_[index].energy / antenna.noise_variance;
            sums_[index].heard += own_[index].heard / antenna.noise_variance;
            sums_[index].sent += (own_[index].energy + own_[index].sent) / antenna.noise_variance;
        }
    }

    for (auto& readings : readings_)
        readings.clear();
    double turn = 0;
    for (size_t index = 0; index < count; ++index) {
        const Sums& sums = sums_[index];
        const double place = 0.5 * (first_of(index) + first_of(index + 1));
        const ComplexDouble expected = curve.at(place), inverse = inverse_gain(expected);
        ComplexDouble ratio = sums.product / (sums.energy + 1e-30);
        // Doubtful decisions shrink with the symbols, and would call for ever more gain. The
        // samples' power bounds it.
        if (const double most = max_power_ratio * sums.heard / sums.sent; std::norm(ratio) > most)
            ratio *= std::sqrt(most / std::norm(ratio));
        ratio *= inverse;
        ComplexDouble error = ratio - 1.0;
        double snr = sums.energy / std::norm(inverse);
        const double heard = snr * std::norm(ratio);
        if (std::max(snr, 0.25 * heard) > clear) {
            error = bounded_log(ratio);
            if (std::abs(error.imag() - turn) > pi)
                error.imag(turn + std::remainder(error.imag() - turn, 2 * pi));
            snr = heard > clear || heard > 0.3 * snr ? heard : 0;
            turn = heard > clear ? error.imag() : turn;
        } else if (snr < 0.01) {
            // So faint a model says nothing, and rounding may be all that it has.
            error = snr = 0;
        }
        readings_[0].push_back({place - 0.5 * length_, (expected + error).real(), 2 * snr});
        readings_[1].push_back({place - 0.5 * length_, (expected + error).imag(), 2 * snr});
    }
}

/// The segment on either side of which the readings are most nearly constant.
size_t GainFit::segment_of_step(double& cost) const {
    const size_t count = sums_.size();
    std::vector<double> costs(count);
    for (const bool forward : {true, false}) {
        double weight = 1e-30, squares = 0;
        ComplexDouble sum = 0;
        for (size_t done = 0; done < count; ++done) {
            const size_t index = forward ? done : count - 1 - done;
            costs[index] += 0.5 * (squares - std::norm(sum) / weight);
            const ComplexDouble gain(readings_[0][index].value, readings_[1][index].value);
            const double precision = readings_[0][index].precision;
            weight += precision;
            sum += precision * gain;
            squares += precision * std::norm(gain);
        }
    }
    const auto best = std::min_element(costs.begin(), costs.end());
    cost = *best + step_cost;
    return best - costs.begin();
}

/// The step in or beside that segment which explains most, and the precision of the gain after it.
GainCurve GainFit::find_step(const std::vector<Antenna>& antennas, size_t segment,
                             double& precision) const {
    const size_t first = segment - (segment > 0);
    Sums before, whole, best;
    for (size_t index = 0; index < sums_.size(); ++index) {
        if (index == first)
            before = whole;
        whole = {whole.product + sums_[index].product, whole.energy + sums_[index].energy};
    }
    // A side that is too faint to have a gain of its own, such as a dropout, makes no step.
    const auto explained = [](const Sums& sums, size_t samples) {
        const double energy = std::norm(sums.product) / (sums.energy + 1e-30);
        return energy > clear + 0.1 * samples ? energy : -1e300;
    };
    size_t place = 0;
    double most = 0;
    for (size_t n = first_of(first); n + 1 < first_of(segment + 2); ++n) {
        for (const Antenna& antenna : antennas) {
            const ComplexDouble model = antenna.model[n];
            before.product +=
                std::conj(model) * ComplexDouble(antenna.samples[n]) / antenna.noise_variance;
            before.energy += std::norm(model) / antenna.noise_variance;
        }
        const Sums after{whole.product - before.product, whole.energy - before.energy};
        const double sum = explained(before, n + 1) + explained(after, length_ - n - 1);
        if (sum > most && after.energy > 1e-6 * whole.energy) {
            most = sum;
            place = n + 1;
            best = before;
        }
    }
    if (place == 0)
        return {};
    const Sums after{whole.product - best.product, whole.energy - best.energy};
    precision = 2 * std::norm(after.product) / after.energy;
    return GainCurve::step(length_, place, bounded_log(best.product / best.energy),
                           bounded_log(after.product / after.energy));
}

GainCurve GainFit::through_readings() const {
    GainCurve curve;
    const auto add = [&](size_t place, size_t index, double rate) {
        const double passed = place - 0.5 * length_ - readings_[1][index].time;
        curve.knots.push_back(
            {place,
             {std::clamp(walks_[0].values()[index], -max_log_level, max_log_level),
              walks_[1].values()[index] + rate * passed}});
    };
    add(0, 0, walks_[1].first_rate());
    for (size_t index = 0; index < sums_.size(); ++index)
        add((first_of(index) + first_of(index + 1)) / 2, index, 0);
    add(length_, sums_.size() - 1, walks_[1].posterior().rate);
    return curve;
}

double GainFit::fit(std::vector<Antenna>& antennas, size_t length, bool coarse, double middle,
                    const std::array<Nuisance, 2>& taps, const Gain& predicted, Gain& gain,
                    GainCurve& curve) {
    length_ = length;
    read(antennas, curve, coarse);
    // The readings count from the predicted phase.
    Drift phase = predicted.phase;
    phase.value = phase.rate = 0;
    const double from = predicted.time - middle;
    walks_[0].fit(predicted.level, from, readings_[0], taps[0], 0, false);
    walks_[1].fit(phase, from, readings_[1], taps[1], predicted.least_walk, true);
    GainCurve found = through_readings();
    gain = predicted;
    gain.time = middle + readings_[0].back().time;
    gain.level = walks_[0].posterior();
    gain.phase = walks_[1].posterior();

    // The readings of a smooth curve cost about half a unit each, and there are two a segment.
    const double smooth_cost = walks_[0].cost() + walks_[1].cost();
    double cost = 0, precision = 0;
    // Its gains come from sums that no bound holds, so it needs decisions that are mostly sure.
    const bool sure =
        std::accumulate(sums_.begin(), sums_.end(), 0.0, [](double sum, const Sums& one) {
            return sum + one.energy - 0.7 * one.sent;
        }) > 0;
    if (sure && sums_.size() >= 3 && smooth_cost > sums_.size() + 2 * step_cost)
        if (const size_t segment = segment_of_step(cost); cost < smooth_cost)
            if (GainCurve step = find_step(antennas, segment, precision); !step.flat()) {
                found = std::move(step);
                gain.level = predicted.level;
                gain.phase = phase;
                gain.phase.advance(gain.time - predicted.time);
                gain.level.value = found.knots.back().value.real();
                gain.phase.value = found.knots.back().value.imag();
                gain.level.value_variance = gain.phase.value_variance = 1 / precision;
                gain.phase.covariance = 0;
            }
    // One block tells little of a walk, so it goes halfway there. The level's may fall to nothing.
    gain.phase.value_walk = std::sqrt(gain.phase.value_walk * predicted.phase.value_walk);
    if (gain.phase.value_walk < 2 * gain.least_walk)
        gain.phase.value_walk = gain.least_walk;
    gain.level.value_walk =
        std::sqrt(gain.level.value_walk * std::max(predicted.level.value_walk, gain.least_walk));
    if (gain.level.value_walk < gain.least_walk)
        gain.level.value_walk = 0;
    gain.phase.value += predicted.phase_at(gain.time);
    gain.phase.rate += predicted.phase.rate;

    double change = 0;
    for (const Reading& reading : readings_[0]) {
        const double place = reading.time + 0.5 * length;
        change += std::norm(found.at(place) - curve.at(place)) / sums_.size();
    }
    // A step that has moved spoils the samples between its two places.
    if (found.knots.size() == 4 && curve.knots.size() == 4)
        change += std::norm(found.knots[2].value - found.knots[1].value) *
                  std::abs(double(found.knots[1].place) - double(curve.knots[1].place)) / length;
    curve = std::move(found);
    return change;
}

} // namespace gfdm_lmmse
