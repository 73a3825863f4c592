// SPDX-License-Identifier: GPL-3.0-or-later
#include "air/convolver.h"

#include <algorithm>

namespace gfdm_lmmse {
namespace {

void add_scaled(const Complex* values, float factor, Complex* sum, size_t count) {
    const float* from = reinterpret_cast<const float*>(values);
    float* to = reinterpret_cast<float*>(sum);
    for (size_t i = 0; i < 2 * count; ++i)
        to[i] += factor * from[i];
}

} // namespace

Convolver::Convolver(size_t bins, size_t streams)
    : bins_(bins), forward_(bins, Fft::forward), inverse_(bins, Fft::inverse),
      spectra_(streams, AlignedVector<Complex>(bins)), taps_(bins), response_(bins), sum_(bins),
      scratch_(bins) {}

const Complex* Convolver::response(const Complex* taps, size_t count) {
    std::fill_n(taps_.begin(), tap_count_, Complex());
    std::copy_n(taps, tap_count_ = count, taps_.begin());
    forward_(taps_.data(), response_.data());
    return response_.data();
}

void Convolver::send(size_t stream, const Complex* body) {
    if (!Fft::aligned(body)) {
        std::copy_n(body, bins_, scratch_.begin());
        body = scratch_.data();
    }
    forward_(body, spectra_[stream].data());
}

void Convolver::add_heard(const Complex* channel, size_t width, bool taps, Complex* body) {
    for (size_t stream = 0; stream < spectra_.size(); ++stream, channel += width) {
        kernels_.multiply(spectra_[stream].data(), taps ? response(channel, width) : channel,
                          (stream == 0 ? sum_ : scratch_).data(), bins_);
        if (stream > 0)
            add_scaled(scratch_.data(), 1, sum_.data(), bins_);
    }
    inverse_(sum_.data(), scratch_.data());
    add_scaled(scratch_.data(), 1.0f / bins_, body, bins_);
}

} // namespace gfdm_lmmse
