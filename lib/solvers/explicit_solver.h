// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "solvers/dense_system.h"
#include "solvers/solver.h"

namespace gfdm_lmmse {

/// The paper's algorithm: the subblocks D_W,u as matrices, applied in the ZAK domain. They come
/// from the cyclic Thomas solver if the pulse is band-limited, and from a dense solver otherwise.
class ExplicitSolver final : public Solver {
public:
    ExplicitSolver(const Waveform& waveform, const EqualizerOptions& options);

    size_t pitch() const override { return M_; }
    Complex* scratch() override { return block_.data(); }
    void update(const Channel& channel, float* gains) override;
    void errors(float* errors) override;
    bool filter(const Complex* const* samples, const float* scales, Complex* subblocks) override;
    bool refine(const float* variances, Complex* subblocks, float* gains) override;

    /// D_W as [antenna][M][K][Kon]. The solver is of no use afterwards.
    std::vector<Complex> take_coefficients() { return std::move(coefficients_); }

private:
    /// C_u[q, k]
    ComplexDouble pulse(size_t u, size_t q, size_t k) const;
    /// Row q of the map from the antennas' ZAK samples of subblock u to y_u, times `factor`.
    void add_one_tap_row(size_t u, size_t q, ComplexDouble factor, ComplexDouble* row) const;
    DenseSystem dense_system(size_t u) const;
    /// Each stores subblock u, and writes each active subcarrier's error and gain in it.
    void solve_banded(size_t u, double* errors, double* gains);
    void solve_dense(size_t u, double* errors, double* gains);
    void store_column(size_t u, size_t entry, const ComplexDouble* adjoint_row);

    const Kernels& kernels_ = current_kernels();
    const Waveform waveform_;
    const size_t K_, M_, active_, antennas_;
    const double assumed_noise_;
    const Fft to_zak_;
    std::vector<ComplexDouble> roots_; ///< exp(-j 2 pi n / N) / sqrt(K)
    std::vector<ComplexDouble> taps_;  ///< the one-tap stage, [antenna][bin]
    std::vector<double> snr_;          ///< P for each bin
    std::vector<bool> live_;
    std::vector<float> errors_;
    std::vector<Complex> coefficients_, sum_;
    std::vector<AlignedVector<Complex>> zak_;
    AlignedVector<Complex> block_;
};

} // namespace gfdm_lmmse
