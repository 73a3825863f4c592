// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/demapper.h"

namespace gfdm_lmmse {

/// Turns one stream's unbiased estimates into the means and variances that a pass of soft
/// cancellation takes as its prior. Both lie in a grid, with a row for each active subsymbol.
class SoftSymbols {
public:
    /// `columns` has that of each active subcarrier. `pitch` is a multiple of max_lanes.
    SoftSymbols(const Waveform& waveform, const Demapper& demapper,
                const std::vector<size_t>& columns, size_t pitch);

    /// Sets `estimates` from symbols in the waveform's order.
    void take(const Complex* symbols);
    /// Writes `means` in the waveform's order.
    void give(Complex* symbols) const;

    /// Sets `means`, times `mean_scale`, and each column's variance, from `estimates` and each
    /// column's SINR. `priors` has a log-likelihood ratio for each bit, or is null.
    void decide(const float* sinr, const float* priors, float mean_scale, float* variances);

    AlignedVector<Complex> estimates, means;

private:
    const Kernels& kernels_ = current_kernels();
    const Alphabet& alphabet_;
    const std::vector<size_t> columns_;
    const size_t rows_, pitch_, row_step_;
    std::vector<std::int32_t> first_symbols_; ///< for each column; 0 if it is empty
};

} // namespace gfdm_lmmse
