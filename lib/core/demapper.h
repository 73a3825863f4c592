// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/aligned.h"
#include "simd/kernels.h"

namespace gfdm_lmmse {

/// A constellation, prepared for the kernels of simd/demap.cc. Where each bit moves a point
/// along one axis only, as in square QAM, the axes are treated apart: 32 levels for 256 points.
class Demapper {
public:
    explicit Demapper(const std::vector<Complex>& points);
    Demapper(const Demapper&) = delete;
    Demapper& operator=(const Demapper&) = delete;

    double power() const { return power_; }
    /// Zero unless the number of points is a power of two.
    size_t bits() const { return alphabet_.bits; }
    const Alphabet& alphabet() const { return alphabet_; }

    /// The soft bits of one block of unbiased symbols, given its sinr_per_block() SINRs.
    /// With `priors`, a log-likelihood ratio for each bit, they are extrinsic.
    void soft_bits(const Waveform& waveform, const Complex* symbols, const float* sinr, float scale,
                   float clip, float* soft_bits, const float* priors = nullptr);

private:
    /// Gives each symbol its SINR.
    const float* spread(const Waveform& waveform, const float* sinr);
    bool split_axes(const std::vector<Complex>& points);

    const Kernels& kernels_ = current_kernels();
    double power_ = 0;
    Alphabet alphabet_{};
    std::vector<float> coordinates_[2];
    std::vector<size_t> positions_[2];
    AlignedVector<float> symbol_sinr_;
};

} // namespace gfdm_lmmse
