// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/numbers.h"

#include <vector>

namespace gfdm_lmmse {

/// The Thomas algorithm for a Hermitian positive definite, cyclic tridiagonal matrix R.
class CyclicThomas {
public:
    /// `coupling[k]` is added to R[k, (k+1) mod K], and its conjugate to the mirrored entry.
    CyclicThomas(std::vector<double> diagonal, const std::vector<ComplexDouble>& coupling);

    /// Solves R X = B in place. Row k of B holds `columns` values from rows + k * columns.
    void solve(ComplexDouble* rows, size_t columns) const;

    std::vector<double> inverse_diagonal() const;

private:
    // R = L diag(pivots) L^H, where L has ones, a subdiagonal and a full last row.
    std::vector<double> pivots_;
    std::vector<ComplexDouble> below_, last_row_;
};

} // namespace gfdm_lmmse
