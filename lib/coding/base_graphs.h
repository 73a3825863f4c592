// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/numbers.h"

#include <cstdint>

namespace gfdm_lmmse {

/// The pattern of an LDPC code's checks. Lifting it by Z turns each row into Z checks and each
/// column into Z bits: check i of a row takes bit (i + shift) mod Z of each of its columns.
struct BaseGraph {
    struct Entry {
        std::uint8_t row, column;
        /// For the lifting sizes a * 2^j with a = 2, 3, 5, 7, 9, 11, 13 and 15.
        std::uint16_t shifts[8];
    };

    size_t information_columns, rows;
    /// Row after row, each in the order of its columns.
    const Entry *begin, *end;
};

/// The base graphs 1 and 2 of 5G NR.
extern const BaseGraph base_graphs[2];

} // namespace gfdm_lmmse
