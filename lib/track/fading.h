// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/tap_basis.h"
#include "simd/kernels.h"
#include "track/fading_model.h"

namespace gfdm_lmmse {

/// One antenna's taps as they move: Kalman filters over the taps that matter, with the FadingModel
/// that their estimates teach. Time is in samples.
class Fading {
public:
    /// What one block says about values() and slopes(), at each delay.
    struct Measurement {
        /// The residual's correlation with what was sent, and the same weighted by time. The
        /// second is null if the slopes were not measured.
        const Complex *value_gradient, *slope_gradient;
        /// The autocorrelation of what is known of the samples, from the lag 0 on.
        const Complex* information;
        double noise_variance;
        double spread;  ///< the variance of the block's times
        double missing; ///< the share of the information that doubtful decisions cost
    };

    /// Takes the taps as a first guess, which says only where the paths are. `gram` must have a
    /// unit diagonal and outlive this. `variance` is that of one tap measured alone.
    void start(const Gram& gram, const Complex* taps, double variance);

    /// Predicts the channel `time` later.
    void advance(double time);
    /// Whether a block whose times have the variance `spread` says much that is new of the slopes.
    bool wants_slopes(double spread) const;
    /// Corrects the prediction, in place of any earlier correction since advance(). Returns by how
    /// much power that moved the channel.
    double correct(const Measurement& measurement);
    /// Returns to the prediction.
    void undo();

    /// Multiplies the channel and its prediction by gain exp(j rate t).
    void turn(ComplexDouble gain, double rate);
    /// Makes all paths earlier by one sample, or later for -1. advance() must follow.
    void shift(Delay samples);

    const Complex* values() const { return taps_[value].data(); }
    const Complex* slopes() const { return taps_[slope].data(); }
    /// The Gram matrix times values().
    const Complex* correlations() const { return correlations_.data(); }

    /// As a signal with the Gram matrix sees the channel.
    struct Summary {
        double power, slope_power;
        double error;       ///< the variance of the values
        double gain_error;  ///< the variance of a complex gain common to all values
        double slope_error; ///< the same for its slope
        double rotation;    ///< the rate at which they turn together
    };
    const Summary& summary() const { return summary_; }
    /// Whether the last correction found a tap far from its prediction.
    bool surprised() const { return surprised_; }

private:
    void divide_delays();
    void choose_taps();
    bool take(const Measurement& measurement);
    double power(const Taps& taps, Taps& correlations) const;
    void sum_variances(const TapFilter& filter, Summary& sums) const;
    void publish();

    const Kernels& kernels_ = current_kernels();
    const Loops loops_ = current_loops();
    const Gram* gram_ = nullptr;
    /// Side by side they cover all delays. There are several only for a long prefix.
    std::vector<TapFilter> filters_;
    Evidence evidence_;

    FadingModel model_;
    double step_ = 1;
    double variance_ = 0; ///< of one tap alone, as the last block measured it
    bool surprised_ = false;
    Taps taps_[2], earlier_[2], correlations_, scratch_;
    Summary summary_{};
};

} // namespace gfdm_lmmse
