// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/aligned.h"
#include "core/numbers.h"

namespace gfdm_lmmse {

/// A complex matrix of a few dozen rows in double precision, with what a Kalman filter does to it
/// on every block. Eigen would use none of the wider vectors that are chosen at run time.
class SmallMatrix {
public:
    /// Rows come in groups of this many, and columns in groups of twice as many.
    static constexpr size_t group = 4;

    /// Makes it zero. The sizes are rounded up to whole groups.
    void reset(size_t rows, size_t columns);

    ComplexDouble operator()(size_t row, size_t column) const {
        return {real(row)[column], real(row)[pitch_ + column]};
    }
    void set(size_t row, size_t column, ComplexDouble value) {
        real(row)[column] = value.real();
        real(row)[pitch_ + column] = value.imag();
    }
    void add(size_t row, size_t column, ComplexDouble value) {
        set(row, column, (*this)(row, column) + value);
    }
    void scale(double factor);
    /// Becomes `count` rows of `source`, from `first` on.
    void take_rows(const SmallMatrix& source, size_t first, size_t count);

    /// Adds factor left^H right, from the first `depth` rows of both. They have at least as many
    /// columns as this has rows and columns, the left one from its column `offset` on.
    void add_product(double factor, const SmallMatrix& left, const SmallMatrix& right, size_t depth,
                     size_t offset = 0);
    /// Multiplies the first `count` rows by L^-1, where L L^H is the positive definite `gram`,
    /// which is used up. No pivot is taken as less than `floor`.
    void whiten(SmallMatrix& gram, size_t count, double floor);
    /// For a Hermitian matrix of 3 x 3 blocks, each `stride` wide: multiplies them by `step` from
    /// the left and by its transpose from the right. Rounding leaves no asymmetry.
    void transform(const double (&step)[3][3], size_t stride);

    /// A row has its real parts, and pitch() further on its imaginary parts.
    double* real(size_t row) { return values_.data() + 2 * pitch_ * row; }
    const double* real(size_t row) const { return values_.data() + 2 * pitch_ * row; }
    size_t rows() const { return rows_; }
    size_t pitch() const { return pitch_; }

    struct Kernels;

private:
    static const Kernels* current();

    const Kernels* kernels_ = current();
    size_t rows_ = 0, pitch_ = 0;
    AlignedVector<double> values_;
};

struct SmallMatrix::Kernels {
    void (*add_product)(double, const SmallMatrix&, const SmallMatrix&, size_t, size_t,
                        SmallMatrix&);
    void (*whiten)(SmallMatrix&, size_t, double, SmallMatrix&);
    void (*transform)(const double (&)[3][3], size_t, SmallMatrix&);
};

} // namespace gfdm_lmmse
