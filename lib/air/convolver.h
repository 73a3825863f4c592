// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/aligned.h"
#include "core/fft.h"
#include "simd/kernels.h"

namespace gfdm_lmmse {

/// Circular channels between streams and antennas, for blocks of one length.
class Convolver {
public:
    Convolver(size_t bins, size_t streams);

    /// The response of up to `bins` taps. It holds until the next call.
    const Complex* response(const Complex* taps, size_t count);

    /// Takes the block that a stream sends.
    void send(size_t stream, const Complex* body);

    /// Adds to `body` what an antenna hears of the blocks that were sent. `channel` has `width`
    /// values for one stream after another: taps, or else whole responses.
    void add_heard(const Complex* channel, size_t width, bool taps, Complex* body);

private:
    const size_t bins_;
    const Kernels& kernels_ = current_kernels();
    const Fft forward_, inverse_;
    std::vector<AlignedVector<Complex>> spectra_;
    AlignedVector<Complex> taps_, response_, sum_, scratch_;
    size_t tap_count_ = 0;
};

} // namespace gfdm_lmmse
