// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "demapper.h"
#include "solvers/solver.h"

namespace gfdm_lmmse {

/// Iterative soft interference cancellation on top of a solver.
class SoftCanceller {
public:
    SoftCanceller(const Waveform& waveform, const Demapper& demapper, Solver& solver,
                  size_t iterations);

    /// Improves the unbiased estimate in `subblocks`, whose SINR is `linear_sinr`. Returns the SINR
    /// of the result, valid until the next call, or null if that is not finite.
    const float* run(Complex* subblocks, const float* linear_sinr);

private:
    const Kernels& kernels_ = current_kernels();
    const Demapper& demapper_;
    Solver& solver_;
    const size_t iterations_, subsymbols_, active_, pitch_;
    const Fft to_symbols_, to_subblocks_;
    /// One row for each subsymbol, so that SIMD lanes run over the subcarriers.
    AlignedVector<Complex> symbols_, means_;
    AlignedVector<float> sinr_, variances_, gains_;
};

} // namespace gfdm_lmmse
