// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

namespace gfdm_lmmse {

/// A Kalman filter for a quantity that drifts at a nearly constant rate. Time is in samples.
struct Drift {
    double value = 0, rate = 0;
    double value_variance = 0, rate_variance = 0, covariance = 0;
    /// The variance that each gains per sample.
    double value_walk = 0, rate_walk = 0;

    void advance(double time) {
        value += rate * time;
        value_variance += (2 * covariance + rate_variance * time + value_walk) * time;
        covariance += rate_variance * time;
        rate_variance += rate_walk * time;
    }

    /// Takes a measurement of how far the value is off, with the inverse of its variance.
    void correct(double error, double precision) {
        update(value, rate, value_variance, rate_variance, error, precision);
    }

    /// The same for the rate.
    void correct_rate(double error, double precision) {
        update(rate, value, rate_variance, value_variance, error, precision);
    }

private:
    void update(double& seen, double& other, double& seen_variance, double& other_variance,
                double error, double precision) {
        const double shrink = 1 / (1 + precision * seen_variance), weight = precision * shrink;
        seen += seen_variance * weight * error;
        other += covariance * weight * error;
        other_variance -= covariance * covariance * weight;
        covariance *= shrink;
        seen_variance *= shrink;
    }
};

} // namespace gfdm_lmmse
