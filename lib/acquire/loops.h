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

/// The vectorized loops of estimation and tracking, for any length and alignment.
struct Loops {
    /// sum += weights[j] rows[j], for `count` rows that lie `pitch` apart.
    void (*combine)(const Complex* rows, std::ptrdiff_t pitch, const Complex* weights, size_t count,
                    Complex* sum, size_t length);
    /// product = weights values
    void (*weigh)(const float* weights, const Complex* values, Complex* product, size_t length);
    /// sum += factor weights values
    void (*add_weighted)(float factor, const float* weights, const Complex* values, Complex* sum,
                         size_t length);
    /// sum += factor weights |values|^2, where null weights are 1. Returns the largest result.
    float (*add_power)(float factor, const float* weights, const Complex* values, float* sum,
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
