// SPDX-License-Identifier: GPL-3.0-or-later
#include "coding/ldpc_code.h"

#include "coding/base_graphs.h"
#include "core/require.h"

#include <functional>

namespace gfdm_lmmse {
namespace {

constexpr size_t max_bits_of_graph_2 = 3840;

size_t choose_base_graph(size_t k, size_t n) {
    const bool second =
        k <= 292 || (k <= 3824 && 100 * k <= 67 * n) || (k <= max_bits_of_graph_2 && 4 * k <= n);
    return second ? 2 : 1;
}

struct Lifting {
    size_t size, set;
};

/// The least size at which the bits fit into the columns that the standard allows them.
Lifting choose_lifting(size_t k, size_t base_graph) {
    const size_t columns = base_graph == 1 ? 22 : k > 640 ? 10 : k > 560 ? 9 : k > 192 ? 8 : 6;
    Lifting best{max_lifting_size + 1, 0};
    for (size_t set = 0; set < 8; ++set) {
        size_t size = set == 0 ? 2 : 2 * set + 1;
        while (columns * size < k)
            size *= 2;
        if (size < best.size)
            best = {size, set};
    }
    return best;
}

/// sum[i] ^= column[(i + shift) mod Z]
void add_shifted(const std::uint8_t* column, size_t shift, size_t Z, std::uint8_t* sum) {
    std::transform(column + shift, column + Z, sum, sum, std::bit_xor<>());
    std::transform(column, column + shift, sum + Z - shift, sum + Z - shift, std::bit_xor<>());
}

} // namespace

LdpcCode::LdpcCode(size_t k, size_t n, size_t base_graph)
    : k_(k), n_(n), base_graph_(base_graph ? base_graph : choose_base_graph(k, n)) {
    require(base_graph_ <= 2, "the base graph must be 1 or 2, got ", base_graph_);
    const size_t most = base_graph == 2 ? max_bits_of_graph_2 : max_ldpc_bits;
    require(k >= 1 && k <= most, "k must be from 1 to ", most,
            base_graph == 2 ? " for base graph 2" : "", ", got ", k);
    const BaseGraph& graph = base_graphs[base_graph_ - 1];
    const auto [Z, set] = choose_lifting(k, base_graph_);
    lifting_size_ = Z;
    parity_column_ = graph.information_columns;
    const size_t systematic = k - std::min(k, punctured_columns * Z);
    // With less than three columns of parity, no check reveals all of the punctured bits.
    const size_t shortest = systematic + 3 * Z;
    require(n >= shortest && n <= max_ldpc_length, "n must be from ", shortest, " to ",
            max_ldpc_length, " for k = ", k, " and base graph ", base_graph_, ", got ", n);
    period_ = std::min(n, systematic + graph.rows * Z);

    const size_t used_rows = std::max(core_rows, divide_up(period_ - systematic, Z));
    for (const auto* entry = graph.begin; entry != graph.end && entry->row < used_rows; ++entry) {
        if (entry->row == row_starts_.size())
            row_starts_.push_back(edges_.size());
        edges_.push_back({entry->column, static_cast<std::uint16_t>(entry->shifts[set] % Z)});
    }
    row_starts_.push_back(edges_.size());
}

void LdpcCode::encode(const std::uint8_t* bits, std::uint8_t* sent) const {
    const size_t Z = lifting_size_, first_parity = parity_column();
    std::vector<std::uint8_t> word(columns() * Z);
    std::copy_n(bits, k_, word.begin());
    // In the sum of the core's rows all parity cancels but the first column. That has three
    // shifts, of which two are equal.
    std::uint8_t sum[max_lifting_size] = {};
    size_t shift = 0;
    for (const Edge* edge = begin(0); edge != begin(core_rows); ++edge)
        if (edge->column < first_parity)
            add_shifted(&word[edge->column * Z], edge->shift, Z, sum);
        else if (edge->column == first_parity)
            shift ^= edge->shift;
    add_shifted(sum, Z - shift, Z, &word[first_parity * Z]);
    // Each other row has one new column, which is its last and is not shifted.
    for (size_t row = 0; row < rows(); ++row) {
        const Edge* last = end(row) - 1;
        for (const Edge* edge = begin(row); row != core_rows - 1 && edge != last; ++edge)
            add_shifted(&word[edge->column * Z], edge->shift, Z, &word[last->column * Z]);
    }
    for_each_sent_column([&](size_t column, size_t first, size_t count) {
        std::copy_n(&word[column * Z], count, sent + first);
    });
    for (size_t first = period_; first < n_; first += period_)
        std::copy_n(sent, std::min(period_, n_ - first), sent + first);
}

} // namespace gfdm_lmmse
