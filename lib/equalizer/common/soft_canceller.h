// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/demapper.h"
#include "equalizer/common/solver.h"

namespace gfdm_lmmse {

/// Iterative soft interference cancellation on top of a solver.
class SoftCanceller {
public:
    SoftCanceller(const Grid& grid, const Demapper& demapper, Solver& solver, size_t iterations);

    /// Improves the unbiased estimate in `subblocks`, whose columns have the SINR `linear_sinr`.
    /// Returns that of the result, valid until the next call, or null if it is not finite.
    const float* run(Complex* subblocks, const float* linear_sinr);

private:
    const Kernels& kernels_ = current_kernels();
    const Grid& grid_;
    const Demapper& demapper_;
    Solver& solver_;
    const size_t iterations_;
    ColumnDft to_symbols_, to_subblocks_;
    /// One row of the grid's slots for each subsymbol.
    AlignedVector<Complex> symbols_, means_;
    AlignedVector<float> sinr_, variances_, gains_;
};

} // namespace gfdm_lmmse
