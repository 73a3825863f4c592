// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>

namespace gfdm_lmmse {

/// The loops of conjugate gradients over `count` floats.
struct RowKernels {
    /// product = weights values. Returns its energy.
    float (*weigh)(const float* weights, const float* values, float* product, std::size_t count);
    /// target = keep target + factor source
    void (*mix)(float keep, float* target, float factor, const float* source, std::size_t count);
    /// gradient = mask gradient - roots^2 solution
    void (*add_prior)(const float* mask, const float* roots, const float* solution, float* gradient,
                      std::size_t count);
};

/// The kernels of simd_target().
RowKernels row_kernels();

} // namespace gfdm_lmmse
