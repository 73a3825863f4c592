// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include <array>
#include <cstdint>

namespace gfdm_lmmse {

/// An endless table of random values, of which any row can be had at once. A value depends on the
/// key, its row and its column alone, so it does not matter how work is cut or who does it.
///
/// The bits are those of Threefry-4x32-20 (Salmon, Moraes, Dror and Shaw, 2011). Threads may share
/// a table.
class RandomTable {
public:
    using Key = std::array<std::uint32_t, 4>;

    explicit RandomTable(const Key& key);

    /// Complex Gaussian values with the power deviation^2. None is over 4.7 deviations in size,
    /// which a true one would be once in 4e9.
    void noise(std::uint64_t row, float deviation, Complex* values, std::size_t count) const;

    /// Equally likely choices among the points.
    void symbols(std::uint64_t row, const Complex* points, std::size_t point_count, Complex* values,
                 std::size_t count) const;

private:
    const Key key_;
    void (*const words_)(const Key&, std::uint64_t, std::size_t, std::size_t, std::uint32_t*);
    void (*const to_gaussian_)(const std::uint32_t*, float, Complex*, std::size_t);
};

} // namespace gfdm_lmmse
