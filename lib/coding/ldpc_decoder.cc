// SPDX-License-Identifier: GPL-3.0-or-later
#include "coding/ldpc_decoder.h"

#include <functional>
#include <numeric>

namespace gfdm_lmmse {
namespace {

/// A check says nothing until it knows all its bits but one, and it knows no punctured bit at
/// first. So the rows with few of those go first, and among them the short ones, which say most.
std::vector<size_t> order_rows(const LdpcCode& code) {
    const auto rank = [&](size_t row) {
        const auto punctured = std::count_if(code.begin(row), code.end(row), [](auto edge) {
            return edge.column < LdpcCode::punctured_columns;
        });
        return std::pair(punctured, code.end(row) - code.begin(row));
    };
    std::vector<size_t> rows(code.rows());
    std::iota(rows.begin(), rows.end(), 0);
    std::stable_sort(rows.begin(), rows.end(),
                     [&](size_t left, size_t right) { return rank(left) < rank(right); });
    return rows;
}

} // namespace

LdpcDecoder::LdpcDecoder(LdpcCode code)
    : code_(std::move(code)), pitch_(round_up(code_.lifting_size(), layer_lanes) + layer_lanes),
      rotations_(code_.columns()), beliefs_(code_.columns() * pitch_),
      messages_(code_.edges() * (pitch_ - layer_lanes)), input_(code_.period()) {
    const size_t Z = code_.lifting_size();
    std::vector<LdpcCode::Edge> edges;
    for (const size_t row : order_rows(code_)) {
        edges.insert(edges.end(), code_.begin(row), code_.end(row));
        degrees_.push_back(code_.end(row) - code_.begin(row));
    }
    const auto locate = [&](LdpcCode::Edge edge) {
        LayerEdge located{static_cast<std::uint16_t>(edge.column * pitch_), {}};
        size_t place = edge.shift + Z - rotations_[edge.column];
        for (size_t check = 0; check < Z; check += layer_lanes, place += layer_lanes) {
            place -= place >= Z ? Z : 0;
            located.places[check / layer_lanes] =
                static_cast<std::uint16_t>(located.column + place);
        }
        return located;
    };
    for (const auto edge : edges)
        rotations_[edge.column] = edge.shift;
    std::transform(edges.begin(), edges.end(), std::back_inserter(resting_edges_), locate);
    for (const auto edge : edges) {
        edges_.push_back(locate(edge));
        rotations_[edge.column] = edge.shift;
    }
}

template <class Belief, class Visit>
void LdpcDecoder::for_each_stretch(Belief* beliefs, size_t column, size_t count,
                                   const Visit& visit) const {
    const size_t rotation = rotations_[column], head = std::min(rotation, count);
    visit(beliefs + column * pitch_ + code_.lifting_size() - rotation, 0, head);
    visit(beliefs + column * pitch_, head, count - head);
}

void LdpcDecoder::wrap_columns() {
    for (size_t first = 0; first < beliefs_.size(); first += pitch_)
        std::memmove(&beliefs_[first + code_.lifting_size()], &beliefs_[first],
                     layer_lanes * sizeof(SoftBit));
}

void LdpcDecoder::start(const SoftBit* soft_bits) {
    const size_t Z = code_.lifting_size();
    std::fill(messages_.begin(), messages_.end(), 0);
    std::fill(beliefs_.begin(), beliefs_.end(), 0);
    std::fill(input_.begin(), input_.end(), 0);
    for (size_t column = code_.k() / Z; column < code_.parity_column(); ++column) {
        std::fill_n(&beliefs_[column * pitch_], Z, max_message);
        for_each_stretch(
            beliefs_.data(), column, code_.k() - std::min(code_.k(), column * Z),
            [](SoftBit* beliefs, size_t, size_t count) { std::fill_n(beliefs, count, 0); });
    }
    revise(soft_bits);
}

void LdpcDecoder::revise(const SoftBit* soft_bits) {
    code_.for_each_sent_column([&](size_t column, size_t sent, size_t length) {
        for_each_stretch(beliefs_.data(), column, length,
                         [&](SoftBit* beliefs, size_t first, size_t count) {
                             const SoftBit *before = input_.data() + sent + first,
                                           *now = soft_bits + sent + first;
                             for (size_t i = 0; i < count; ++i)
                                 beliefs[i] = static_cast<SoftBit>(beliefs[i] + before[i] - now[i]);
                         });
    });
    std::copy_n(soft_bits, input_.size(), input_.begin());
    wrap_columns();
}

void LdpcDecoder::iterate() {
    size_t first = 0;
    for (const size_t degree : degrees_) {
        kernels_.update(&edges_[first], degree, code_.lifting_size(), beliefs_.data(),
                        &messages_[first * (pitch_ - layer_lanes)]);
        first += degree;
    }
}

bool LdpcDecoder::solved() const {
    const size_t Z = code_.lifting_size();
    size_t first = 0;
    for (const size_t degree : degrees_) {
        if (!kernels_.holds(&resting_edges_[first], degree, Z, beliefs_.data()))
            return false;
        first += degree;
    }
    SoftBit guesses = 0;
    for (size_t column = 0; column < code_.parity_column(); ++column)
        for (size_t i = 0; i < Z; ++i)
            guesses |= beliefs_[column * pitch_ + i] == 0;
    return !guesses;
}

bool LdpcDecoder::solve(size_t iterations) {
    for (; iterations > 0; --iterations) {
        iterate();
        if (solved())
            return true;
    }
    return false;
}

void LdpcDecoder::decide(std::uint8_t* bits) const {
    const size_t Z = code_.lifting_size(), k = code_.k();
    for (size_t column = 0; column * Z < k; ++column)
        for_each_stretch(beliefs_.data(), column, std::min(Z, k - column * Z),
                         [&](const SoftBit* beliefs, size_t first, size_t count) {
                             std::transform(beliefs, beliefs + count, bits + column * Z + first,
                                            [](SoftBit belief) { return belief < 0; });
                         });
}

void LdpcDecoder::posterior(SoftBit* soft_bits) const {
    code_.for_each_sent_column([&](size_t column, size_t sent, size_t length) {
        for_each_stretch(beliefs_.data(), column, length,
                         [&](const SoftBit* beliefs, size_t first, size_t count) {
                             std::transform(beliefs, beliefs + count, soft_bits + sent + first,
                                            std::negate<SoftBit>());
                         });
    });
}

} // namespace gfdm_lmmse
