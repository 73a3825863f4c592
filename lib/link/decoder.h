// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "link/synchronizer.h"

namespace gfdm_lmmse {

/// The second half of the receiver: the equalizer with soft cancellation, then the framer.
class BurstDecoder {
public:
    BurstDecoder(const Waveform& waveform, size_t antennas, size_t iterations);

    /// Empty if the CRC fails.
    std::optional<Payload> decode(const Burst& burst);

    /// The equalized symbols of the last burst.
    const AlignedVector<Complex>& symbols() const { return symbols_; }

private:
    const Waveform waveform_;
    std::deque<Equalizer> equalizers_; ///< one for each modulation
    Framer framer_;
    AlignedVector<Complex> symbols_;
    std::vector<float> sinr_;
};

} // namespace gfdm_lmmse
