// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "track/tap_filter.h"

namespace gfdm_lmmse {

/// What is to be expected of a channel's taps, as learnt from their estimates: the mean power at
/// each delay, and how fast they all turn. Time is in samples.
class FadingModel {
public:
    /// Takes a first guess of the taps at `count` delays.
    void start(const Complex* values, size_t count);
    /// Takes the estimates of a block. The next one comes `time` later.
    void learn(const Complex* values, const Complex* slopes, double time);
    /// Multiplies all powers.
    void scale(double factor);
    /// Makes all paths earlier by one sample, or later for -1. learn() must follow.
    void shift(Delay samples);

    /// The blocks that learn() has taken.
    size_t blocks() const { return blocks_; }
    /// The power to expect at a delay.
    double power(size_t delay) const { return expected_[delay]; }
    /// The sum of the mean powers that were seen.
    double total_power() const;
    /// A tap of which nothing but this model is known.
    TapFilter::Tap unknown_tap(size_t delay) const;
    /// What `time` does to a tap: its mean is multiplied by `step`, and its covariance grows by its
    /// power times `push`.
    void motion(double time, OrderMatrix& step, OrderMatrix& push) const;

private:
    void expect();

    /// At each delay, the mean squares of the value and of the slope.
    std::vector<double> seen_[2];
    std::vector<double> expected_;
    double turning_ = 0; ///< the mean square Doppler shift, in (rad/sample)^2
    size_t blocks_ = 0;
};

} // namespace gfdm_lmmse
