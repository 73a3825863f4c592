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

/// What was sent, or probably sent, prepared for convolutions and correlations. All arrays have
/// size() aligned values.
class Reference {
public:
    /// For a cyclic block of `length` samples, which set() supplies.
    explicit Reference(size_t length) : Reference(length, length) {}
    explicit Reference(const Pilot& pilot);

    size_t size() const { return spectrum_.size(); }
    /// The samples that are observed. Residuals are zero beyond them.
    size_t length() const { return times_.size(); }
    /// Each observed sample's distance from their middle.
    const float* times() const { return times_.data(); }
    /// The DFT, over size().
    const Complex* spectrum() const { return spectrum_.data(); }

    void set(const Complex* samples);

    /// The plain DFT of taps.
    void respond(const Complex* taps, DelaySpan delays, Complex* response);
    /// The same, valid until the next call of any method.
    const Complex* respond(const Complex* taps, DelaySpan delays) {
        respond(taps, delays, second_.data());
        return second_.data();
    }
    void convolve(const Complex* response, Complex* samples);
    /// The spectrum of the residual's correlation with the reference, from the residual's spectrum.
    void match(const Complex* spectrum, Complex* matched) const;
    /// Those correlations at some delays.
    void to_delays(const Complex* matched, DelaySpan delays, Complex* correlations);
    /// Both steps, from the residual itself.
    void correlate(const Complex* residual, DelaySpan delays, Complex* correlations);

    const Fft forward, inverse;

private:
    Reference(size_t size, size_t length);

    const Kernels& kernels_ = current_kernels();
    AlignedVector<float> times_;
    AlignedVector<Complex> spectrum_, conjugate_, first_, second_;
};

} // namespace gfdm_lmmse
