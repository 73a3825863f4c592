// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "equalizer/common/column_sums.h"
#include "equalizer/common/solver.h"
#include "equalizer/factored/chain.h"

namespace gfdm_lmmse {

/// The O(N) solver for a band-limited pulse. It lays the subblock systems out as Chains and owns
/// the memory; the arithmetic is in factor-inl.h and sweep-inl.h.
class FactoredSolver final : public Solver {
public:
    FactoredSolver(const Waveform& waveform, const Grid& grid, const EqualizerOptions& options);

    void update(const Channel& channel, float* gains) override;
    void sinr(const float* gains, float* sinr) override;
    bool filter(const Complex* const* samples, const float* scales, Complex* subblocks) override;
    bool refine(const float* variances, Complex* subblocks, float* gains) override;

private:
    /// The memory behind Factors.
    struct FactorStore {
        Factors allocate(const Chains& chains);

        AlignedVector<float> arrays;
        std::vector<Closure> closures;
    };

    /// Two rows with neighbouring bins, or one row twice, and where their chains' responses go.
    struct RowPair {
        size_t first_bin; ///< in column 0
        size_t first, second;
    };

    void lay_out_chains(const Waveform& waveform);
    void pair_rows(const std::vector<size_t>& first_bins);
    void limit_reach(Chain& chain) const;
    void set_variances(Factors& factors, const float* variances) const;
    /// Whether the only row holds the bins as they come, which is usual in OFDM.
    bool in_natural_order() const { return grid_.rows == 1 && row_pairs_[0].first_bin == 0; }
    void gather(const Complex* response, Complex* by_chain) const;
    using Adder = void (*)(const Chains&, const OneTap&, const Factors&, float*);
    void sum_over_chains(Adder add, const Factors& factors, float* sums);
    bool sweep(const Factors& factors, const float* scales, Complex* subblocks, bool cancel);

    const Kernels& kernels_ = current_kernels();
    const Grid& grid_;
    const ChainKernels chain_kernels_ = chain_kernels();
    const size_t subcarriers_, bins_;
    const float assumed_noise_;
    ColumnDft to_zak_;
    const Fft across_subcarriers_;

    Chains chains_{};
    std::vector<Chain> list_;
    std::vector<RowPair> row_pairs_;
    AlignedVector<Complex> twiddles_;
    AlignedVector<float> turns_, padding_, scratch_;

    OneTap one_tap_{};
    AntennaWeights weights_{};
    AlignedVector<float> taps_, noise_;

    Factors linear_{}, refined_{};
    FactorStore linear_store_, refined_store_;
    AlignedVector<float> scales_, lane_scales_;
    ColumnSums sums_;

    Sweep sweep_{};
    AlignedVector<Complex> spectra_;
    size_t spectrum_size_ = 0;
};

} // namespace gfdm_lmmse
