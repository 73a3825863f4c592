// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "tones/drift.h"
#include "tones/line_finder.h"

#include <array>

namespace gfdm_lmmse {

/// Predicts one tone from hop to hop.
///
/// A quick filter follows a wandering tone, but also takes the wanted signal near it for the tone.
/// So Kalman filters of several speeds compete, and the one that has predicted best leads.
class ToneTracker {
public:
    static constexpr size_t hop = 256;

    /// Starts with the hop that follows the line's window.
    explicit ToneTracker(const Line& line);

    /// These three describe the middle of the present hop.
    double amplitude() const { return models_[leader_].amplitude.value; }
    double phase() const { return models_[leader_].phase.value; }
    double frequency() const { return models_[leader_].phase.rate; }

    /// Whether the frequency can be told from zero.
    bool turns() const;
    /// Whether there is no doubt that the tone is there, or that it is not.
    bool certain() const;
    bool lost() const;

    /// Takes the hop's mean error, turned back by the predicted phase, and its variance. Returns
    /// whether the hop shows the tone.
    bool correct(ComplexDouble error, double variance);
    /// Moves on to the next hop.
    void advance();

private:
    struct Model {
        Drift amplitude, phase;
        double cost = 0; ///< its recent squared errors, each over its variance
    };

    void advance(double time);

    std::array<Model, 7> models_; ///< from the slowest to the quickest
    size_t leader_ = 0;
    double evidence_ = 0; ///< the log-likelihood ratio of the tone against none, capped
};

} // namespace gfdm_lmmse
