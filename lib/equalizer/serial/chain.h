// SPDX-License-Identifier: GPL-3.0-or-later
// The serial solver's arithmetic. docs/algorithm.md derives it.
#pragma once

#include "equalizer/common/antenna_weights.h"

#include <cstdint>

namespace gfdm_lmmse::serial {

/// The banded subblock systems as a chain. Row j observes `lower` x[j] + `upper` x[j+1], where the
/// nodes x are subcarriers. The end nodes are empty, or in a ring both are the hinge: the one
/// subcarrier that is solved last. SIMD lanes run over the subblocks, in groups of `lanes`.
struct Chain {
    /// What `pulse` holds for each group, a vector each. Complex values take two.
    enum PulseField { lower, upper, valid, twist, phase = twist + 2, pulse_fields = phase + 2 };

    size_t rows, groups, lanes, subsymbols;
    size_t begin, end; ///< the groups whose share of the gains or errors is wanted
    size_t spare;      ///< one past the Grid's columns: where results that nobody needs go
    bool ring;
    size_t hinge;                   ///< the hinge's column
    const std::uint32_t* first_bin; ///< for each row
    const std::uint32_t* column;    ///< for each node; `spare` if it is empty or an end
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

/// The live antennas' responses.
struct WeightedResponses : AntennaWeights {
    const Complex* response[max_antennas];
    float tap_scale; ///< undoes the gain of the unnormalized transforms
};

/// The chain's LDL^H factors for one set of prior variances.
struct Factors {
    const float* variance; ///< for each column, and a spare zero
    float* inverse_pivot;  ///< [group][row][lane]
    float* kept;           ///< [group][row][lane]: the share of x[j+1]'s variance left by row j
    float* multiplier;     ///< [group][row][lane]: the entry of L under the pivot
    float* corner;         ///< [group][row][lane]: the hinge's fill-in over the pivot; rings only
    size_t* reach;         ///< [group]: the rows after which `corner` is zero, the last one aside
    float* hinge_error;    ///< [group][lane]: the share of the hinge's variance left by all rows
};

/// Buffers for filtering one block.
struct Sweep {
    Complex* spectrum[max_antennas];
    const float* scales; ///< for each column, and a spare
    Complex* subblocks;  ///< [column][subblock]
    bool cancel;         ///< `subblocks` holds means: subtract them first, and add them back last
};

struct ChainKernels {
    size_t lanes;
    /// Without responses it reuses the one-tap stage.
    void (*factor)(const Chain&, const WeightedResponses*, const OneTap&, const Factors&,
                   float* gains);
    /// Adds to `errors`.
    void (*errors)(const Chain&, const OneTap&, const Factors&, float* errors);
    /// Returns whether the result is finite.
    bool (*sweep)(const Chain&, const OneTap&, const Factors&, const Sweep&);
};

/// The kernels of simd_target().
ChainKernels chain_kernels();

} // namespace gfdm_lmmse::serial
