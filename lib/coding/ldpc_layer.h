// SPDX-License-Identifier: GPL-3.0-or-later
// The Z checks of one row of a base graph, side by side in vectors.
//
// A column holds Z beliefs, which are soft bits with the opposite sign, so that a belief's sign bit
// is its decision. Its first `layer_lanes` beliefs are repeated after the last, so that a vector
// can be loaded from any place in the cycle.
#pragma once

#include "coding/ldpc_code.h"
#include "coding/soft_bit.h"

namespace gfdm_lmmse {

/// What a log-likelihood ratio of 1 is as a soft bit.
constexpr int soft_bits_per_nat = 16;
/// A bit has at most 30 checks, so its belief fits into 16 bits.
constexpr SoftBit max_message = 1023;
/// The most soft bits in a vector.
constexpr size_t layer_lanes = 32;

struct LayerEdge {
    std::uint16_t column; ///< where it starts among the beliefs
    /// Where among the beliefs the bit of every `layer_lanes`-th check is.
    std::uint16_t places[max_lifting_size / layer_lanes];
};

struct LayerKernels {
    /// Renews the checks' messages and their bits' beliefs. It leaves each column in the order of
    /// the checks. `messages` has room for each edge's Z, rounded up to `layer_lanes`.
    void (*update)(const LayerEdge* edges, size_t degree, size_t Z, SoftBit* beliefs,
                   SoftBit* messages);
    /// Whether the decisions meet all the checks.
    bool (*holds)(const LayerEdge* edges, size_t degree, size_t Z, const SoftBit* beliefs);
    void (*quantize)(const float* ratios, size_t count, SoftBit* soft_bits);
};

/// Those of simd_target().
LayerKernels layer_kernels();

} // namespace gfdm_lmmse
