// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/explicit/cyclic_thomas.h"

namespace gfdm_lmmse {

CyclicThomas::CyclicThomas(std::vector<double> diagonal, const std::vector<ComplexDouble>& coupling)
    : pivots_(std::move(diagonal)), below_(pivots_.size()), last_row_(pivots_.size()) {
    const size_t last = pivots_.size() - 1;
    if (last == 0)
        pivots_[0] += 2 * coupling[0].real();
    ComplexDouble corner = coupling[last];
    for (size_t k = 0; k < last; ++k) {
        if (k + 1 == last)
            corner += std::conj(coupling[k]);
        else
            below_[k] = std::conj(coupling[k]) / pivots_[k];
        last_row_[k] = corner / pivots_[k];
        pivots_[k + 1] -= std::norm(below_[k]) * pivots_[k];
        pivots_[last] -= std::norm(corner) / pivots_[k];
        corner *= -std::conj(below_[k]);
    }
}

void CyclicThomas::solve(ComplexDouble* rows, size_t columns) const {
    const size_t last = pivots_.size() - 1;
    const auto subtract = [&](size_t target, ComplexDouble factor, size_t source) {
        if (factor != 0.0)
            for (size_t column = 0; column < columns; ++column)
                rows[target * columns + column] -= factor * rows[source * columns + column];
    };
    for (size_t k = 0; k < last; ++k) {
        subtract(k + 1, below_[k], k);
        subtract(last, last_row_[k], k);
    }
    for (size_t k = last + 1; k-- > 0;) {
        const double inverse = 1 / pivots_[k];
        for (size_t column = 0; column < columns; ++column)
            rows[k * columns + column] *= inverse;
        if (k < last) {
            subtract(k, std::conj(below_[k]), k + 1);
            subtract(k, std::conj(last_row_[k]), last);
        }
    }
}

// Takahashi's recursion, which needs the inverse only where L has entries.
std::vector<double> CyclicThomas::inverse_diagonal() const {
    const size_t last = pivots_.size() - 1;
    std::vector<double> diagonal(last + 1);
    diagonal[last] = 1 / pivots_[last];
    ComplexDouble in_last_row = diagonal[last];
    for (size_t k = last; k-- > 0;) {
        const ComplexDouble under =
            -diagonal[k + 1] * below_[k] - std::conj(in_last_row) * last_row_[k];
        in_last_row = -in_last_row * below_[k] - diagonal[last] * last_row_[k];
        diagonal[k] = 1 / pivots_[k] -
                      (std::conj(under) * below_[k] + std::conj(in_last_row) * last_row_[k]).real();
    }
    return diagonal;
}

} // namespace gfdm_lmmse
