// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/column_dft.h"
#include "equalizer/joint/footprint.h"

#include <cstdint>

namespace gfdm_lmmse {

/// Spreads a block's symbols over the bins, as the waveform's Footprint says.
class Spreader {
public:
    Spreader(const Waveform& waveform, float scale);

    /// Writes the N-point DFT of the block, times `scale`.
    void run(const Complex* symbols, Complex* bins);

private:
    /// What a bin takes from the subcarrier below it and from the one above.
    struct Terms {
        Complex weights[2];
        std::uint32_t sources[2]; ///< places in spectra_
    };

    const Waveform waveform_;
    const size_t active_;
    std::vector<Terms> direct_, mirrored_;
    AlignedVector<Complex> phases_, grid_, spectra_; ///< [subsymbol or u][entry]
    ColumnDft transform_;
};

} // namespace gfdm_lmmse
