// SPDX-License-Identifier: GPL-3.0-or-later
#include "solvers/soft_canceller.h"

#include <algorithm>

namespace gfdm_lmmse {

SoftCanceller::SoftCanceller(const Waveform& waveform, const Demapper& demapper, Solver& solver,
                             size_t iterations)
    : demapper_(demapper), solver_(solver), iterations_(iterations),
      subsymbols_(waveform.subsymbols()), active_(waveform.active_subcarriers().size()),
      pitch_(round_up(active_, max_lanes)),
      to_symbols_(subsymbols_, Fft::inverse, active_, {1, solver.pitch()}, {pitch_, 1}),
      to_subblocks_(subsymbols_, Fft::forward, active_, {pitch_, 1}, {1, solver.pitch()}),
      symbols_(subsymbols_ * pitch_), means_(symbols_.size()), sinr_(pitch_),
      variances_(pitch_ + 1), gains_(active_ + 1) {}

const float* SoftCanceller::run(Complex* subblocks, const float* linear_sinr) {
    std::copy_n(linear_sinr, active_, sinr_.begin());
    for (size_t pass = 0; pass < iterations_; ++pass) {
        to_symbols_(subblocks, symbols_.data());
        kernels_.posterior(demapper_.alphabet(), symbols_.data(), subsymbols_, pitch_, sinr_.data(),
                           means_.data(), variances_.data());
        kernels_.extrinsic(symbols_.data(), subsymbols_, pitch_, sinr_.data(), 1.0f / subsymbols_,
                           means_.data(), variances_.data());
        variances_[active_] = 0;
        to_subblocks_(means_.data(), subblocks);
        if (!solver_.refine(variances_.data(), subblocks, gains_.data()))
            return nullptr;
        // The noise variance is 1/gain - v. Rounding may take that difference to zero.
        for (size_t entry = 0; entry < active_; ++entry)
            sinr_[entry] = gains_[entry] / std::max(1 - variances_[entry] * gains_[entry], 1e-6f);
    }
    return sinr_.data();
}

} // namespace gfdm_lmmse
