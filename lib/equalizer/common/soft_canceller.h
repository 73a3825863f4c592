// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "equalizer/common/soft_symbols.h"
#include "equalizer/common/solver.h"

namespace gfdm_lmmse {

/// Iterative soft interference cancellation on top of a solver.
class SoftCanceller {
public:
    SoftCanceller(const Waveform& waveform, const Grid& grid, const Demapper& demapper,
                  Solver& solver);

    /// Improves the unbiased estimate in `subblocks`, whose columns have the SINR `linear_sinr`.
    /// Returns that of the result, valid until the next call, or null if it is not finite.
    const float* run(Complex* subblocks, const float* linear_sinr, size_t passes,
                     const EqualizerPriors& priors);

private:
    const Kernels& kernels_ = current_kernels();
    const Grid& grid_;
    Solver& solver_;
    ColumnDft to_symbols_, to_subblocks_;
    SoftSymbols symbols_;
    AlignedVector<float> sinr_, variances_, gains_;
};

} // namespace gfdm_lmmse
