// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include <cstdint>
#include <vector>

namespace gfdm_lmmse {

/// How received symbols compare with those that were sent.
struct Score {
    double symbol_errors, bit_errors;
    double error_energy; ///< the sum of |received - sent|^2
    double misfit;       ///< the squared distances of the sent symbols but zeros from their points
};

/// Decides symbols for the nearest point of a constellation, whose index is its bits. A received
/// symbol that is not finite is wrong. Threads may share a scorer.
class Scorer {
public:
    explicit Scorer(std::vector<Complex> points);

    /// Leaves the bit errors at zero unless `bits` is set.
    Score operator()(const Complex* sent, const Complex* received, std::size_t count,
                     bool bits) const;

    /// Evenly spaced levels of the real or the imaginary part.
    struct Levels {
        float lowest = 0, step = 1;
        std::size_t count = 1;
    };

    /// If the points fill a grid, as those of QAM do, rounding finds the nearest one's cell.
    /// Otherwise each point is tried, and its cell is its index.
    struct Cells {
        std::vector<Complex> points;
        bool grid = false;
        Levels real, imaginary;
        std::vector<std::int32_t> indices; ///< of each cell's point
    };

private:
    Cells cells_;
    void (*const add_)(const Cells&, const Complex*, const Complex*, std::size_t, bool, Score&);
};

} // namespace gfdm_lmmse
