// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/modulator.h>

#include "link/format.h"
#include "link/framer.h"

namespace gfdm_lmmse {

/// Payloads to bursts.
class BurstEncoder {
public:
    explicit BurstEncoder(const Waveform& waveform);

    /// The samples as [stream][sample]. No I or Q value exceeds `amplitude`. The root mean square
    /// level is `amplitude` / 4.5, except for the rare burst whose peak makes it lower.
    std::vector<Complex> encode(const Header& header, const Bytes& payload, float amplitude);

private:
    /// Appends blocks of symbols, [block][stream][symbol], to each stream's burst.
    void send(const std::vector<Complex>& symbols, std::vector<std::vector<Complex>>& bursts);

    const BurstFormat format_;
    const Mapper header_mapper_;
    Framer framer_;
    Modulator header_modulator_, payload_modulator_;
};

} // namespace gfdm_lmmse
