// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

namespace gfdm_lmmse {

/// A multiple of a bit's log-likelihood ratio, positive for 1.
using SoftBit = std::int16_t;
/// Within this size, soft bits cannot overflow the decoders' sums of 16 bits.
constexpr SoftBit max_soft_bit = 511;

} // namespace gfdm_lmmse
