// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/small_matrix.h"

#include "simd/targets.h"

#include <algorithm>
#include <cmath>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "track/small_matrix.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
constexpr size_t group = SmallMatrix::group;

/// Rows from `first` on become keep times themselves, plus factor times those of left^H right.
template <size_t Rows>
HWY_INLINE void combine_rows(double keep, double factor, const SmallMatrix& left,
                             const SmallMatrix& right, size_t depth, size_t first, SmallMatrix& sum,
                             size_t offset = 0) {
    const hn::CappedTag<double, 2 * group> d;
    const size_t left_pitch = left.pitch(), right_pitch = right.pitch(), pitch = sum.pitch();
    for (size_t column = 0; column < pitch; column += hn::Lanes(d)) {
        hn::Vec<decltype(d)> re[Rows], im[Rows];
        for (size_t row = 0; row < Rows; ++row)
            re[row] = im[row] = hn::Zero(d);
        const double *weights = left.real(0) + offset + first, *terms = right.real(0) + column;
        for (size_t k = 0; k < depth; ++k, weights += 2 * left_pitch, terms += 2 * right_pitch) {
            const auto term_re = hn::Load(d, terms), term_im = hn::Load(d, terms + right_pitch);
            for (size_t row = 0; row < Rows; ++row) {
                const auto a = hn::Set(d, weights[row]), b = hn::Set(d, weights[left_pitch + row]);
                re[row] = hn::MulAdd(a, term_re, hn::MulAdd(b, term_im, re[row]));
                im[row] = hn::MulAdd(a, term_im, hn::NegMulAdd(b, term_re, im[row]));
            }
        }
        for (size_t row = 0; row < Rows; ++row)
            for (size_t part = 0; part < 2; ++part) {
                double* place = sum.real(first + row) + part * pitch + column;
                const auto kept = hn::Mul(hn::Set(d, keep), hn::Load(d, place));
                hn::Store(hn::MulAdd(hn::Set(d, factor), part ? im[row] : re[row], kept), d, place);
            }
    }
}

void add_product(double factor, const SmallMatrix& left, const SmallMatrix& right, size_t depth,
                 size_t offset, SmallMatrix& sum) {
    for (size_t first = 0; first < sum.rows(); first += group)
        combine_rows<group>(1, factor, left, right, depth, first, sum, offset);
}

// Cholesky's method turns `gram` into L^H row by row, and the same steps solve for the others.
void whiten(SmallMatrix& gram, size_t count, double floor, SmallMatrix& rows) {
    for (size_t row = 0; row < count; ++row) {
        double pivot = gram(row, row).real();
        for (size_t before = 0; before < row; ++before)
            pivot -= std::norm(gram(before, row));
        const double inverse = 1 / std::sqrt(std::max(pivot, floor));
        combine_rows<1>(inverse, -inverse, gram, gram, row, row, gram);
        combine_rows<1>(inverse, -inverse, gram, rows, row, row, rows);
    }
}

/// Multiplies three runs of `count` values, which lie `distance` apart, by `step`.
HWY_INLINE void mix(const double (&step)[3][3], double* values, size_t distance, size_t count) {
    const hn::CappedTag<double, group> d;
    for (double* end = values + count; values < end; values += hn::Lanes(d)) {
        const auto a = hn::Load(d, values), b = hn::Load(d, values + distance),
                   c = hn::Load(d, values + 2 * distance);
        for (size_t run = 0; run < 3; ++run) {
            const auto sum =
                hn::MulAdd(hn::Set(d, step[run][1]), b, hn::Mul(hn::Set(d, step[run][2]), c));
            hn::Store(hn::MulAdd(hn::Set(d, step[run][0]), a, sum), d, values + run * distance);
        }
    }
}

void transform(const double (&given)[3][3], size_t stride, SmallMatrix& matrix) {
    // A copy, which no store can change, stays in registers.
    double step[3][3];
    std::memcpy(step, given, sizeof step);
    const size_t pitch = matrix.pitch();
    mix(step, matrix.real(0), 2 * pitch * stride, 2 * pitch * stride);
    for (size_t row = 0; row < 3 * stride; ++row) {
        mix(step, matrix.real(row), stride, stride);
        mix(step, matrix.real(row) + pitch, stride, stride);
    }
    for (size_t row = 0; row < 3 * stride; ++row) {
        for (size_t column = 0; column < row; ++column)
            matrix.set(row, column, std::conj(matrix(column, row)));
        matrix.set(row, row, matrix(row, row).real());
    }
}

} // namespace

const SmallMatrix::Kernels* matrix_kernels() {
    static const SmallMatrix::Kernels kernels{add_product, whiten, transform};
    return &kernels;
}

} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(matrix_kernels);

const SmallMatrix::Kernels* SmallMatrix::current() {
    return GFDM_KERNEL(matrix_kernels)();
}

void SmallMatrix::reset(size_t rows, size_t columns) {
    rows_ = round_up(rows, group);
    pitch_ = round_up(columns, 2 * group);
    values_.assign(2 * rows_ * pitch_, 0.0);
}

void SmallMatrix::scale(double factor) {
    for (double& value : values_)
        value *= factor;
}

void SmallMatrix::take_rows(const SmallMatrix& source, size_t first, size_t count) {
    rows_ = round_up(count, group);
    pitch_ = source.pitch_;
    values_.assign(source.real(first), source.real(first + rows_));
}

void SmallMatrix::add_product(double factor, const SmallMatrix& left, const SmallMatrix& right,
                              size_t depth, size_t offset) {
    kernels_->add_product(factor, left, right, depth, offset, *this);
}

void SmallMatrix::whiten(SmallMatrix& gram, size_t count, double floor) {
    kernels_->whiten(gram, count, floor, *this);
}

void SmallMatrix::transform(const double (&step)[3][3], size_t stride) {
    kernels_->transform(step, stride, *this);
}

} // namespace gfdm_lmmse
#endif
