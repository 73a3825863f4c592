// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/demapper.h"

#include "core/require.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {

Demapper::Demapper(const std::vector<Complex>& points) {
    const size_t count = points.size();
    require(count >= 2 && count <= max_constellation_points, "a constellation must have from 2 to ",
            max_constellation_points, " points, got ", count);
    for (const Complex point : points)
        power_ += std::norm(ComplexDouble(point)) / count;
    require(power_ >= 1e-12 && power_ <= 1e12,
            "a constellation must be finite, with a mean power from 1e-12 to 1e12, got ", power_);
    alphabet_.amplitude = static_cast<float>(std::sqrt(power_));
    if ((count & (count - 1)) == 0)
        while (size_t{1} << alphabet_.bits < count)
            ++alphabet_.bits;

    std::vector<Complex> unit;
    for (const Complex point : points)
        unit.push_back(point / alphabet_.amplitude);
    if (split_axes(unit))
        return;
    for (const Complex point : unit) {
        coordinates_[0].push_back(point.real());
        coordinates_[1].push_back(point.imag());
    }
    for (size_t bit = 0; bit < bits(); ++bit)
        positions_[0].push_back(bits() - 1 - bit);
    alphabet_.axes[0] = {count, bits(), coordinates_[0].data(), coordinates_[1].data(),
                         positions_[0].data()};
}

bool Demapper::split_axes(const std::vector<Complex>& points) {
    const auto coordinate = [&](size_t index, size_t axis) {
        return axis == 0 ? points[index].real() : points[index].imag();
    };
    const auto moves = [&](size_t bit, size_t axis) {
        for (size_t index = 0; index < points.size(); ++index)
            if (std::abs(coordinate(index, axis) - coordinate(index ^ (size_t{1} << bit), axis)) >
                1e-6f)
                return true;
        return false;
    };
    if (bits() == 0)
        return false;
    for (size_t bit = 0; bit < bits(); ++bit)
        if (moves(bit, 0) && moves(bit, 1))
            return false;

    std::vector<size_t> indices[2] = {{0}, {0}};
    for (size_t bit = 0; bit < bits(); ++bit) {
        const size_t axis = moves(bit, 0) ? 0 : 1;
        positions_[axis].push_back(bits() - 1 - bit);
        for (size_t level = 0, levels = indices[axis].size(); level < levels; ++level)
            indices[axis].push_back(indices[axis][level] | size_t{1} << bit);
    }
    for (size_t axis = 0; axis < 2; ++axis) {
        for (const size_t index : indices[axis])
            coordinates_[axis].push_back(coordinate(index, axis));
        alphabet_.axes[axis] = {indices[axis].size(), positions_[axis].size(),
                                coordinates_[axis].data(), nullptr, positions_[axis].data()};
    }
    return true;
}

const float* Demapper::spread(const Waveform& waveform, const float* sinr) {
    if (!waveform.all_subsymbols())
        return sinr;
    const size_t active = waveform.active_subcarriers().size(), M = waveform.subsymbols();
    symbol_sinr_.resize(active * M);
    if (waveform.symbol_order() == SymbolOrder::by_subsymbol)
        for (size_t m = 0; m < M; ++m)
            std::copy_n(sinr, active, &symbol_sinr_[m * active]);
    else
        for (size_t entry = 0; entry < active; ++entry)
            std::fill_n(&symbol_sinr_[entry * M], M, sinr[entry]);
    return symbol_sinr_.data();
}

void Demapper::soft_bits(const Waveform& waveform, const Complex* symbols, const float* sinr,
                         float scale, float clip, float* soft_bits, const float* priors) {
    const size_t count = waveform.symbols_per_block();
    sinr = spread(waveform, sinr);
    if (priors)
        kernels_.informed_soft_bits(alphabet_, priors, symbols, sinr, count, scale, clip,
                                    soft_bits);
    else
        kernels_.soft_bits(alphabet_, symbols, sinr, count, scale, clip, soft_bits);
}

} // namespace gfdm_lmmse
