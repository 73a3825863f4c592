// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "equalizer/common/whitened_bins.h"
#include "equalizer/iterative/banded_errors.h"
#include "equalizer/iterative/rows.h"

namespace gfdm_lmmse {

/// The most of a pulse's energy that may lie outside its 2M bins for the iterative solver, stray
/// samples aside.
constexpr double max_out_of_band = 1e-3;

/// The solver for a nearly band-limited pulse: conjugate gradients on each subblock's normal
/// equations. They apply the whole pulse by FFTs, and are preconditioned by its central part.
class IterativeSolver final : public Solver {
public:
    IterativeSolver(const Waveform& waveform, const Grid& grid, const EqualizerOptions& options);

    void update(const Channel& channel, float* gains) override;
    void sinr(const float* gains, float* sinr) override;
    const float* rough_sinr() const override { return rough_sinr_.data(); }
    bool filter(const Complex* const* samples, const float* scales, Complex* subblocks) override;
    bool refine(const float* variances, Complex* subblocks, float* gains) override;

private:
    /// The normal equations for one set of prior variances.
    struct System {
        System(const SplitPulse& pulse, const Grid& grid);

        BandedErrors errors;
        BandedNormal preconditioner;
        AlignedVector<float> variances;  ///< for each column
        AlignedVector<float> precisions; ///< 1 / sqrt(V), for each part of each value in a row
    };

    void prepare(System& system, const float* variances, float* gains);
    /// Copies a value for each bin to the grid's rows.
    void to_rows(const Complex* bins, Complex* rows) const;
    /// Multiplies each row by C, or by its adjoint.
    void convolve(const Complex* input, const AlignedVector<Complex>& pulse, Complex* output);
    /// Writes `solution_` times a weight for each column.
    void weigh_solution(const float* weights, Complex* target);
    /// Takes one step along `direction_` in each row, from the preconditioned gradient in `work_`.
    void step(const System& system, bool first);
    /// Finds the x that minimizes |residual_ - sqrt(P) C x|^2 + x^H V^-1 x. Its error is small
    /// beside x and `energy`, with each column times its weight. Returns false if it is not finite.
    bool minimize(System& system, const float* weights, double energy);

    const Kernels& kernels_ = current_kernels();
    const RowKernels rows_ = row_kernels();
    const SplitPulse pulse_;
    const Grid& grid_;
    const size_t K_, M_;
    WhitenedBins whitened_;
    const Fft to_zak_, from_zak_;
    System linear_;
    std::optional<System> refined_;

    AlignedVector<float> active_;               ///< 1 for both parts of each active column, else 0
    AlignedVector<float> weights_, rough_sinr_; ///< for each column
    AlignedVector<float> doubled_;              ///< a weight for both parts of each column
    /// Grids. `root_snr_` has sqrt(P) in both parts.
    AlignedVector<Complex> zak_pulse_, zak_adjoint_, root_snr_, observed_;
    AlignedVector<Complex> residual_, solution_, direction_, work_, zak_;
    AlignedVector<Complex> bins_;                  ///< in their natural order
    std::vector<double> products_, last_products_; ///< for each row
};

} // namespace gfdm_lmmse
