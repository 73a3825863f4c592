// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "equalizer/common/solver.h"

namespace gfdm_lmmse {

/// The SINR of any linear receiver, from its response to each subcarrier and to each noise sample
/// of one subsymbol. Zero forcing and the matched filter have no shorter formula. Costs O(K)
/// filtered blocks.
class SinrProbe {
public:
    SinrProbe(const Waveform& waveform, const Grid& grid);

    /// Writes the SINR of each active column.
    void run(const Channel& channel, Solver& solver, const float* scales, float* sinr) const;

private:
    const Waveform waveform_;
    const Grid& grid_;
    const Fft to_samples_;
};

} // namespace gfdm_lmmse
