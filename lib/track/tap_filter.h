// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/loops.h"
#include "acquire/taps.h"
#include "track/small_matrix.h"

#include <array>

namespace gfdm_lmmse {

/// What a filter knows of each tap: its value, and that value's first and second derivative.
enum Order { value, slope, bend, max_orders };
using OrderMatrix = double[max_orders][max_orders];

/// What a stretch says about one stream's taps: the logarithm of its likelihood, as a parabola
/// around the present estimate. The arrays are multiplied by `noise`, to stay in range.
struct Evidence {
    /// J, the curvature for the values. That for the slopes is `spread` times as large.
    ComplexDouble information(Delay lag) const {
        return ComplexDouble(lags[delays.count() - 1 + lag]) / noise;
    }
    ComplexDouble gradient(size_t order, Delay delay) const {
        return ComplexDouble(gradients[order][delay - delays.first]) / noise;
    }
    size_t measured() const { return spread > 0 ? 2 : 1; }
    double weight(size_t order) const { return order == value ? 1 : spread; }
    /// Updates the gradient for a tap that has moved by `step`.
    void move(size_t order, Delay delay, ComplexDouble step);

    DelaySpan delays{};
    Taps lags;         ///< for each difference of two delays, from the most negative
    Taps gradients[2]; ///< for the values and the slopes, at each delay
    double noise = 1;
    double usual_noise = 1; ///< over the power that is sent
    double spread = 0; ///< the variance of the stretch's times, or 0 if slopes were not measured

    Loops loops = current_loops();
    SmallMatrix scratch[4];
};

/// A Kalman filter over some taps. It holds the covariance of all with all, so it knows which parts
/// of the band it has seen well, and fills in the others from them.
///
/// It has a prediction, and an estimate that each correct() makes anew from that prediction.
class TapFilter {
public:
    using State = std::array<ComplexDouble, max_orders>;
    struct Tap {
        Delay delay;
        State predicted{}, estimate{};
        double seen[2] = {}; ///< the mean powers of its value and its slope
    };

    size_t size() const { return taps.size(); }
    /// 1 for taps that hold still, else max_orders.
    size_t orders() const { return orders_; }
    /// The tap at a delay, or size().
    size_t find(Delay delay) const;
    /// The estimate's, or the prediction's until there is one.
    ComplexDouble covariance(size_t order, size_t tap, size_t other) const {
        return (weighed_ ? corrected_ : predicted_)(place(order, tap), place(order, other));
    }

    /// Makes the estimate the prediction.
    void accept();
    /// These change the prediction. The taps of reshape() are sorted by delay; those that are new
    /// have no variance yet.
    void reshape(std::vector<Tap> wanted, size_t orders);
    void loosen(size_t tap, double factor, const OrderMatrix& covariance);
    void advance(const OrderMatrix& step);
    /// Multiplies estimate and prediction by a gain.
    void scale(double gain);

    /// Corrects the prediction and moves the evidence to the new estimate. Returns by how much the
    /// logarithm of the likelihood rose. For similar evidence the covariance of the last call
    /// serves again, which leads to the same estimate in a few more steps.
    double correct(Evidence& evidence);
    /// The inverse variance with which the evidence shows an error at a delay that the correction
    /// has left.
    double precision_left(const Evidence& evidence, Delay delay) const;

    std::vector<Tap> taps; ///< only their states may be changed

private:
    /// The rows of a covariance for each order.
    size_t stride() const { return round_up(size(), SmallMatrix::group); }
    size_t place(size_t order, size_t tap) const { return order * stride() + tap; }
    bool outdated(const Evidence& evidence) const;
    void weigh(Evidence& evidence);

    size_t orders_ = 1;
    SmallMatrix predicted_, corrected_, information_;
    double spread_ = 0; ///< of the evidence that was weighed
    bool weighed_ = false;
};

} // namespace gfdm_lmmse
