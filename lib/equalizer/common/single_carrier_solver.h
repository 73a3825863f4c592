// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "equalizer/common/whitened_bins.h"

namespace gfdm_lmmse {

/// The factored solver for one subcarrier. Each subblock is then a single bin, and the Grid a
/// single column, so the loops run along that.
class SingleCarrierSolver final : public Solver {
public:
    SingleCarrierSolver(const Waveform& waveform, const EqualizerOptions& options);

    void update(const Channel& channel, float* gains) override;
    void sinr(const float* gains, float* sinr) override;
    bool filter(const Complex* const* samples, const float* scales, Complex* subblocks) override;
    bool refine(const float* variances, Complex* subblocks, float* gains) override;

private:
    /// Fills `filter` for a prior variance, and returns the gain.
    float design(float variance, AlignedVector<Complex>& filter);
    float mean_of_terms() const;

    const Kernels& kernels_ = current_kernels();
    const size_t bins_;
    WhitenedBins whitened_;
    const Complex* observed_ = nullptr;
    AlignedVector<float> pulse_power_, terms_;
    AlignedVector<Complex> pulse_, linear_, refined_;
};

} // namespace gfdm_lmmse
