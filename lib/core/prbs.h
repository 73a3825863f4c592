// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace gfdm_lmmse {

/// One bit in each element.
using Bits = std::vector<std::uint8_t>;

constexpr std::size_t prbs_period = 32767;

/// One period of the sequence of x^15 + x^14 + 1 that scrambles bursts and fills our preambles.
const Bits& prbs();

} // namespace gfdm_lmmse
