// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "solvers/solver.h"

namespace gfdm_lmmse {

/// The O(N) solver for a band-limited pulse. It lays the subblock systems out as a Chain and
/// owns the memory; the arithmetic is in simd/factor-inl.h and simd/sweep-inl.h.
class FactoredSolver final : public Solver {
public:
    FactoredSolver(const Waveform& waveform, const EqualizerOptions& options);

    size_t pitch() const override { return chain_.groups * chain_.lanes; }
    Complex* scratch() override { return reinterpret_cast<Complex*>(scratch_.data()); }
    void update(const Channel& channel, float* gains) override;
    void errors(float* errors) override;
    bool filter(const Complex* const* samples, const float* scales, Complex* subblocks) override;
    bool refine(const float* variances, Complex* subblocks, float* gains) override;

private:
    void lay_out_rows(const Waveform& waveform);
    void lay_out_pulse(const Waveform& waveform);
    Factors allocate_factors(AlignedVector<float>& storage, std::vector<size_t>& reach) const;

    const Kernels& kernels_ = current_kernels();
    const size_t bins_;
    const float assumed_noise_;
    const Fft transform_;

    Chain chain_{};
    std::vector<std::uint32_t> first_bin_, entry_;
    AlignedVector<float> pulse_, rotation_;

    OneTap one_tap_{};
    std::vector<size_t> live_antennas_;
    AlignedVector<float> taps_, noise_;

    Factors linear_{}, refined_{};
    AlignedVector<float> linear_storage_, refined_storage_, unit_variances_, inverse_gains_;
    std::vector<size_t> linear_reach_, refined_reach_;

    Sweep sweep_{};
    std::vector<AlignedVector<Complex>> spectra_;
    AlignedVector<float> scratch_;
};

} // namespace gfdm_lmmse
