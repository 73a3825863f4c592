// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/finder.h"
#include "acquire/loops.h"
#include "acquire/taps.h"
#include "core/fft.h"
#include "simd/kernels.h"

namespace gfdm_lmmse {

/// The most turns that a carrier offset may make over a preamble of the user's. Each costs the
/// search five matched filters.
constexpr double max_search_turns = 16;

/// Finds any preamble by matched filters: one for each of a grid of carrier offsets, and as many
/// for the mirrored spectrum. Their output is relative to the energy of the samples without DC.
class Correlator final : public Finder {
public:
    /// \param max_frequency in radians per sample.
    /// \param reach how far echoes lie from the strongest path.
    Correlator(const std::vector<Complex>& preamble, double max_frequency, Delay reach,
               size_t antennas);

    void scan(const History& history, std::deque<Sighting>& sightings) override;
    void reset() override;
    double max_frequency() const override { return max_frequency_; }
    size_t delay() const override { return hop_ + wait_ + 1; }

private:
    struct Filter {
        double frequency;
        bool inverted;
        AlignedVector<Complex> samples, spectrum; ///< the spectrum is conjugate
    };
    struct Peak {
        Position position;
        size_t filter;
        float score;
    };

    void load(const Complex* samples, size_t antenna);
    void scan_hop(const History& history, std::deque<Sighting>& sightings);
    void close_group(const History& history, std::deque<Sighting>& sightings);
    Location refine(const History& history, const Peak& peak) const;

    const Kernels& kernels_ = current_kernels();
    const Loops loops_ = current_loops();
    const size_t length_, size_, hop_, wait_;
    const Delay reach_;
    const double max_frequency_;
    const float threshold_;
    const Fft forward_, inverse_;
    std::vector<Filter> filters_;

    Position next_;
    /// The peaks that belong to one preamble: the best of each filter, and the best of all.
    std::vector<Peak> group_, peaks_;
    Peak best_{};
    std::vector<AlignedVector<Complex>> spectra_;
    std::vector<AlignedVector<float>> inverse_energies_;
    AlignedVector<Complex> first_, second_;
    AlignedVector<float> scores_;
};

} // namespace gfdm_lmmse
