// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/detector.h"
#include "acquire/finder.h"
#include "acquire/loops.h"
#include "core/fft.h"

#include <optional>

namespace gfdm_lmmse {

/// The largest carrier offset at which our own preamble is found, in subcarriers.
constexpr double max_sign_offset = 3;

/// Finds our own preamble, by resolving what the detector leaves open. It folds the preamble into
/// one segment, and tries each whole number of carriers as the offset: only the right one, with the
/// spectrum the right way round, gives a compact impulse response.
class Locator final : public Finder {
public:
    Locator(const SignPreamble& preamble, size_t antennas, double max_offset = max_sign_offset);

    void scan(const History& history, std::deque<Sighting>& sightings) override;
    void reset() override { detector_.emplace(period_, spectra_.size()); }
    double max_frequency() const override { return 2 * pi * (widest_ + 0.5) / period_; }
    size_t delay() const override { return period_; }

private:
    /// The best guess so far.
    struct Match {
        float compactness = 0;
        std::ptrdiff_t shift = 0, delay = 0;
        bool inverted = false;
    };

    /// Empty if the samples do not spread over the band as a preamble does.
    std::optional<Location> locate(const History& history, const Candidate& candidate);
    /// Leaves the folded segment's spectrum in `spectrum`, at unit energy, or zeros.
    void fold(const Complex* samples, double frequency, AlignedVector<Complex>& spectrum);
    void try_shift(std::ptrdiff_t shift, bool inverted, Match& best);

    const Kernels& kernels_ = current_kernels();
    const Loops loops_ = current_loops();
    const size_t period_, gap_;
    const std::ptrdiff_t widest_, furthest_; ///< the shifts that are always tried, and if need be
    std::optional<Detector> detector_;
    std::deque<Candidate> candidates_;
    const Fft forward_, inverse_;
    std::vector<AlignedVector<Complex>> spectra_; ///< each twice over, so that a shift is an offset
    AlignedVector<Complex> references_[2], turned_, segment_, taps_;
    AlignedVector<float> profile_;
};

} // namespace gfdm_lmmse
