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

double energy_beyond(const Waveform& waveform, size_t reach) {
    const size_t N = waveform.bins(), edge = reach * waveform.subsymbols();
    double energy = 0;
    for (size_t bin = edge; bin + edge < N; ++bin)
        energy += std::norm(waveform.pulse_spectrum()[bin]);
    return energy / N;
}

BandedErrors::BandedErrors(const Waveform& waveform, const Grid& grid)
    : waveform_(waveform), grid_(grid), table_index_(simd_table_index()), errors_(grid.width),
      earlier_(grid.width), next_(grid.width) {
    const size_t limit = std::clamp<size_t>(max_area / grid.width, 2, max_reach);
    for (size_t reach = 1; reach <= limit; reach *= 2)
        levels_.push_back({reach, energy_beyond(waveform, reach), std::nullopt});
}

// An interrupt leaves the last level in force.
void BandedErrors::step_to(size_t level, BandedNormal* normal) {
    auto& own = levels_[level].normal;
    if (!normal && !own)
        own.emplace(waveform_, grid_, levels_[level].reach, false, table_index_);
    (normal ? *normal : *own).factor(snr_, variances_, next_.data());
    earlier_.swap(errors_);
    errors_.swap(next_);
    level_ = level;
}

void BandedErrors::start(const float* snr, const float* variances, BandedNormal& preconditioner) {
    snr_ = snr;
    variances_ = variances;
    step_to(0, nullptr);
    step_to(1, &preconditioner);
}

bool BandedErrors::settled(Wanted wanted) const {
    const double rest = levels_[level_].rest, added = levels_[level_ - 1].rest - rest;
    if (level_ + 1 == levels_.size() || rest < 1e-15)
        return true;
    // What is left changes the result by half as much as the last step did, or by as much more as
    // it has more energy.
    const double allowed = tolerance * std::min(2.0, added / rest);
    return std::all_of(grid_.column.begin(), grid_.column.end(), [&](size_t column) {
        const double error = errors_[column], variance = variances_[column];
        const double scale = (variance - error) * (wanted == sinr ? error / variance : 1);
        return std::abs(error - earlier_[column]) <= allowed * scale + 1e-14 * error;
    });
}

void BandedErrors::settle(Wanted wanted) {
    while (!settled(wanted))
        step_to(level_ + 1, nullptr);
}

double BandedErrors::gain_of(size_t column) const {
    const double taken = 1 - error_of(column);
    if (taken > 1e-11)
        return taken / variances_[column];
    // Far below the noise that difference has no digits left, and the first-order term is exact.
    const size_t N = waveform_.bins(), M = grid_.rows;
    double gain = 0;
    for (size_t offset = N - M; offset < N + M; ++offset)
        gain += std::norm(waveform_.pulse_spectrum()[offset % N]) *
                snr_[((grid_.first + column) * M + offset) % N];
    return gain / N;
}

} // namespace gfdm_lmmse
