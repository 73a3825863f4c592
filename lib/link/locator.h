// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "fft.h"
#include "link/detector.h"

#include <optional>

namespace gfdm_lmmse {

/// A preamble, exact to the sample and to the carrier.
struct Location {
    Position window;  ///< where its body is best cut out, so that all echoes lie in the prefix
    Position arrival; ///< where its body starts on the strongest path
    double frequency; ///< radians per sample
};

/// Resolves what the detector leaves open. It folds the preamble into one segment, and tries each
/// whole number of carriers as the offset: only the right one gives a compact impulse response.
class Locator {
public:
    explicit Locator(const BurstFormat& format);

    /// Empty if the samples do not spread over the band as a preamble does.
    std::optional<Location> locate(const History& history, const Candidate& candidate);

private:
    /// Leaves the folded segment's spectrum in `spectrum`, at unit energy, or zeros.
    void fold(const Complex* samples, double frequency, AlignedVector<Complex>& spectrum);
    /// Fills `profile_` with the power at each delay, and returns how compact it is.
    float delay_profile(std::ptrdiff_t shift);
    std::ptrdiff_t best_window() const;

    const Kernels& kernels_ = current_kernels();
    const BurstFormat& format_;
    const size_t period_;
    const Fft forward_, inverse_;
    std::vector<AlignedVector<Complex>> spectra_; ///< each twice over, so that a shift is an offset
    AlignedVector<Complex> reference_, turned_, segment_, taps_;
    std::vector<float> profile_;
};

} // namespace gfdm_lmmse
