// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/common/soft_canceller.h"

#include "core/interrupt.h"
#include "equalizer/factored/chain.h"

#include <algorithm>

namespace gfdm_lmmse {

SoftCanceller::SoftCanceller(const Grid& grid, const Demapper& demapper, Solver& solver,
                             size_t iterations)
    : grid_(grid), demapper_(demapper), solver_(solver), iterations_(iterations),
      to_symbols_({grid.rows, grid.width, grid.pitch, grid.slots}, Fft::inverse),
      to_subblocks_({grid.rows, grid.width, grid.slots, grid.pitch}, Fft::forward),
      symbols_(grid.rows * grid.slots), means_(symbols_.size()), sinr_(grid.slots),
      variances_(grid.slots), gains_(grid.slots) {}

const float* SoftCanceller::run(Complex* subblocks, const float* linear_sinr) {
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
    for (size_t pass = 0; pass < iterations_; ++pass) {
        allow_interrupt();
        fill_empty(pass == 0 ? linear_sinr : sinr);
        to_symbols_(subblocks, symbols_.data());
        kernels_.posterior(demapper_.alphabet(), symbols_.data(), M, slots, sinr, means_.data(),
                           variances);
        kernels_.extrinsic(symbols_.data(), M, slots, sinr, 1.0f / M, means_.data(), variances);
        for (size_t column = 0; column < slots; ++column)
            variances[column] = used[column] * (variances[column] + min_variance);
        to_subblocks_(means_.data(), subblocks);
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
