// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/equalizer.h>

#include "core/aligned.h"
#include "core/numbers.h"

#include <cstdint>

namespace gfdm_lmmse {

/// One or two real dimensions of a unit-power constellation, with the bits that they carry.
struct Axis {
    size_t points, bits;
    const float* first;     ///< each point's coordinate
    const float* second;    ///< the imaginary parts if the axis is the whole plane, else null
    const size_t* position; ///< the place in the symbol of each bit, lowest bit of the index first
};

/// A constellation as a real and an imaginary axis, or as one plane.
struct Alphabet {
    Axis axes[2];
    size_t bits;
    float amplitude; ///< the root of the mean power
};

/// Where the symbols of a grid find their bits' prior log-likelihood ratios.
struct GridPriors {
    const float* ratios;         ///< [symbol][bit]
    const std::int32_t* symbols; ///< for each column, the symbol in its first row
    size_t row_step;             ///< the symbols from one row to the next
};

struct ChunkSums {
    Complex sum;
    Complex product; ///< of each sample and the conjugate of an earlier one
    float energy;
};

/// A transposition takes a long matrix in strips of about this size, which stay in the first cache.
constexpr size_t cached_values = 2048;

constexpr size_t strip_length(size_t shorter_side) {
    return round_up(divide_up(cached_values, shorter_side), max_lanes);
}

/// The vectorized loops of one instruction set.
struct Kernels {
    const char* name;
    size_t lanes;

    // vector-inl.h
    float (*energy)(const Complex* values, size_t count);
    void (*multiply)(const Complex* left, const Complex* right, Complex* product, size_t count);
    void (*adjoint_product)(const Complex* matrix, size_t rows, size_t columns,
                            const Complex* vector, Complex* sum);
    void (*divide)(const float* numerators, const float* denominators, float* quotients,
                   size_t count);

    // transpose-inl.h
    void (*unzip)(const Complex* pairs, size_t stride, size_t count, Complex* first,
                  Complex* second);
    void (*transpose)(const Complex* source, size_t source_pitch, size_t rows, size_t columns,
                      Complex* target, std::ptrdiff_t target_pitch);

    // demap.cc
    void (*posterior)(const Alphabet&, const Complex* symbols, size_t rows, size_t pitch,
                      const float* sinr, Complex* means, float* variances);
    void (*extrinsic)(const Complex* symbols, size_t rows, size_t pitch, const float* sinr,
                      float mean_scale, Complex* means, float* variances);
    void (*soft_bits)(const Alphabet&, const Complex* symbols, const float* sinr, size_t count,
                      float scale, float clip, float* soft_bits);
    void (*informed_posterior)(const Alphabet&, const GridPriors&, const Complex* symbols,
                               size_t rows, size_t pitch, const float* sinr, Complex* means,
                               float* variances);
    void (*informed_soft_bits)(const Alphabet&, const float* priors, const Complex* symbols,
                               const float* sinr, size_t count, float scale, float clip,
                               float* soft_bits);

    // stream-inl.h
    void (*rotate)(const Complex* input, Complex offset, double phase, double step, Complex* output,
                   size_t count);
    Complex (*dot)(const Complex* left, const Complex* right, size_t count);
    void (*chunk_sums)(const Complex* samples, size_t lag, size_t length, size_t chunks,
                       ChunkSums* results);
};

/// The kernels of simd_target(). An object keeps those that it was made with.
const Kernels& current_kernels();

} // namespace gfdm_lmmse
