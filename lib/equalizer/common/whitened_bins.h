// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "equalizer/common/solver.h"

namespace gfdm_lmmse {

/// Solver's one-tap stage for bins in their natural order. It gives sqrt(P) y, whose noise is
/// white.
class WhitenedBins {
public:
    WhitenedBins(const Waveform& waveform, const EqualizerOptions& options);

    void update(const Channel& channel);
    /// Takes N samples of each antenna. The result is valid until the next call.
    const Complex* observe(const Complex* const* samples);

    AlignedVector<float> snr, root_snr; ///< P and its root, for each bin; P has max_lanes to spare

private:
    const Kernels& kernels_ = current_kernels();
    const size_t bins_;
    const float scale_, assumed_noise_;
    const Fft transform_;
    std::vector<size_t> live_antennas_;
    AlignedVector<Complex> taps_, block_, spectrum_, sum_;
};

} // namespace gfdm_lmmse
