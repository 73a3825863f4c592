// SPDX-License-Identifier: GPL-3.0-or-later
// The path metrics never move: a step's new bit takes the place that the oldest bit had in a
// metric's index. So each metric competes with the one whose index differs in that bit, and after a
// round of six steps the index is the state again.
#include "coding/viterbi.h"

#include "simd/targets.h"

#include <algorithm>
#include <array>
#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coding/viterbi.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;

using Tag = hn::CappedTag<SoftBit, code_states / 2>;
using Metrics = hn::Vec<Tag>;
constexpr size_t lanes = hn::MaxLanes(Tag()), vectors = code_states / lanes;

/// What is sent on the branch that stays at `index`, when the bit `place` of it is replaced. The
/// branch that crosses over sends the opposite, as both polynomials have both end taps.
constexpr unsigned staying_bit(size_t place, size_t index, size_t output) {
    const auto state = static_cast<unsigned>((index | index << code_memory) >> place) % code_states;
    return coded_bit(state | (state & 1) << code_memory, output);
}

template <size_t place, size_t output>
constexpr auto lane_signs = [] {
    std::array<SoftBit, lanes> signs{};
    for (size_t lane = 0; lane < lanes; ++lane)
        signs[lane] = staying_bit(place, lane, output) ? 1 : -1;
    return signs;
}();

/// The metrics whose indices differ by `distance` from those in the vector `vector`.
template <size_t distance, size_t vector>
HWY_INLINE Metrics rivals(const Metrics* metrics) {
    const Metrics own = metrics[vector ^ distance / lanes];
#if HWY_TARGET != HWY_SCALAR
    const Tag d;
    [[maybe_unused]] const auto pairs = hn::BitCast(hn::Repartition<std::uint32_t, Tag>(), own);
    if constexpr (distance == 1)
        return hn::BitCast(d, hn::RotateRight<16>(pairs));
    else if constexpr (distance == 2)
        return hn::BitCast(d, hn::Shuffle2301(pairs));
    else if constexpr (distance == 4)
        return hn::BitCast(d, hn::Shuffle1032(pairs));
    else if constexpr (distance == 8 && distance < lanes)
        return hn::SwapAdjacentBlocks(own);
    else if constexpr (distance < lanes)
        return hn::ConcatLowerUpper(d, own, own);
#endif
    return own;
}

template <size_t place, size_t vector>
HWY_INLINE Metrics select(const Metrics* metrics, Metrics sum, Metrics difference,
                          std::uint64_t& decisions) {
    // The code is linear, so a vector's signs are those of the first, or their opposites.
    constexpr bool first = staying_bit(place, vector * lanes, 0),
                   second = staying_bit(place, vector * lanes, 1);
    const Metrics branch = first == second ? sum : difference, own = metrics[vector],
                  rival = rivals<size_t{1} << place, vector>(metrics);
    const Metrics stay = first ? hn::Sub(own, branch) : hn::Add(own, branch),
                  cross = first ? hn::Add(rival, branch) : hn::Sub(rival, branch);
    if constexpr (lanes >= 8)
        hn::StoreMaskBits(Tag(), hn::Gt(cross, stay),
                          reinterpret_cast<std::uint8_t*>(&decisions) + vector * lanes / 8);
    else
        decisions = decisions >> 1 | std::uint64_t{hn::AllTrue(Tag(), hn::Gt(cross, stay))} << 63;
    return hn::Max(stay, cross);
}

template <size_t step, size_t... vector>
HWY_INLINE void take_step(const SoftBit* soft_bits, Metrics* metrics, std::uint64_t* decisions,
                          std::index_sequence<vector...>) {
    constexpr size_t place = code_memory - 1 - step;
    const Tag d;
    const Metrics first = hn::Mul(hn::Set(d, soft_bits[2 * step]),
                                  hn::LoadU(d, lane_signs<place, 0>.data())),
                  second = hn::Mul(hn::Set(d, soft_bits[2 * step + 1]),
                                   hn::LoadU(d, lane_signs<place, 1>.data()));
    const Metrics sum = hn::Add(first, second), difference = hn::Sub(first, second);
    const Metrics next[] = {select<place, vector>(metrics, sum, difference, decisions[step])...};
    ((metrics[vector] = next[vector]), ...);
}

template <size_t... step>
HWY_INLINE void take_round(const SoftBit* soft_bits, Metrics* metrics, std::uint64_t* decisions,
                           std::index_sequence<step...>) {
    (take_step<step>(soft_bits, metrics, decisions, std::make_index_sequence<vectors>()), ...);
}

} // namespace

/// Sets a bit in a step's decisions for each index whose better branch crosses over.
void advance_trellis(const SoftBit* soft_bits, size_t rounds, std::uint64_t* decisions) {
    // Two paths can part by at most 24 soft bits in a round.
    constexpr SoftBit impossible = -25 * max_soft_bit;
    const Tag d;
    Metrics metrics[vectors];
    for (Metrics& metric : metrics)
        metric = hn::Set(d, impossible);
    metrics[0] = hn::IfThenZeroElse(hn::FirstN(d, 1), metrics[0]);
    for (size_t round = 0; round < rounds; ++round) {
        take_round(soft_bits + 2 * code_memory * round, metrics, decisions + code_memory * round,
                   std::make_index_sequence<code_memory>());
        const Metrics level = hn::Set(d, hn::GetLane(metrics[0]));
        for (Metrics& metric : metrics)
            metric = hn::Sub(metric, level);
    }
}

} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(advance_trellis);

Viterbi::Viterbi() : advance_(GFDM_KERNEL(advance_trellis)) {}

void Viterbi::decode(const SoftBit* soft_bits, size_t steps, std::uint8_t* states) {
    const size_t rounds = divide_up(steps, code_memory);
    decisions_.resize(std::max(decisions_.size(), rounds * code_memory));
    std::uint64_t* decisions = decisions_.data();
    advance_(soft_bits, rounds, decisions);
    std::fill(decisions + steps, decisions + rounds * code_memory, 0);
    std::uint64_t index = 0;
    for (size_t round = rounds; round-- > 0;) {
        states[round] = static_cast<std::uint8_t>(index);
        for (size_t place = 0; place < code_memory; ++place)
            index ^= (decisions[(round + 1) * code_memory - 1 - place] >> index & 1) << place;
    }
}

} // namespace gfdm_lmmse
#endif
