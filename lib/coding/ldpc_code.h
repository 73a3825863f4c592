// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/numbers.h"

#include <algorithm>
#include <cstdint>
#include <vector>

namespace gfdm_lmmse {

constexpr size_t max_ldpc_bits = 8448, max_ldpc_length = size_t{1} << 23, max_lifting_size = 384;

/// One code block of 5G NR's LDPC code (3GPP TS 38.212, 5.3.2), cut or repeated to n bits as
/// redundancy version 0 is (5.4.2.1). The bit interleaver is left to the user of this class.
///
/// The mother word is the k bits, filler zeros up to the first parity column, and the parity. Its
/// first two columns and its fillers are never sent.
class LdpcCode {
public:
    /// The first rows form a code of their own. Each further row adds one column of parity.
    static constexpr size_t core_rows = 4, punctured_columns = 2;

    struct Edge {
        std::uint16_t column, shift;
    };

    /// `base_graph` is 1 or 2, or 0 for the standard's choice (7.2.2).
    /// \throws std::invalid_argument naming the valid range.
    LdpcCode(size_t k, size_t n, size_t base_graph = 0);

    /// Takes k bits and writes n, one a byte.
    void encode(const std::uint8_t* bits, std::uint8_t* sent) const;

    size_t k() const { return k_; }
    size_t n() const { return n_; }
    size_t base_graph() const { return base_graph_; }
    size_t lifting_size() const { return lifting_size_; }
    /// The sent bits repeat after so many. It is n if they do not.
    size_t period() const { return period_; }

    /// The rows whose parity is sent, at least in part.
    size_t rows() const { return row_starts_.size() - 1; }
    const Edge* begin(size_t row) const { return edges_.data() + row_starts_[row]; }
    const Edge* end(size_t row) const { return begin(row + 1); }
    size_t edges() const { return edges_.size(); }
    size_t columns() const { return parity_column() + rows(); }
    size_t parity_column() const { return parity_column_; }

    /// Calls visit(column, first, count) for each column that is sent, which may be of fillers
    /// alone. The column's first `count` bits are the sent bits from `first` on.
    template <class Visit>
    void for_each_sent_column(const Visit& visit) const {
        const size_t Z = lifting_size_;
        for (size_t column = punctured_columns, first = 0; first < period_; ++column) {
            const size_t count = std::min(Z, column < parity_column_ ? k_ - std::min(k_, column * Z)
                                                                     : period_ - first);
            visit(column, first, count);
            first += count;
        }
    }

private:
    size_t k_, n_, base_graph_, lifting_size_, parity_column_, period_;
    std::vector<Edge> edges_;
    std::vector<size_t> row_starts_;
};

} // namespace gfdm_lmmse
