// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "equalizer/iterative/banded_normal.h"
#include "equalizer/iterative/tail_effects.h"

namespace gfdm_lmmse {

/// Each subcarrier's error under a nearly band-limited pulse. It is computed for the pulse cut to a
/// reach of 1, 2, 4 ... subcarriers, until the last step shows that the rest cannot matter. Where
/// the first step does not show that for the SINR, each level gets the first-order effect of the
/// tail that it lacks.
class BandedErrors {
public:
    enum Wanted { gain, sinr };

    /// The pulse and the grid must outlive it.
    BandedErrors(const SplitPulse& pulse, const Grid& grid);

    /// Starts on new values of P and V, which must stay as they are. `preconditioner` takes the
    /// second step, and so is factored for them.
    void start(const float* snr, const float* variances, BandedNormal& preconditioner);
    /// Goes on until the gains, or the SINRs, are within 1e-3.
    void settle(Wanted wanted);

    /// An active column's error and gain as in Solver.
    double error_of(size_t column) const;
    double gain_of(size_t column) const;

    /// A BandedNormal to pass to start().
    BandedNormal make_preconditioner() const {
        return {pulse_, grid_, 2, BandedNormal::Use::solve, table_index_};
    }

private:
    struct Level {
        size_t reach;
        double rest; ///< the energy beyond it
        std::optional<BandedNormal> normal;
    };

    void step_to(size_t level, BandedNormal* normal);
    bool settled(Wanted wanted) const;

    const SplitPulse& pulse_;
    const Grid& grid_;
    const size_t table_index_;
    std::vector<Level> levels_;
    size_t level_ = 0;
    std::optional<TailEffects> tail_;
    bool corrected_ = false; ///< whether `tail_` holds what the levels leave out
    const float *snr_ = nullptr, *variances_ = nullptr;
    BandedNormal::Errors errors_, earlier_, next_;
};

} // namespace gfdm_lmmse
