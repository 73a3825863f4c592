// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/gain.h"

#include <algorithm>
#include <cmath>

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

ComplexDouble GainCurve::at(double place) const {
    if (flat())
        return 0;
    const auto high = std::upper_bound(knots.begin() + 1, knots.end() - 1, place,
                                       [](double at, const Knot& knot) { return at < knot.place; });
    const Knot& low = high[-1];
    const double width = std::max<double>(high->place - low.place, 1);
    return low.value + (high->value - low.value) * ((place - low.place) / width);
}

bool GainCurve::start_nearest(double symmetry) {
    const double turns = symmetry * std::round(at(0).imag() / symmetry);
    for (Knot& knot : knots)
        knot.value -= ComplexDouble(0, turns);
    return turns != 0;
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

const Complex* GainCurve::undo(const Loops& loops, const Complex* samples, Complex* room) const {
    if (flat())
        return samples;
    ComplexDouble low = inverse_gain(knots[0].value);
    for (size_t index = 1; index < knots.size(); ++index) {
        const ComplexDouble high = inverse_gain(knots[index].value);
        const size_t first = knots[index - 1].place, count = knots[index].place - first;
        const ComplexDouble slope = (high - low) / std::max<double>(count, 1);
        loops.ramp(samples + first, Complex(low + 0.5 * slope), Complex(slope), room + first,
                   count);
        low = high;
    }
    return room;
}

GainFit::GainFit(double period)
    : span(std::max(period, shortest_period)), least_walk(phase_variance / span) {}

Course GainFit::start(double frequency, double time) const {
    return {{0, frequency, 0, 0, 0, least_walk, turn_variance / (span * span * span)}, time};
}

/// Measures the gain in about so many segments, as a correction to the curve.
void GainFit::read(std::vector<Antenna>& antennas, const GainCurve& curve, size_t segments) {
    // A short block has shorter ones, since two readings could not tell a new carrier from a walk.
    const size_t unit = shortest_segment / (length_ < coarse_segments * shortest_segment ? 2 : 1);
    segment_length_ = round_up(divide_up(length_, segments), unit);
    const size_t count = std::max<size_t>(length_ / segment_length_, 1);
    sums_.assign(count, {});
    own_.resize(count);
    for (Antenna& antenna : antennas) {
        double left = kernels_.energy(antenna.rest, length_);
        for (size_t index = 0; index < count; ++index) {
            const size_t first = first_of(index), size = first_of(index + 1) - first;
            own_[index] = {kernels_.dot(antenna.model + first, antenna.rest + first, size),
                           kernels_.energy(antenna.model + first, size) + 1e-37};
            left -= std::norm(own_[index].product) / own_[index].energy;
        }
        // Loud bands and doubtful decisions are not in the floor, but they disturb these sums.
        antenna.noise_variance = std::max(antenna.noise_variance, left / (length_ - count));
        for (size_t index = 0; index < count; ++index) {
            sums_[index].product += own_[index].product / antenna.noise_variance;
            sums_[index].energy += own_[index].energy / antenna.noise_variance;
        }
    }

    levels_.clear();
    phases_.clear();

    for (size_t index = 0; index < count; ++index) {
        const double place = 0.5 * (first_of(index) + first_of(index + 1));
        const ComplexDouble expected = curve.at(place);
        const ComplexDouble ratio = sums_[index].product / (sums_[index].energy + 1e-30);
        const double sent = sums_[index].energy, heard = sent * std::norm(ratio);
        const bool strong = std::max(sent, 0.25 * heard) > clear;
        // So faint a model says nothing, and rounding may be all that it has.
        const double snr = sent < 0.01 ? 0 : strong ? heard : sent;
        const ComplexDouble error = snr == 0 ? 0 : strong ? bounded_log(ratio) : ratio - 1.0;
        levels_.push_back({place - 0.5 * length_, (expected + error).real(), 2 * snr});
        phases_.push_back({place - 0.5 * length_, (expected + error).imag(), 2 * snr});
    }
}

/// The step that explains most of the samples, and the precision of the gain after it.
GainCurve GainFit::find_step(const std::vector<Antenna>& antennas, double& precision) const {
    Sums before, whole, best;
    for (const Antenna& antenna : antennas) {
        whole.product += ComplexDouble(kernels_.dot(antenna.model, antenna.samples, length_)) /
                         antenna.noise_variance;
        whole.energy += kernels_.energy(antenna.model, length_) / antenna.noise_variance;
    }
    // A side that is too faint to have a gain of its own, such as a dropout, makes no step.
    const auto explained = [](const Sums& sums, size_t samples) {
        const double energy = std::norm(sums.product) / (sums.energy + 1e-30);
        return energy > clear + 0.1 * samples ? energy : -1e300;
    };
    size_t place = 0;
    double most = 0;
    for (size_t n = 0; n + 1 < length_; ++n) {
        for (const Antenna& antenna : antennas) {
            const ComplexDouble model = antenna.model[n];
            const ComplexDouble weighted = std::conj(model) * (1 / antenna.noise_variance);
            before.product += weighted * ComplexDouble(antenna.samples[n]);
            before.energy += (weighted * model).real();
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
    // A few spoilt samples at either end fit some gain too, but the other side's does as well.
    const bool early = 2 * place < length_;
    const size_t first = early ? 0 : place, count = early ? place : length_ - place;
    const Sums& side = early ? best : after;
    double left = -std::norm(side.product) / side.energy;
    for (const Antenna& antenna : antennas)
        left += kernels_.energy(antenna.samples + first, count) / antenna.noise_variance;
    const double gained =
        side.energy * std::norm(best.product / best.energy - after.product / after.energy);
    if ((count * antennas.size() - 1) * std::log1p(gained / std::max(left, 1e-9)) < step_cost)
        return {};
    precision = 2 * std::norm(after.product) / after.energy;
    return GainCurve::step(length_, place, bounded_log(best.product / best.energy),
                           bounded_log(after.product / after.energy));
}

double GainFit::fit(std::vector<Antenna>& antennas, const Block& block, const Nuisance& in_level,
                    const Nuisance& in_phase, Course& phase, GainCurve& curve) {
    const auto [length, middle, amiss, first] = block;
    length_ = length;
    read(antennas, curve, amiss || !calm(phase) ? max_segments : coarse_segments);
    const size_t count = sums_.size();
    // The readings count from the predicted phase.
    Course prior = phase;
    prior.value = prior.rate = 0;
    prior.time -= middle;

    Course level{{}, prior.time};
    level.value_variance = first;
    level_walk_.fit(level, levels_, in_level, 0, false);
    // A level that walks is a gain control, so the taps get no more of it than of the phase.
    if (level_walk_.posterior().value_walk > 0)
        level_walk_.fit(level, levels_, in_phase, 0, false);
    phase_walk_.fit(prior, phases_, in_phase, least_walk, true);
    Course found = phase_walk_.posterior();
    GainCurve through;
    const auto add = [&](size_t place, size_t index, double rate) {
        const double passed = place - 0.5 * length_ - phases_[index].time;
        through.knots.push_back(
            {place,
             {std::clamp(level_walk_.values()[index], -max_log_level, max_log_level),
              phase_walk_.values()[index] + rate * passed}});
    };
    add(0, 0, phase_walk_.first_rate());
    for (size_t index = 0; index < count; ++index)
        add((first_of(index) + first_of(index + 1)) / 2, index, 0);
    add(length, count - 1, found.rate);

    // The readings of a smooth curve cost about half a unit each, and there are two a segment.
    const double smooth_cost = level_walk_.cost() + phase_walk_.cost();
    double precision = 0, cost = step_cost;
    if (count >= 3 && smooth_cost > count + 2 * step_cost)
        if (GainCurve step = find_step(antennas, precision); !step.flat()) {
            for (size_t index = 0; index < count; ++index) {
                const ComplexDouble miss =
                    step.at(first_of(index)) -
                    ComplexDouble(levels_[index].value, phases_[index].value);
                if (step.knots[1].place < first_of(index) ||
                    step.knots[1].place >= first_of(index + 1))
                    cost += 0.5 * levels_[index].precision * std::norm(miss);
            }
            if (cost < smooth_cost) {
                through = std::move(step);
                found = prior.at(found.time);
                found.value = through.knots.back().value.imag();
                found.value_variance = 1 / precision;
                found.covariance = 0;
            }
        }
    // One block tells little of a walk, so it goes halfway there.
    found.value_walk = std::sqrt(found.value_walk * phase.value_walk);
    if (found.value_walk < 2 * least_walk)
        found.value_walk = least_walk;
    found.time += middle;
    found.value += phase.at(found.time).value;
    found.rate += phase.rate;
    phase = found;

    double change = 0;
    for (size_t index = 1; index <= count; ++index) {
        const double place = 0.5 * (first_of(index - 1) + first_of(index));
        change += std::norm(through.at(place) - curve.at(place)) / count;
    }
    curve = std::move(through);
    return change;
}

} // namespace gfdm_lmmse
