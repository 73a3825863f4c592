// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/explicit/dense_system.h"

#include "core/interrupt.h"

#include <Eigen/Cholesky>
#include <Eigen/Core>

namespace gfdm_lmmse {
namespace {

using Eigen::Index;
using Matrix = Eigen::Matrix<ComplexDouble, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using View = Eigen::Ref<const Matrix>;

/// The rows between two chances for an interrupt.
constexpr Index strip = 64;

Eigen::Map<const Matrix> as_matrix(const std::vector<ComplexDouble>& values, size_t rows) {
    return {values.data(), static_cast<Index>(rows), static_cast<Index>(values.size() / rows)};
}

std::vector<ComplexDouble> as_values(const Matrix& matrix) {
    return {matrix.data(), matrix.data() + matrix.size()};
}

Matrix weighted(const std::vector<double>& weights, const View& matrix) {
    return Eigen::Map<const Eigen::VectorXd>(weights.data(), weights.size()).asDiagonal() * matrix;
}

Matrix product(const View& left, const View& right) {
    Matrix result(left.rows(), right.cols());
    for (Index first = 0; first < left.rows(); first += strip) {
        allow_interrupt();
        const Index count = std::min(strip, left.rows() - first);
        result.middleRows(first, count).noalias() = left.middleRows(first, count) * right;
    }
    return result;
}

/// The inverse of the Cholesky factor. A large one comes from those of its two halves, so that the
/// long work is all in products.
Matrix inverse_root(const View& matrix) {
    const Index size = matrix.rows(), head = size / 2, tail = size - head;
    if (size <= strip)
        return Eigen::LLT<Matrix>(matrix).matrixL().solve(Matrix::Identity(size, size));
    Matrix root = Matrix::Zero(size, size);
    const Matrix first = inverse_root(matrix.topLeftCorner(head, head));
    const Matrix below = product(matrix.bottomLeftCorner(tail, head), first.adjoint());
    const Matrix second =
        inverse_root(matrix.bottomRightCorner(tail, tail) - product(below, below.adjoint()));
    root.topLeftCorner(head, head) = first;
    root.bottomLeftCorner(tail, head) = -product(second, product(below, first));
    root.bottomRightCorner(tail, tail) = second;
    return root;
}

/// (gram + ridge I)^-1
Matrix inverse_of(Matrix gram, double ridge) {
    gram.diagonal().array() += ridge;
    const Matrix root = inverse_root(gram);
    return product(root.adjoint(), root);
}

} // namespace

std::vector<ComplexDouble> matrix_product(const std::vector<ComplexDouble>& left,
                                          const std::vector<ComplexDouble>& right, size_t inner) {
    return as_values(product(as_matrix(left, left.size() / inner), as_matrix(right, inner)));
}

std::vector<ComplexDouble> invert_hermitian(const std::vector<ComplexDouble>& matrix, size_t rows) {
    return as_values(inverse_of(as_matrix(matrix, rows), 0));
}

std::vector<ComplexDouble> DenseSystem::solve(double* errors, double* gains) const {
    const Matrix adjoint = as_matrix(pulse, rows).adjoint();
    const Matrix gram = product(adjoint, weighted(snr, as_matrix(pulse, rows)));
    const Matrix inverse = inverse_of(gram, 1);
    for (size_t i = 0; i < columns; ++i) {
        errors[i] = inverse(i, i).real();
        // Each form of the gain is the accurate one at its own end of the SNR range.
        gains[i] = errors[i] < 0.5 ? 1 - errors[i] : inverse.row(i).dot(gram.row(i)).real();
    }
    return as_values(product(inverse, adjoint));
}

std::vector<ComplexDouble> DenseSystem::cancel(const std::vector<ComplexDouble>& y,
                                               const std::vector<ComplexDouble>& means,
                                               const std::vector<double>& variances,
                                               double* gains) const {
    // (G V + I)^-1 = V^-1/2 (V^1/2 G V^1/2 + I)^-1 V^1/2, which Cholesky can solve.
    const Eigen::VectorXd root =
        Eigen::Map<const Eigen::VectorXd>(variances.data(), columns).cwiseSqrt();
    const Matrix scaled = as_matrix(pulse, rows) * root.asDiagonal(), adjoint = scaled.adjoint();
    const Matrix gram = product(adjoint, weighted(snr, scaled));
    const Matrix inverse = inverse_of(gram, 1);
    for (size_t i = 0; i < columns; ++i)
        gains[i] = inverse.row(i).dot(gram.row(i)).real() / variances[i];
    const Matrix residual =
        as_matrix(y, rows) - product(as_matrix(pulse, rows), as_matrix(means, columns));
    const Matrix solution = product(inverse, product(adjoint, weighted(snr, residual)));
    return as_values(root.cwiseInverse().asDiagonal() * solution);
}

} // namespace gfdm_lmmse
