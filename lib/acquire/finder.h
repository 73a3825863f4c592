// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/history.h"

#include <deque>

namespace gfdm_lmmse {

/// Where a preamble may be.
struct Location {
    Position arrival; ///< of its first sample, on the strongest path
    double frequency; ///< radians per sample, after any inversion is undone
    bool inverted;    ///< whether the spectrum is mirrored, as when I and Q are swapped
};

/// One preamble, with the likeliest location first.
struct Sighting {
    Position known; ///< how far the stream must have come for a finder to report it
    std::vector<Location> locations;
};

/// Searches a stream for one preamble. Work is done at fixed places in the stream, so it does not
/// matter how the stream is cut.
class Finder {
public:
    virtual ~Finder() = default;

    /// Appends what it finds in the samples that are new.
    virtual void scan(const History& history, std::deque<Sighting>& sightings) = 0;
    /// Starts again at the position 0.
    virtual void reset() = 0;
    /// The largest carrier offset that it looks for, in radians per sample.
    virtual double max_frequency() const = 0;
    /// The most samples between a preamble's end and its report.
    virtual size_t delay() const = 0;
};

} // namespace gfdm_lmmse
