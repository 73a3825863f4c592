// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include "core/aligned.h"
#include "core/numbers.h"

namespace gfdm_lmmse {

/// A pulse as a smooth part, whose spectrum falls off, and a few stray samples, whose spectrum is
/// flat. A formula leaves those where it divides zero by zero, as the raised cosine does at
/// 1 / (2 rolloff) subsymbols from its peak.
struct SplitPulse {
    /// The stray samples at `place` modulo K. They add heights[u] exp(-j 2 pi place k / K) to the
    /// bin u + kM, and so a term of rank one to each subblock.
    struct Spike {
        size_t place;
        std::vector<ComplexDouble> heights;
    };
    static constexpr size_t max_spikes = 2;

    explicit SplitPulse(const Waveform& waveform);

    /// The share of the pulse's energy that the smooth part has outside the bins from -reach M to
    /// reach M - 1.
    double energy_beyond(size_t reach) const;
    /// The smooth part's C, from `taps` / 2 rows above its diagonal on, with lanes over the
    /// subblocks: [group][tap][real part, and any imaginary part][lane].
    AlignedVector<double> by_lanes(size_t taps, size_t lanes) const;
    /// exp(-j 2 pi place k / K)
    ComplexDouble wave(size_t place, size_t k) const;

    size_t subcarriers, subsymbols;
    std::vector<ComplexDouble> smooth; ///< N bins
    std::vector<Spike> spikes;
    bool real = false; ///< whether `smooth` is, which halves the solver's work

private:
    void find_spikes();
    /// Moves to a spike what its wave explains of the smooth part's tail.
    void take_out(size_t index);
};

/// That share for the whole pulse.
double energy_beyond(const Waveform& waveform, size_t reach);

} // namespace gfdm_lmmse
