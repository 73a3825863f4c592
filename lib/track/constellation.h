// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/demapper.h"

namespace gfdm_lmmse {

/// The points that decisions choose from, and how well they can be told apart.
class Constellation {
public:
    /// What decisions at some SINR lack, on average.
    struct Doubt {
        float share;    ///< alpha: how much of a soft decision is a copy of its own estimate
        float variance; ///< V: the error of the extrinsic mean, over the symbols' power
    };

    explicit Constellation(const std::vector<Complex>& points);

    Doubt doubt(float sinr) const;

    const Demapper demapper;
    /// The mean square distance from anywhere among the points to the nearest, over their power.
    /// Decisions on mere noise are that far off.
    double blur = 0;
    /// The smallest turn that maps the points onto each other, which no decision can notice.
    double symmetry = 2 * pi;

private:
    std::vector<Doubt> doubts_; ///< four for each octave of the SINR, until they vanish
};

} // namespace gfdm_lmmse
