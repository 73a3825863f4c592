// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/common/soft_canceller.h"

#include "core/interrupt.h"
#include "equalizer/factored/chain.h"

#include <algorithm>

namespace gfdm_lmmse {

SoftCanceller::SoftCanceller(const Waveform& waveform, const Grid& grid, const Demapper& demapper,
                             Solver& solver)
    : grid_(grid), solver_(solver),
      to_symbols_({grid.rows, grid.width, grid.pitch, grid.slots}, Fft::inverse),
      to_subblocks_({grid.rows, grid.width, grid.slots, grid.pitch}, Fft::forward),
      symbols_(waveform, demapper, grid.column, grid.slots), sinr_(grid.slots),
      variances_(grid.slots), gains_(grid.slots) {}

const float* SoftCanceller::run(Complex* subblocks, const float* linear_sinr, size_t passes,
                                const EqualizerPriors& priors) {
    const size_t M = grid_.rows, slots = grid_.slots;
    const float* used = grid_.used.data();
    float *sinr = sinr_.data(), *variances = variances_.data(), *gains = gains_.data();
    // An empty column takes a high SINR, which is the quickest to demap.
    const auto fill_empty = [&](const float* values) {
        for (size_t column = 0; column < slots; ++column) {
            const float value = values[column];
            sinr[column] = used[column] > 0 ? value : 1e6f;
        }
    };
    if (priors.symbols) {
        symbols_.take(priors.symbols);
        for (size_t entry = 0; entry < grid_.column.size(); ++entry)
            sinr[grid_.column[entry]] = priors.sinr[entry];
    }
    for (size_t pass = 0; pass < passes; ++pass) {
        allow_interrupt();
        fill_empty(pass == 0 && !priors.symbols ? linear_sinr : sinr);
        if (pass > 0 || !priors.symbols)
            to_symbols_(subblocks, symbols_.estimates.data());
        symbols_.decide(sinr, priors.bits, 1.0f / M, variances);
        for (size_t column = 0; column < slots; ++column)
            variances[column] = used[column] * (variances[column] + min_variance);
        to_subblocks_(symbols_.means.data(), subblocks);
        if (!solver_.refine(variances, subblocks, gains))
            return nullptr;
        // The noise variance is 1/gain - v. Rounding may take that difference to zero.
        for (size_t column = 0; column < slots; ++column) {
            const float error = 1 - variances[column] * gains[column];
            sinr[column] = error > 1e-6f ? error : 1e-6f;
        }
        kernels_.divide(gains, sinr, sinr, slots);
    }
    return sinr;
}

} // namespace gfdm_lmmse
