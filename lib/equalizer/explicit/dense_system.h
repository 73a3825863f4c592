// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/numbers.h"

#include <vector>

namespace gfdm_lmmse {

/// One subblock's system for a pulse of any width, solved by Eigen in double precision.
/// All matrices are stored row by row. Long work allows interrupts.
struct DenseSystem {
    size_t rows, columns;             ///< K bins and Kon subcarriers
    std::vector<ComplexDouble> pulse; ///< C_u, rows x columns
    std::vector<double> snr;          ///< P for each row

    /// Returns (C^H P C + I)^-1 C^H, and writes the inverse's diagonal and its complement.
    std::vector<ComplexDouble> solve(double* errors, double* gains) const;

    /// With F = (C^H P C V + I)^-1 C^H P, returns F (y - C means) and writes diag(F C).
    std::vector<ComplexDouble> cancel(const std::vector<ComplexDouble>& y,
                                      const std::vector<ComplexDouble>& means,
                                      const std::vector<double>& variances, double* gains) const;
};

/// The product of two matrices, of which the second has `inner` rows.
std::vector<ComplexDouble> matrix_product(const std::vector<ComplexDouble>& left,
                                          const std::vector<ComplexDouble>& right, size_t inner);

/// The inverse of a Hermitian positive definite matrix.
std::vector<ComplexDouble> invert_hermitian(const std::vector<ComplexDouble>& matrix, size_t rows);

} // namespace gfdm_lmmse
