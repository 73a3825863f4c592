// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/equalizer.h>

#include "numbers.h"

#include <cstdint>

namespace gfdm_lmmse {

/// The banded subblock systems as a chain. Row j observes `lower` x[j] + `upper` x[j+1], where the
/// nodes x are subcarriers. The end nodes are empty, or in a ring both are the hinge: the one
/// subcarrier that is solved last. SIMD lanes run over the subblocks, in groups of `lanes`.
struct Chain {
    /// What `pulse` holds for each group, a vector each. Complex values take two.
    enum PulseField { lower, upper, valid, twist, phase = twist + 2, pulse_fields = phase + 2 };

    size_t rows, groups, lanes, subsymbols;
    size_t active; ///< Kon, which is also the index of the spare row
    bool ring;
    size_t hinge;                   ///< the hinge's entry among the active subcarriers
    const std::uint32_t* first_bin; ///< for each row
    const std::uint32_t* entry;     ///< for each node; `active` if it is empty or an end
    const float* pulse;             ///< [group][PulseField][lane]
    const float* rotation;          ///< [group][row][2][lane], or null if the pulse is real
    float* scratch;                 ///< [row][2][lane], and 2 * max_lanes more
};

/// The one-tap stage: its taps and the noise that is left.
struct OneTap {
    size_t antennas;
    float* taps;  ///< [group][row][antenna][2][lane]
    float* noise; ///< [group][row][lane]
};

/// The live antennas' responses. Weights and powers are relative to the least noisy antenna.
struct WeightedResponses {
    const Complex* response[max_antennas];
    float root_weight[max_antennas];
    float min_power;     ///< added to each bin's power, so that a null divides by something
    float tap_scale;     ///< undoes the gain of the unnormalized transforms
    float noise;         ///< that antenna's noise variance, over tap_scale
    float assumed_noise; ///< added to each bin's noise
};

/// The chain's LDL^H factors for one set of prior variances.
struct Factors {
    const float* variance; ///< for each active subcarrier, and a spare zero
    float* inverse_pivot;  ///< [group][row][lane]
    float* kept;           ///< [group][row][lane]: the share of x[j+1]'s variance left by row j
    float* multiplier;     ///< [group][row][lane]: the entry of L under the pivot
    float* corner;         ///< [group][row][lane]: the hinge's fill-in over the pivot; rings only
    size_t* reach;         ///< [group]: the rows after which `corner` is zero, the last one aside
    float* hinge_error;    ///< [group][lane]: the share of the hinge's variance left by all rows
};

/// Buffers for filtering one block.
struct Sweep {
    const Complex* spectrum[max_antennas];
    const float* scales; ///< for each active subcarrier, and a spare
    Complex* subblocks;
    bool cancel; ///< `subblocks` holds means: subtract them first, and add them back last
};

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

struct ChunkSums {
    Complex sum;
    Complex product; ///< of each sample and the conjugate of an earlier one
    float energy;
};

/// The vectorized loops of one instruction set.
struct Kernels {
    const char* name;
    size_t lanes;

    // vector-inl.h
    float (*energy)(const Complex* values, size_t count);
    void (*multiply)(const Complex* left, const Complex* right, Complex* product, size_t count);
    void (*adjoint_product)(const Complex* matrix, size_t rows, size_t columns,
                            const Complex* vector, Complex* sum);
    void (*invert)(const float* values, float* inverses, size_t count);

    // factor-inl.h; without responses, `factor` reuses the one-tap stage
    void (*factor)(const Chain&, const WeightedResponses*, const OneTap&, const Factors&,
                   float* gains);
    void (*errors)(const Chain&, const OneTap&, const Factors&, float* errors);

    // sweep-inl.h
    bool (*sweep)(const Chain&, const OneTap&, const Factors&, const Sweep&);

    // demap-inl.h
    void (*posterior)(const Alphabet&, const Complex* symbols, size_t rows, size_t pitch,
                      const float* sinr, Complex* means, float* variances);
    void (*extrinsic)(const Complex* symbols, size_t rows, size_t pitch, const float* sinr,
                      float mean_scale, Complex* means, float* variances);
    void (*soft_bits)(const Alphabet&, const Complex* symbols, const float* sinr, size_t count,
                      float scale, float clip, float* soft_bits);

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
