// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "equalizer/common/column_sums.h"
#include "equalizer/common/solver.h"
#include "equalizer/serial/chain.h"

namespace gfdm_lmmse::serial {

/// The factored form for a block with few subcarriers, which would leave FactoredSolver's lanes
/// idle. Here they hold the subblocks, and the subcarriers are taken one after another. This class
/// lays out the Chain and owns the memory.
class SerialSolver final : public Solver {
public:
    /// Where it was measured to be the quicker, with 4, 8 and 16 lanes alike.
    static bool suits(const Grid& grid) {
        return grid.narrow || (grid.width <= 32 && grid.rows >= 3);
    }

    SerialSolver(const Waveform& waveform, const Grid& grid, const EqualizerOptions& options);

    void update(const Channel& channel, float* gains) override;
    void sinr(const float* gains, float* sinr) override;
    bool filter(const Complex* const* samples, const float* scales, Complex* subblocks) override;
    bool refine(const float* variances, Complex* subblocks, float* gains) override;

private:
    size_t pitch() const { return chain_.groups * chain_.lanes; }
    void lay_out_rows(size_t subcarriers);
    void lay_out_pulse(const Waveform& waveform);
    Factors allocate_factors(AlignedVector<float>& storage, std::vector<size_t>& reach) const;
    /// write(sums) gives the share of the Chain's current groups.
    template <class Write>
    void sum_over_groups(const Write& write, float* sums);
    bool sweep(const Factors& factors, Complex* subblocks, bool cancel);

    const Kernels& kernels_ = current_kernels();
    const ChainKernels chain_kernels_ = chain_kernels();
    const Grid& grid_;
    const size_t bins_;
    const float assumed_noise_;
    const Fft transform_;

    Chain chain_{};
    std::vector<std::uint32_t> first_bin_, column_;
    AlignedVector<float> pulse_, rotation_;

    WeightedResponses responses_{};
    OneTap one_tap_{};
    AlignedVector<float> taps_, noise_;

    Factors linear_{}, refined_{};
    AlignedVector<float> linear_storage_, refined_storage_;
    std::vector<size_t> linear_reach_, refined_reach_;
    /// For each column, and the spare.
    AlignedVector<float> unit_variances_, variances_, scales_;
    ColumnSums sums_;

    Sweep sweep_{};
    AlignedVector<Complex> spectra_, by_column_;
    AlignedVector<float> scratch_;
};

} // namespace gfdm_lmmse::serial
