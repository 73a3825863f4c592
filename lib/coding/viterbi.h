// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "coding/soft_bit.h"
#include "core/numbers.h"

#include <cstdint>
#include <vector>

namespace gfdm_lmmse {

/// The K = 7 code remembers six bits, which are its state. The newest is the lowest.
constexpr size_t code_memory = 6, code_states = 1 << code_memory;

/// The first or second coded bit, given the state with the new bit shifted in.
constexpr unsigned coded_bit(unsigned shift_register, size_t output) {
    // 133 and 171 in octal, mirrored.
    return __builtin_parity(shift_register & (output == 0 ? 109 : 79));
}

/// The most likely path through the code's trellis, from state 0 to state 0.
class Viterbi {
public:
    Viterbi();

    /// Reads two soft bits for each step, up to a whole number of rounds of six steps. Writes the
    /// state after each round, which is that round's six bits.
    void decode(const SoftBit* soft_bits, size_t steps, std::uint8_t* states);

private:
    void (*const advance_)(const SoftBit* soft_bits, size_t rounds, std::uint64_t* decisions);
    std::vector<std::uint64_t> decisions_;
};

} // namespace gfdm_lmmse
