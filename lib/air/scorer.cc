// SPDX-License-Identifier: GPL-3.0-or-later
#include "air/scorer.h"

#include "core/require.h"
#include "simd/targets.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "air/scorer.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {
#include "simd/complex-inl.h"

using Floats = hn::Vec<Widest>;
using Symbols = Split<Widest>;

struct Decision {
    Floats cell, squared_distance;
};

/// Returns the nearest level, and leaves in `value` how far off that is. NaN gives the lowest.
HWY_INLINE Floats nearest_level(const Scorer::Levels& levels, Floats& value) {
    const Widest d;
    value = hn::Sub(value, hn::Set(d, levels.lowest));
    const auto place = hn::Mul(value, hn::Set(d, 1 / levels.step));
    const auto level = hn::Round(hn::Min(hn::IfThenElseZero(hn::Gt(place, hn::Zero(d)), place),
                                         hn::Set(d, static_cast<float>(levels.count - 1))));
    value = hn::NegMulAdd(level, hn::Set(d, levels.step), value);
    return level;
}

HWY_INLINE Floats squared_distance(const Symbols& a, const Symbols& b) {
    return add_norm(hn::Zero(Widest()), Symbols{hn::Sub(a.re, b.re), hn::Sub(a.im, b.im)});
}

HWY_INLINE Decision decide(const Scorer::Cells& cells, Symbols symbols) {
    const Widest d;
    if (cells.grid) {
        const auto column = nearest_level(cells.real, symbols.re);
        const auto row = nearest_level(cells.imaginary, symbols.im);
        return {hn::MulAdd(row, hn::Set(d, static_cast<float>(cells.real.count)), column),
                add_norm(hn::Zero(d), symbols)};
    }
    Decision best{hn::Zero(d), hn::Set(d, std::numeric_limits<float>::infinity())};
    auto cell = hn::Zero(d);
    for (const Complex point : cells.points) {
        const auto distance = squared_distance(symbols, broadcast(d, point));
        const auto nearer = hn::Lt(distance, best.squared_distance);
        best = {hn::IfThenElse(nearer, cell, best.cell),
                hn::IfThenElse(nearer, distance, best.squared_distance)};
        cell = hn::Add(cell, hn::Set(d, 1.0f));
    }
    return best;
}

/// Reads whole vectors.
void add_to_score(const Scorer::Cells& cells, const Complex* sent, const Complex* received,
                  size_t count, bool bits, Score& score) {
    const Widest d;
    const hn::RebindToSigned<Widest> integers;
    const hn::RebindToUnsigned<Widest> words;
    const auto index_of = [&](Floats cell) GFDM_INLINED {
        return hn::BitCast(
            words, hn::GatherIndex(integers, cells.indices.data(), hn::ConvertTo(integers, cell)));
    };
    size_t symbol_errors = 0;
    auto bit_errors = hn::Zero(words);
    auto error_energy = hn::Zero(d), misfit = hn::Zero(d);
    for (size_t first = 0; first < count; first += hn::Lanes(d)) {
        const auto truth = load_interleaved(d, sent + first);
        const auto estimate = load_interleaved(d, received + first);
        const Decision meant = decide(cells, truth), found = decide(cells, estimate);
        const auto error = squared_distance(estimate, truth);
        const auto finite = hn::Lt(error, hn::Set(d, std::numeric_limits<float>::infinity()));
        const auto right = hn::And(hn::Eq(meant.cell, found.cell), finite);
        const size_t wrong = hn::Lanes(d) - hn::CountTrue(d, right);
        symbol_errors += wrong;
        if (bits && wrong > 0)
            bit_errors =
                hn::Add(bit_errors,
                        hn::PopulationCount(hn::Xor(index_of(meant.cell), index_of(found.cell))));
        error_energy = hn::Add(error_energy, error);
        const auto idle = hn::Eq(add_norm(hn::Zero(d), truth), hn::Zero(d));
        misfit = hn::Add(misfit, hn::IfThenZeroElse(idle, meant.squared_distance));
    }
    score.symbol_errors += static_cast<double>(symbol_errors);
    score.bit_errors += hn::GetLane(hn::SumOfLanes(words, bit_errors));
    score.error_energy += sum_lanes(d, error_energy);
    score.misfit += sum_lanes(d, misfit);
}

} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(add_to_score);

namespace {

/// Sums in single precision run over no more symbols.
constexpr size_t piece = 4096;

/// The levels that the points' real (0) or imaginary (1) parts would have if these were evenly
/// spaced.
Scorer::Levels levels_of(const std::vector<Complex>& points, size_t part) {
    std::vector<float> values;
    for (const Complex point : points)
        values.push_back(part ? point.imag() : point.real());
    std::sort(values.begin(), values.end());
    const size_t count = std::unique(values.begin(), values.end()) - values.begin();
    return {values[0], count > 1 ? (values[count - 1] - values[0]) / (count - 1) : 1, count};
}

/// The index of the point in each cell, or nothing if the points do not fill the grid.
std::vector<std::int32_t> grid_indices(const Scorer::Cells& cells) {
    const auto level = [](const Scorer::Levels& levels, float value) {
        const float place = (value - levels.lowest) / levels.step, whole = std::round(place);
        return std::abs(place - whole) < 1e-5f ? static_cast<int>(whole) : -1;
    };
    if (cells.real.count * cells.imaginary.count != cells.points.size())
        return {};
    std::vector<std::int32_t> indices(cells.points.size(), -1);
    for (size_t index = 0; index < indices.size(); ++index) {
        const int column = level(cells.real, cells.points[index].real());
        const int row = level(cells.imaginary, cells.points[index].imag());
        if (column < 0 || row < 0 || indices[row * cells.real.count + column] >= 0)
            return {};
        indices[row * cells.real.count + column] = static_cast<std::int32_t>(index);
    }
    return indices;
}

} // namespace

Scorer::Scorer(std::vector<Complex> points) : add_(GFDM_KERNEL(add_to_score)) {
    const auto finite = [](Complex point) { return std::isfinite(std::norm(point)); };
    require(!points.empty() && std::all_of(points.begin(), points.end(), finite),
            "a constellation's points must be finite");
    cells_.real = levels_of(points, 0);
    cells_.imaginary = levels_of(points, 1);
    cells_.points = std::move(points);
    cells_.indices = grid_indices(cells_);
    cells_.grid = !cells_.indices.empty();
    if (!cells_.grid) {
        cells_.indices.resize(cells_.points.size());
        std::iota(cells_.indices.begin(), cells_.indices.end(), 0);
    }
}

Score Scorer::operator()(const Complex* sent, const Complex* received, size_t count,
                         bool bits) const {
    Score score{};
    const size_t whole = count - count % max_lanes;
    for (size_t first = 0; first < whole; first += piece)
        add_(cells_, sent + first, received + first, std::min(piece, whole - first), bits, score);
    if (whole < count) {
        // Zeros on both sides add nothing to the score.
        Complex last_sent[max_lanes], last_received[max_lanes];
        std::copy(sent + whole, sent + count, last_sent);
        std::copy(received + whole, received + count, last_received);
        add_(cells_, last_sent, last_received, count - whole, bits, score);
    }
    return score;
}

} // namespace gfdm_lmmse
#endif
