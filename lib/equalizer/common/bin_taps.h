// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "equalizer/common/antenna_weights.h"

namespace gfdm_lmmse {

/// Solver's one-tap stage for bins in their natural order.
class BinTaps {
public:
    /// Every tap is multiplied by `factor`.
    BinTaps(size_t bins, const EqualizerOptions& options, float factor = 1);

    void update(const Channel& channel);

    /// y is the sum over the antennas of these taps times their bins. They are zero unless live.
    const Complex* taps(size_t antenna) const { return &taps_[antenna * pitch_]; }
    Complex* taps(size_t antenna) { return &taps_[antenna * pitch_]; }

    AntennaWeights weights{};
    AlignedVector<float> snr; ///< P for each bin, and max_lanes finite values more

private:
    const size_t pitch_;
    const float factor_, assumed_noise_;
    void (*const kernel_)(const Channel&, AntennaWeights, float, size_t, Complex*, float*);
    AlignedVector<Complex> taps_;
};

} // namespace gfdm_lmmse
