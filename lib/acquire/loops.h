// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include "core/numbers.h"

namespace gfdm_lmmse {

/// Sums over a block's symbols x with their means m, variances v, SINRs s and frequencies f.
struct Agreement {
    Complex moments[3]; ///< of s x conj(m), times 1, f and f^2
    float error;        ///< of s |x - m|^2
    float doubt;        ///< of s v
};

/// A residual R = Y - H X, where X has an error of the variance V. The weights w are `noise` over
/// the variance of R, and `size` X is the DFT of what was sent.
struct Bins {
    const float *weights, *doubts; ///< null doubts are zeros
    const Complex *sent, *response, *residual;
    float size, noise, share; ///< `share` multiplies the curvature
};

/// The vectorized loops of estimation and tracking, for any length and alignment.
struct Loops {
    /// sum += weights[j] rows[j], for `count` rows that lie `pitch` apart.
    void (*combine)(const Complex* rows, std::ptrdiff_t pitch, const Complex* weights, size_t count,
                    Complex* sum, size_t length);
    /// sum += factor values
    void (*add_multiple)(Complex factor, const Complex* values, Complex* sum, size_t length);
    /// difference = left - right
    void (*subtract)(const Complex* left, const Complex* right, Complex* difference, size_t length);
    /// product = weights values
    void (*weigh)(const float* weights, const Complex* values, Complex* product, size_t length);
    /// sum += factor weights values
    void (*add_weighted)(float factor, const float* weights, const Complex* values, Complex* sum,
                         size_t length);
    /// sum += factor weights |values|^2, where null weights are 1. Returns the largest result.
    float (*add_power)(float factor, const float* weights, const Complex* values, float* sum,
                       size_t length);
    /// Each bin's share of the gradient and of the curvature of the likelihood, in its response.
    /// Without `curvatures`, the gradient is w conj(X) R alone.
    void (*score)(const Bins& bins, Complex* gradients, Complex* curvatures, size_t length);
    /// result = (means - a symbols) / (1 - a), for a = factor shares
    void (*extrinsic)(const Complex* symbols, const Complex* means, float factor,
                      const float* shares, Complex* result, size_t length);
    /// product = values (first + slope n), for n from 0 on
    void (*ramp)(const Complex* values, Complex first, Complex slope, Complex* product,
                 size_t length);
    /// The sum of weights |values|^2.
    float (*weighted_energy)(const float* weights, const Complex* values, size_t length);
    /// `length` is a multiple of max_lanes.
    Agreement (*agreement)(const Complex* symbols, const Complex* means, const float* variances,
                           const float* sinr, const float* frequencies, size_t length);
    /// The largest size of any real or imaginary part.
    float (*peak)(const Complex* values, size_t length);
};

/// The loops of simd_target().
Loops current_loops();

} // namespace gfdm_lmmse
