// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/common/soft_symbols.h"

namespace gfdm_lmmse {

SoftSymbols::SoftSymbols(const Waveform& waveform, const Demapper& demapper,
                         const std::vector<size_t>& columns, size_t pitch)
    : estimates(waveform.active_subsymbols().size() * pitch), means(estimates.size()),
      alphabet_(demapper.alphabet()), columns_(columns), rows_(waveform.active_subsymbols().size()),
      pitch_(pitch), row_step_(waveform.symbol_index(0, 1)), first_symbols_(pitch) {
    for (size_t entry = 0; entry < columns.size(); ++entry)
        first_symbols_[columns[entry]] = static_cast<std::int32_t>(waveform.symbol_index(entry, 0));
}

void SoftSymbols::take(const Complex* symbols) {
    for (size_t row = 0; row < rows_; ++row, symbols += row_step_) {
        Complex* target = &estimates[row * pitch_];
        for (size_t column = 0; column < pitch_; ++column)
            copy_value(symbols[first_symbols_[column]], target[column]);
    }
}

void SoftSymbols::give(Complex* symbols) const {
    for (size_t row = 0; row < rows_; ++row, symbols += row_step_) {
        const Complex* source = &means[row * pitch_];
        for (const size_t column : columns_)
            copy_value(source[column], symbols[first_symbols_[column]]);
    }
}

void SoftSymbols::decide(const float* sinr, const float* priors, float mean_scale,
                         float* variances) {
    if (priors)
        kernels_.informed_posterior(alphabet_, {priors, first_symbols_.data(), row_step_},
                                    estimates.data(), rows_, pitch_, sinr, means.data(), variances);
    else
        kernels_.posterior(alphabet_, estimates.data(), rows_, pitch_, sinr, means.data(),
                           variances);
    kernels_.extrinsic(estimates.data(), rows_, pitch_, sinr, mean_scale, means.data(), variances);
}

} // namespace gfdm_lmmse
