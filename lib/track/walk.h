// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/numbers.h"
#include "tones/drift.h"

#include <vector>

namespace gfdm_lmmse {

/// A Drift that knows its time.
struct Course : Drift {
    double time = 0;

    Course at(double when) const {
        Course later{*this, when};
        later.advance(when - time);
        later.value_variance += rate_walk * (when - time) * (when - time) * (when - time) / 3;
        return later;
    }
};

/// A measurement of a quantity that drifts, at a time that counts from the middle of a block.
struct Reading {
    double time, value, precision;
};

/// A line that the readings share and that is not the quantity's own: the taps' error.
struct Nuisance {
    double height = 0, slope = 0; ///< their variances
};

/// A Kalman smoother for a Drift through one block, which also finds how fast it walks.
class Walk {
public:
    /// The prior's walks are tried first, then others if the readings contradict them; that of the
    /// value is at least `least`. The rate may jump if `bends`.
    void fit(const Course& prior, const std::vector<Reading>& readings, const Nuisance& nuisance,
             double least, bool bends);

    /// At the last reading. Its value's walk is the one that was found.
    const Course& posterior() const { return posterior_; }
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

    const Course* prior_ = nullptr;
    const std::vector<Reading>* readings_ = nullptr;
    const Nuisance* nuisance_ = nullptr;
    double first_rate_ = 0, cost_ = 0, squares_ = 0;
    Course posterior_;
    std::vector<Step> steps_;
    std::vector<double> values_;
};

} // namespace gfdm_lmmse
