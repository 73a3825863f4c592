// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "equalizer/common/solver.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {

/// What the one-tap stage needs to know of the live antennas. Weights and powers are relative to
/// the least noisy one.
struct AntennaWeights {
    /// `assumed` is the receiver's assumed_bin_noise().
    void weigh(const Channel& channel, float assumed) {
        double weights[max_antennas], best = 0;
        count = 0;
        for (size_t index = 0; index < channel.antennas(); ++index)
            if (channel.live(index)) {
                best = std::max(best, weights[count] = channel.weight(index));
                antenna[count++] = static_cast<std::uint8_t>(index);
            }
        for (size_t live = 0; live < count; ++live)
            root_weight[live] = best > 0 ? static_cast<float>(std::sqrt(weights[live] / best)) : 0;
        // The limits keep these constants within single precision.
        const double least = best > 0 ? std::min(1 / best, 1e32) : 1e32;
        min_power = static_cast<float>(std::max(min_bin_snr * least, 1e-37));
        noise = assumed > 0 ? 0 : static_cast<float>(least);
        assumed_noise = assumed;
    }

    /// Whether there is one live antenna, and it has a signal.
    bool plain() const { return count == 1 && root_weight[0] == 1; }

    size_t count;
    std::uint8_t antenna[max_antennas]; ///< each one's index in the Channel
    float root_weight[max_antennas];
    float min_power;     ///< added to each bin's power, so that a null divides by something
    float noise;         ///< the least noisy antenna's noise variance
    float assumed_noise; ///< added to each bin's noise
};

} // namespace gfdm_lmmse
