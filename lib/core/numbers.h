// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>
#include <cstring>

namespace gfdm_lmmse {

using std::size_t;
using ComplexDouble = std::complex<double>;

constexpr double pi = 3.14159265358979323846;

constexpr size_t divide_up(size_t value, size_t step) {
    return (value + step - 1) / step;
}

constexpr size_t round_up(size_t value, size_t step) {
    return divide_up(value, step) * step;
}

/// The index from 0 to period-1 that equals `index` modulo `period`.
constexpr size_t wrap(std::ptrdiff_t index, size_t period) {
    const auto length = static_cast<std::ptrdiff_t>(period);
    return static_cast<size_t>((index % length + length) % length);
}

/// One move of eight bytes. GCC would assign the two parts one by one.
inline void copy_value(const std::complex<float>& source, std::complex<float>& target) {
    std::memcpy(&target, &source, sizeof target);
}

/// A DFT bin as a frequency: the upper half is negative.
constexpr std::ptrdiff_t signed_bin(size_t bin, size_t bins) {
    return static_cast<std::ptrdiff_t>(bin) -
           (2 * bin >= bins ? static_cast<std::ptrdiff_t>(bins) : 0);
}

} // namespace gfdm_lmmse
