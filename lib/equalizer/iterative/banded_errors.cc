// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/iterative/banded_errors.h"

#include "simd/targets.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

/// Time grows with the square of the reach, and memory with the reach times the subcarriers.
constexpr size_t max_reach = 32, max_area = size_t{1} << 19;
/// For the estimate of what is left, which is rough.
constexpr double tolerance = 5e-4;

} // namespace

BandedErrors::BandedErrors(const SplitPulse& pulse, const Grid& grid)
    : pulse_(pulse), grid_(grid), table_index_(simd_table_index()) {
    const size_t limit = std::clamp<size_t>(max_area / grid.width, 2, max_reach);
    for (size_t reach = 1; reach <= limit; reach *= 2)
        levels_.push_back({reach, pulse.energy_beyond(reach), std::nullopt});
}

// An interrupt leaves the last level in force.
void BandedErrors::step_to(size_t level, BandedNormal* normal) {
    auto& own = levels_[level].normal;
    if (!normal && !own)
        own.emplace(pulse_, grid_, levels_[level].reach,
                    level == 0 ? BandedNormal::Use::compare : BandedNormal::Use::errors,
                    table_index_);
    (normal ? *normal : *own).factor(snr_, variances_, next_);
    std::swap(earlier_, errors_);
    std::swap(errors_, next_);
    level_ = level;
}

void BandedErrors::start(const float* snr, const float* variances, BandedNormal& preconditioner) {
    snr_ = snr;
    variances_ = variances;
    corrected_ = false;
    step_to(0, nullptr);
    step_to(1, &preconditioner);
}

bool BandedErrors::settled(Wanted wanted) const {
    const double rest = levels_[level_].rest, added = levels_[level_ - 1].rest - rest;
    if (level_ + 1 == levels_.size() || rest < 1e-15)
        return true;
    // What is left changes the result by half as much as the last step did, or by as much more as
    // it has more energy.
    // The correction takes the first order out of a step, and what remains falls off more slowly.
    const double allowed = tolerance * std::min(corrected_ ? 1.0 : 2.0, added / rest);
    return std::all_of(grid_.column.begin(), grid_.column.end(), [&](size_t column) {
        const double error = errors_.whole[column], variance = variances_[column];
        const double scale = (variance - error) * (wanted == sinr ? error / variance : 1);
        const double change = errors_.banded[column] - earlier_.banded[column] -
                              (corrected_ ? tail_->change(column, level_ - 1, level_) : 0);
        return std::abs(change) <= allowed * scale + 1e-14 * error;
    });
}

void BandedErrors::settle(Wanted wanted) {
    if (wanted == sinr && !settled(wanted)) {
        if (!tail_)
            tail_.emplace(pulse_, grid_, table_index_);
        corrected_ = tail_->run(snr_, variances_);
    }
    while (!settled(wanted))
        step_to(level_ + 1, nullptr);
}

double BandedErrors::error_of(size_t column) const {
    const double rest = corrected_ ? tail_->change(column, level_) : 0;
    return (errors_.whole[column] + rest) / variances_[column];
}

double BandedErrors::gain_of(size_t column) const {
    const double taken = 1 - error_of(column);
    if (taken > 1e-11)
        return taken / variances_[column];
    // Far below the noise that difference has no digits left, and the first-order term is exact.
    const size_t N = pulse_.smooth.size(), M = grid_.rows;
    double gain = 0;
    for (size_t offset = N - M; offset < N + M; ++offset)
        gain +=
            std::norm(pulse_.smooth[offset % N]) * snr_[((grid_.first + column) * M + offset) % N];
    return gain / N;
}

} // namespace gfdm_lmmse
