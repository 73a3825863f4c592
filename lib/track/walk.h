// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "tones/drift.h"

#include "core/numbers.h"
#include <vector>

namespace gfdm_lmmse {

/// A measurement of a quantity that drifts, at a time that counts from the middle of a block.
struct Reading {
    double time, value, precision;
};

/// A line that the readings share and that is not the quantity's own: the taps' error.
struct Nuisance {
    double means[2] = {}, variances[2] = {}; ///< of its height and its slope
};

/// A Kalman smoother for a Drift through one block, which also finds how fast it walks.
class Walk {
public:
    /// `prior` holds at the time `from`. Its walks are tried first, then others if the readings
    /// contradict them; that of the value is at least `least`. The rate may jump if `bends`.
    void fit(const Drift& prior, double from, const std::vector<Reading>& readings,
             const Nuisance& nuisance, double least, bool bends);

    /// At the last reading. Its value's walk is the one that was found.
    const Drift& posterior() const { return posterior_; }
    /// The smoothed value at each reading, and the rates at the first and the last.
    const std::vector<double>& values() const { return values_; }
    double first_rate() const { return first_rate_; }
    /// Minus the logarithm of the readings' likelihood, counted from that of a perfect fit with the
    /// prior's walks.
    double cost() const { return cost_; }

private:
    static constexpr std::size_t states = 4; ///< value, rate, and the nuisance's two

    /// What the backward pass needs of a reading.
    struct Step {
        double predicted[2], covariance[2][states], gain[states], innovation;
    };

    double filter(double value_walk, double rate_walk);
    double climb(double& value_walk, double& rate_walk, double& walk, double factor);
    void smooth();

    const Drift* prior_ = nullptr;
    const std::vector<Reading>* readings_ = nullptr;
    const Nuisance* nuisance_ = nullptr;
    double from_ = 0, first_rate_ = 0, cost_ = 0, squares_ = 0;
    Drift posterior_;
    std::vector<Step> steps_;
    std::vector<double> values_;
};

} // namespace gfdm_lmmse
