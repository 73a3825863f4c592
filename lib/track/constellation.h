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
    /// A symbol to the power that the symmetry does not change, weighted by what the points of its
    /// size agree on. The mean of these turns with the constellation, by that power.
    Complex harmonic(Complex symbol) const {
        symbol *= scale_;
        const float place = std::norm(symbol) * harmonic_steps;
        Complex result = place < harmonic_steps ? harmonics_[static_cast<size_t>(place)] : 0;
        for (int power = 0; power < order_ && result != Complex(); ++power)
            result *= symbol;
        return result;
    }

    const Demapper demapper;
    /// The mean square distance from anywhere among the points to the nearest, over their power.
    /// Decisions on mere noise are that far off.
    double blur = 0;
    /// The smallest turn that maps the points onto each other, which no decision can notice.
    double symmetry = 2 * pi;

private:
    static constexpr size_t harmonic_steps = 256;

    int order_ = 1;
    float scale_ = 0;                ///< takes the points and their noise into the unit circle
    std::vector<Complex> harmonics_; ///< over the square of a symbol's size
    std::vector<Doubt> doubts_;      ///< four for each octave of the SINR, until they vanish
};

} // namespace gfdm_lmmse
