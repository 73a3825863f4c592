// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "sync/tap_basis.h"

namespace gfdm_lmmse {

/// One antenna's taps as they move: a Kalman filter over the value, the slope and the bend (the
/// second derivative) of each component of a TapBasis. It learns each component's power, and how
/// fast the channel turns, as it goes. Time is in samples, and a component's square is its share of
/// the channel's power gain.
class Fading {
public:
    /// What one block says: how far each component is off, and with what variance.
    struct Measurement {
        const Complex* value_errors;
        double value_variance;
        const Complex* slope_errors; ///< null if the slopes were not measured
        double slope_variance;
        double missing; ///< the share of the information that doubtful decisions cost
    };

    /// Takes the taps as a first guess of which nothing is certain. `gram` must have a unit
    /// diagonal.
    void start(const Gram& gram, const Complex* taps);

    /// Predicts the channel `time` later.
    void advance(double time);
    /// Corrects the prediction, in place of any earlier correction since advance(). The errors are
    /// those of values() and slopes(). Returns by how much power that moved the channel, over a
    /// block whose times have the variance `spread`.
    double correct(const Measurement& measurement, double spread);
    /// Returns to the prediction.
    void undo();

    /// Multiplies the channel and its prediction by gain exp(j rate t).
    void turn(ComplexDouble gain, double rate);
    /// Makes all paths earlier by one sample, or later for -1.
    void shift(Delay samples);

    const TapBasis& basis() const { return basis_; }
    /// The best estimates: those components that may be noise alone are shrunk to zero.
    const Complex* values() const { return values_.data(); }
    const Complex* slopes() const { return slopes_.data(); }

    /// Sums over the components.
    struct Summary {
        double power, slope_power;
        double error;       ///< the variance of the values
        double gain_error;  ///< the variance of a complex gain common to all values
        double slope_error; ///< the same for its slope
        double rotation;    ///< the rate at which they turn together
    };
    const Summary& summary() const { return summary_; }
    /// Whether the last correction found a component far from its prediction.
    bool surprised() const { return surprised_; }

private:
    enum Order { value, slope, bend, orders };

    struct Component {
        /// Takes a measurement of the value or of the slope.
        void update(Order order, ComplexDouble measured, double noise);
        double variance(Order order) const { return covariance[order][order]; }

        ComplexDouble state[orders];
        double covariance[orders][orders];
        double power; ///< the mean of the value's square, less its noise
        bool trusted;
    };

    void order_basis(const Gram& gram, const Complex* taps, const std::vector<double>& envelope);
    void learn_statistics(double time);
    void publish();

    const Loops loops_ = current_loops();
    TapBasis basis_;
    size_t pitch_ = 0;
    std::vector<Component> predicted_, corrected_;
    double step_ = 1, last_variance_ = 0;
    double turning_ = 0; ///< the mean square Doppler shift, in (rad/sample)^2
    bool surprised_ = false;
    Taps values_, slopes_, scratch_;
    Summary summary_{};
};

} // namespace gfdm_lmmse
