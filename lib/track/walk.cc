// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/walk.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

/// A faster walk must be this much likelier, in natural logarithms: chance does that once in 1,000.
/// A jump of the rate is rarer, and does more harm if it is false.
constexpr double faster_walk = 5, rate_jump = 7;

/// Nothing can be followed that wanders by over a radian in a hundred samples.
constexpr double max_walk = 0.01;

} // namespace

/// The forward pass. Returns its cost, and leaves the sum of the innovations' squares.
double Walk::filter(double value_walk, double rate_walk) {
    double x[states] = {prior_->value, prior_->rate};
    double P[states][states] = {{prior_->value_variance, prior_->covariance},
                                {prior_->covariance, prior_->rate_variance}};
    P[2][2] = nuisance_->height;
    P[3][3] = nuisance_->slope;
    double time = prior_->time, logarithms = 0, product = 1;
    squares_ = 0;
    Step* step = steps_.data();
    for (const Reading& reading : *readings_) {
        const double passed = reading.time - time;
        time = reading.time;
        x[0] += passed * x[1];
        for (size_t column = 0; column < states; ++column)
            P[0][column] += passed * P[1][column];
        P[0][0] += passed * (P[0][1] + value_walk + rate_walk * passed * passed / 3);
        P[0][1] += rate_walk * passed * passed / 2;
        P[1][1] += rate_walk * passed;
        for (size_t row = 1; row < states; ++row)
            P[row][0] = P[0][row];
        std::copy_n(x, 2, step->predicted);
        std::copy_n(P[0], states, step->covariance[0]);
        std::copy_n(P[1], states, step->covariance[1]);

        double seen[states];
        for (size_t row = 0; row < states; ++row)
            seen[row] = P[0][row] + P[2][row] + time * P[3][row];
        const double ratio =
            1 + reading.precision * std::max(seen[0] + seen[2] + time * seen[3], 0.0);
        const double weight = reading.precision / ratio;
        const double miss = reading.value - x[0] - x[2] - time * x[3];
        for (size_t row = 0; row < states; ++row) {
            step->gain[row] = weight * seen[row];
            x[row] += step->gain[row] * miss;
            for (size_t column = 0; column < states; ++column)
                P[row][column] -= step->gain[row] * seen[column];
        }
        step++->innovation = weight * miss;
        squares_ += weight * miss * miss;
        if ((product *= ratio) > 1e200) {
            logarithms += std::log(product);
            product = 1;
        }
    }
    posterior_ = {{x[0], x[1], std::max(P[0][0], 0.0), std::max(P[1][1], 0.0), P[0][1], value_walk,
                   prior_->rate_walk},
                  time};
    return 0.5 * (squares_ + logarithms + std::log(product));
}

/// Multiplies `walk`, which is one of the two, by `factor` while the cost falls. Returns the least.
double Walk::climb(double& value_walk, double& rate_walk, double& walk, double factor) {
    for (double least = filter(value_walk, rate_walk);;) {
        walk *= factor;
        const double cost = filter(value_walk, rate_walk);
        if (!(cost < least - 0.1) || value_walk > max_walk) {
            walk /= factor;
            return least;
        }
        least = cost;
    }
}

// The backward pass of Bryson and Frazier, which inverts nothing.
void Walk::smooth() {
    double adjoint[states] = {};
    for (size_t index = steps_.size(); index-- > 0;) {
        const Step& step = steps_[index];
        const double time = (*readings_)[index].time;
        if (index + 1 < steps_.size())
            adjoint[1] += ((*readings_)[index + 1].time - time) * adjoint[0];
        double pull = step.innovation, smoothed[] = {step.predicted[0], step.predicted[1]};
        for (size_t row = 0; row < states; ++row)
            pull -= step.gain[row] * adjoint[row];
        adjoint[0] += pull;
        adjoint[2] += pull;
        adjoint[3] += pull * time;
        for (size_t row = 0; row < states; ++row)
            for (const size_t order : {0, 1})
                smoothed[order] += step.covariance[order][row] * adjoint[row];
        values_[index] = smoothed[0];
        first_rate_ = smoothed[1];
    }
}

void Walk::fit(const Course& prior, const std::vector<Reading>& readings, const Nuisance& nuisance,
               double least, bool bends) {
    prior_ = &prior;
    readings_ = &readings;
    nuisance_ = &nuisance;
    const size_t count = readings.size();
    steps_.resize(count);
    values_.resize(count);
    cost_ = filter(prior.value_walk, prior.rate_walk);
    const double perfect = cost_ - 0.5 * squares_;

    // The squares have the mean `count`. Three deviations more call for another walk.
    const bool contradicted = squares_ > count + 3 * std::sqrt(2.0 * count);
    if (contradicted || prior.value_walk > least) {
        double chosen[] = {prior.value_walk, prior.rate_walk}, precision = 1e-30;
        const auto consider = [&](double cost, double value_walk, double rate_walk) {
            if (cost < cost_) {
                cost_ = cost;
                chosen[0] = value_walk;
                chosen[1] = rate_walk;
            }
        };
        for (const Reading& reading : readings)
            precision += reading.precision / count;
        // A search starts from walks that can just be seen over the block.
        const double span = readings.back().time - prior.time;
        const double moved = readings.back().value - readings[0].value;
        if (contradicted) {
            double value_walk =
                std::min(std::max(4 * prior.value_walk, 1 / (precision * span)), max_walk);
            double rate_walk = prior.rate_walk;
            const double cost = climb(value_walk, rate_walk, value_walk, 4);
            consider(cost + (prior.value_walk > least ? 1 : faster_walk), value_walk, rate_walk);
        } else {
            const double slower = std::max(prior.value_walk / 4, least);
            consider(filter(slower, prior.rate_walk) - 0.5, slower, prior.rate_walk);
        }
        // A fast walk can hide a new rate.
        if (bends && (contradicted || moved * moved > 4 * prior.value_walk * span)) {
            double value_walk = least, rate_walk = 16 / (precision * span * span * span);
            const double cost = climb(value_walk, rate_walk, rate_walk, 8);
            consider(cost + rate_jump, value_walk, rate_walk);
        }
        filter(chosen[0], chosen[1]);
    }
    cost_ -= perfect;
    smooth();
}

} // namespace gfdm_lmmse
