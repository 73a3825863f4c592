// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/taps.h"
#include "core/fft.h"
#include "simd/kernels.h"

namespace gfdm_lmmse {

/// Known samples, and which of them are observed: observation i is the sum over the delays l of
/// tap l times samples[start + i - l]. Samples that are not listed are zero.
struct Pilot {
    std::vector<Complex> samples;
    Delay start;
    size_t length;
    DelaySpan delays;
};

/// The next of 4, 5, 6 or 7 times a power of two, at which FFTW is fast.
size_t fast_size(size_t least);

/// The samples that reach the observed ones by these delays, as a cycle that starts with them.
AlignedVector<Complex> padded_cycle(const Pilot& pilot, DelaySpan delays, size_t size);

/// A pilot, prepared for convolutions and correlations. All arrays have size() aligned values.
class Reference {
public:
    explicit Reference(const Pilot& pilot);

    size_t size() const { return spectrum_.size(); }
    /// Each observed sample's distance from their middle.
    const float* times() const { return times_.data(); }

    /// The plain DFT of taps.
    void respond(const Complex* taps, DelaySpan delays, Complex* response);
    void convolve(const Complex* response, Complex* samples);
    /// The residual is zero beyond the observed samples.
    void correlate(const Complex* residual, DelaySpan delays, Complex* correlations);

private:
    const Kernels& kernels_ = current_kernels();
    AlignedVector<Complex> spectrum_, conjugate_, first_, second_;
    AlignedVector<float> times_;
    const Fft forward_, inverse_;
};

} // namespace gfdm_lmmse
