// SPDX-License-Identifier: GPL-3.0-or-later
#include "solvers/dense_system.h"

#include <Eigen/Cholesky>
#include <Eigen/Core>

namespace gfdm_lmmse {
namespace {

using Matrix = Eigen::MatrixXcd;
using RowMatrix = Eigen::Matrix<ComplexDouble, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

Matrix as_matrix(const std::vector<ComplexDouble>& values, size_t rows) {
    return Eigen::Map<const RowMatrix>(values.data(), rows, values.size() / rows);
}

std::vector<ComplexDouble> as_values(const RowMatrix& matrix) {
    return {matrix.data(), matrix.data() + matrix.size()};
}

Matrix weighted(const std::vector<double>& snr, const Matrix& matrix) {
    return Eigen::Map<const Eigen::VectorXd>(snr.data(), snr.size()).asDiagonal() * matrix;
}

/// (gram + ridge I)^-1
Matrix inverse_of(const Matrix& gram, double ridge) {
    const Matrix identity = Matrix::Identity(gram.rows(), gram.cols());
    return Eigen::LLT<Matrix>(gram + ridge * identity).solve(identity);
}

} // namespace

std::vector<ComplexDouble> invert_hermitian(const std::vector<ComplexDouble>& matrix, size_t rows) {
    return as_values(inverse_of(as_matrix(matrix, rows), 0));
}

std::vector<ComplexDouble> DenseSystem::solve(const std::vector<ComplexDouble>& right, size_t width,
                                              double* errors, double* gains) const {
    const Matrix C = as_matrix(pulse, rows), adjoint = C.adjoint();
    const Matrix gram = adjoint * weighted(snr, C);
    const Matrix inverse = inverse_of(gram, 1);
    for (size_t i = 0; i < columns; ++i) {
        errors[i] = inverse(i, i).real();
        // Each form of the gain is the accurate one at its own end of the SNR range.
        gains[i] = errors[i] < 0.5 ? 1 - errors[i] : inverse.col(i).dot(gram.col(i)).real();
    }
    const Matrix matched = adjoint * as_matrix(right, right.size() / width);
    return as_values(Matrix(inverse * matched));
}

std::vector<ComplexDouble> DenseSystem::cancel(const std::vector<ComplexDouble>& y,
                                               const std::vector<ComplexDouble>& means,
                                               const float* variances, double* gains) const {
    // (G V + I)^-1 = V^-1/2 (V^1/2 G V^1/2 + I)^-1 V^1/2, which Cholesky can solve.
    Eigen::VectorXd root(columns);
    for (size_t i = 0; i < columns; ++i)
        root[i] = std::sqrt(std::max<double>(variances[i], 1e-12));
    const Matrix C = as_matrix(pulse, rows), scaled = C * root.asDiagonal();
    const Matrix adjoint = scaled.adjoint();
    const Matrix gram = adjoint * weighted(snr, scaled);
    const Matrix inverse = inverse_of(gram, 1);
    for (size_t i = 0; i < columns; ++i)
        gains[i] = inverse.col(i).dot(gram.col(i)).real() / (root[i] * root[i]);
    const Matrix residual = as_matrix(y, rows) - C * as_matrix(means, columns);
    const Matrix matched = adjoint * weighted(snr, residual);
    const Matrix solution = inverse * matched;
    return as_values(Matrix(root.cwiseInverse().asDiagonal() * solution));
}

} // namespace gfdm_lmmse
