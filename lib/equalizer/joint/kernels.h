// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/equalizer.h>

#include "equalizer/joint/lattice.h"

namespace gfdm_lmmse {

/// An unknown with less gain is estimated as zero.
constexpr float min_gain = 1e-30f;

/// The real vectors that hold the elimination of `pivots` unknowns of `width`.
constexpr size_t record_size(size_t pivots, size_t width) {
    return pivots * (2 * width - pivots);
}

/// The eliminations that solve a ring: one for each node of a segment, and one for each join.
inline size_t ring_steps(const LatticeShape& shape) {
    size_t steps = shape.rows;
    for (size_t segments = shape.segments; segments > 1; segments /= 2)
        ++steps;
    return steps;
}

/// Where the kernels keep what, counted in real vectors.
struct JointMemory {
    JointMemory(const LatticeShape& shape, size_t streams) {
        const size_t block = shape.shared * streams, inner = shape.inner * streams;
        const size_t all = block + inner, steps = ring_steps(shape);
        inner_records = steps * record_size(block, 3 * block);
        group_size = inner_records + shape.rows * record_size(inner, all);
        inner_notes = 2 * block * (steps + 1);
        sums = inner_notes + 2 * inner * shape.rows;
        spare = sums + 2 * shape.outputs * streams * shape.rows;
        scratch_size = spare + 2 * (9 * block * block + all * all + 16 * all + streams * streams);
    }

    size_t inner_records, group_size; ///< among the factors, which start with the ring's
    size_t inner_notes, sums, spare, scratch_size; ///< in the scratch, which starts with its notes
};

/// N bins with max_lanes finite values after them, and the copy of a Lattice's `staged_bins`.
struct Bins {
    const Complex *all, *staged;
};

/// The normal equations of one channel and one set of prior variances, and their factors.
struct JointProblem {
    const Lattice* lattice;
    size_t streams, antennas;
    Bins responses[max_antennas][max_streams];
    float weights[max_antennas]; ///< symbol power over noise variance
    const float* precisions;     ///< [row][stream][lane], and max_lanes positive values more
    float* scales;               ///< [row][output][stream][lane]: what makes the solution unbiased
    float gain_scale;            ///< the scale for a gain of 1
    void* factors;               ///< `group_size` vectors for each group
    size_t* reach;               ///< for each group
    void* scratch;
};

/// The joint solver's loops for one instruction set and precision.
struct JointKernels {
    size_t lanes, real_size;

    /// Factors the equations. Writes each unknown's gain and error variance, summed over the
    /// systems, as the parts of `sums`: [row][output][stream][segment]. Returns the sum of the
    /// squared factors by which the unknowns' rounding errors grow.
    double (*factor)(const JointProblem&, Complex* sums);

    /// Solves them for the spectrum of each antenna. Writes the scaled unknowns, or with empty
    /// subsymbols the symbols: [group][row][component][stream][lane].
    void (*solve)(const JointProblem&, const Bins* spectra, Complex* solution);
};

/// The kernels of simd_target() that suit this waveform: those to try first, which are in single
/// precision on all but old processors, and those in double precision.
std::pair<JointKernels, JointKernels> joint_kernels(const Waveform& waveform, size_t streams);

} // namespace gfdm_lmmse
