// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "equalizer/common/bin_taps.h"

namespace gfdm_lmmse {

/// A block's bins after the one-tap stage, as sqrt(P) y, whose noise is white.
class WhitenedBins {
public:
    WhitenedBins(const Waveform& waveform, const EqualizerOptions& options);

    void update(const Channel& channel);
    /// Takes N samples of each antenna. The result is valid until the next call.
    const Complex* observe(const Complex* const* samples);

    /// P for each bin, and max_lanes finite values more.
    const float* snr() const { return stage_.snr.data(); }

    AlignedVector<float> root_snr;

private:
    const Kernels& kernels_ = current_kernels();
    const size_t bins_;
    const Fft transform_;
    BinTaps stage_;
    AlignedVector<Complex> block_, spectrum_, sum_;
};

} // namespace gfdm_lmmse
