// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "equalizer/common/solver.h"
#include "equalizer/explicit/explicit_filter.h"

namespace gfdm_lmmse {

/// The paper's algorithm: applies an ExplicitFilter in the ZAK domain.
class ExplicitSolver final : public Solver {
public:
    ExplicitSolver(const Waveform& waveform, const Grid& grid, const EqualizerOptions& options);

    void update(const Channel& channel, float* gains) override;
    void sinr(const float* gains, float* sinr) override;
    bool filter(const Complex* const* samples, const float* scales, Complex* subblocks) override;
    bool refine(const float* variances, Complex* subblocks, float* gains) override;

private:
    const Kernels& kernels_ = current_kernels();
    const Grid& grid_;
    ExplicitFilter filter_;
    const size_t K_, M_, active_;
    ColumnDft to_zak_;
    std::vector<size_t> live_antennas_;
    std::vector<Complex> sum_, zak_; ///< the latter is [antenna][M][K]
};

} // namespace gfdm_lmmse
