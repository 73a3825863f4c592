// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/taps.h"
#include "track/small_matrix.h"

#include <array>

namespace gfdm_lmmse {

/// What a filter knows of each tap: its value, and that value's first and second derivative.
enum Order { value, slope, bend, orders };
using OrderMatrix = double[orders][orders];

/// What a block says about the taps: the logarithm of its likelihood, as a parabola.
struct Evidence {
    /// The curvature for the values, which depends only on the difference of two delays.
    ComplexDouble information(size_t row, size_t column) const {
        return lags[lags.size() / 2 + row - column];
    }
    /// How many orders were measured, and the curvature for each over that for the values.
    size_t measured() const { return spread > 0 ? 2 : 1; }
    double weight(size_t order) const { return order == value ? 1 : spread; }

    /// Moves one coordinate of the point, and updates the gradient.
    void move(size_t order, size_t delay, ComplexDouble to);

    std::vector<ComplexDouble> lags; ///< from the most negative to the most positive
    double spread = 0; ///< the variance of the block's times, or 0 if slopes were not measured
    /// For the values and the slopes, at each delay: a point, and the gradient there.
    std::vector<ComplexDouble> points[2], gradients[2];
};

/// A Kalman filter over some of the taps at the delays from `first` to before `end`. The others are
/// zero. It holds the covariance of all with all, so it knows which parts of the band it has seen
/// well, and fills in the others from them.
class TapFilter {
public:
    using State = std::array<ComplexDouble, orders>;
    struct Tap {
        size_t delay;
        State state;
        OrderMatrix covariance;
    };

    /// Starts without taps.
    void start(size_t first, size_t end);
    size_t first() const { return first_; }
    size_t end() const { return end_; }

    size_t size() const { return delays_.size(); }
    size_t delay(size_t tap) const { return delays_[tap]; }
    /// The tap at a delay, or size().
    size_t find(size_t delay) const;
    ComplexDouble state(Order order, size_t tap) const { return corrected_.states[tap][order]; }
    ComplexDouble covariance(Order order, size_t tap, size_t other) const {
        return corrected_.covariance(place(order, tap), place(order, other));
    }

    /// These five change the estimate, and hold() must follow them.
    void add(const Tap& tap);
    Tap remove(size_t tap);
    /// Adds factor times `covariance` to that of a tap.
    void loosen(size_t tap, double factor, const OrderMatrix& covariance);
    /// Adds to all delays, which may then lie outside the filter's.
    void move(Delay samples);
    /// Multiplies each tap's state by `step`.
    void advance(const OrderMatrix& step);
    /// Makes the estimate the prediction.
    void hold();

    /// Corrects the prediction, in place of any earlier correction, and moves the evidence's points
    /// to the result. `fresh` says that its curvature has changed since the last call.
    void correct(Evidence& evidence, bool fresh);
    /// After correct(), looks for taps that the evidence puts further off than `limit` of their
    /// variances, or `new_limit` for one that was zero. Until fresh evidence comes, their
    /// predictions' covariances grow by `jump` times the square of that miss. Returns the largest
    /// miss in variances, or 0.
    double find_surprises(const Evidence& evidence, double limit, double new_limit,
                          const OrderMatrix& jump);
    /// Returns to the prediction.
    void undo();
    /// Multiplies estimate and prediction by gain exp(j rate t).
    void turn(ComplexDouble gain, double rate);

private:
    struct Belief {
        std::vector<State> states;
        SmallMatrix covariance;
    };
    struct Surprise {
        size_t tap;
        OrderMatrix covariance;
    };

    /// The rows of a covariance for each order.
    size_t stride() const { return round_up(size(), SmallMatrix::group); }
    size_t place(size_t order, size_t tap) const { return order * stride() + tap; }
    void rearrange(Belief& belief, size_t removed, size_t stride);
    void append(size_t delay, bool predicted);
    void weigh(const Evidence& evidence);
    void find_miss_precisions(const Evidence& evidence);

    size_t first_ = 0, end_ = 0;
    size_t expected_ = 0; ///< the taps that hold() found, before those that surprises added
    std::vector<size_t> delays_;
    Belief predicted_, corrected_;
    std::vector<Surprise> surprises_;
    /// Whether the corrected covariance is that of the present prediction and evidence.
    bool weighed_ = false;
    /// For that covariance P and the information I: I between taps and delays, P times that, and
    /// the diagonal of I - I P I, which is empty until it is needed.
    SmallMatrix couplings_, explained_;
    std::vector<double> miss_precisions_;

    SmallMatrix gram_, noise_, rows_;
    std::vector<double> precisions_;
    std::vector<ComplexDouble> pulls_, columns_;
};

} // namespace gfdm_lmmse
