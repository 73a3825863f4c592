// SPDX-License-Identifier: GPL-3.0-or-later
// A check tells each bit what the other bits' sum is likely to be. Sum-product works that out for
// every bit. Here only the least reliable bit gets its own answer, and the others share one that
// counts all bits, which differs little since the least reliable one dominates both.
#include "coding/ldpc_layer.h"

#include "simd/targets.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coding/ldpc_layer.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;

using Tag = hn::CappedTag<SoftBit, layer_lanes>;
using Vector = hn::Vec<Tag>;
constexpr size_t lanes = hn::MaxLanes(Tag());
/// So many vectors of checks are worked on at once, to hide the latency of combine().
constexpr size_t tile = 4;
constexpr size_t max_vectors = max_lifting_size / lanes;

/// The reliability of the sum of two bits, given theirs. With `low` the lesser, it is exactly
/// low - f(|left - right|) + f(left + right), where f(x) = ln(1 + exp(-x)). A straight line stands
/// in for f: max(0.6 - x / 4, 0). The result is zero only if `low` is.
HWY_INLINE Vector combine(Vector left, Vector right) {
    constexpr int twice_f_at_zero = 19;
    const hn::RebindToUnsigned<Tag> d;
    const auto mean = hn::AverageRound(hn::BitCast(d, left), hn::BitCast(d, right));
    const Vector low = hn::Min(left, right);
    const Vector reduced = hn::BitCast(Tag(), hn::SaturatedSub(mean, hn::Set(d, twice_f_at_zero)));
    return hn::BitCast(
        Tag(), hn::AverageRound(hn::BitCast(d, low), hn::BitCast(d, hn::Min(low, reduced))));
}

HWY_INLINE Vector negate_where_negative(Vector value, Vector sign) {
    return hn::IfThenElse(hn::Lt(sign, hn::Zero(Tag())), hn::Neg(value), value);
}

HWY_INLINE Vector load_beliefs(const SoftBit* beliefs, const LayerEdge& edge, size_t check) {
    return hn::LoadU(Tag(), beliefs + edge.places[check / layer_lanes] + check % layer_lanes);
}

/// What a vector of checks has heard from its bits.
struct Summary {
    Vector signs;  ///< the sign bit is the parity
    Vector least;  ///< the lowest reliability
    Vector others; ///< that of the sum of the other bits
};

/// Puts the bits' messages to the checks in place of the checks' messages to the bits.
template <size_t count>
HWY_INLINE void listen(const LayerEdge* edges, size_t degree, size_t first, const SoftBit* beliefs,
                       SoftBit* messages, Summary* summaries) {
    const Tag d;
    const auto hear = [=](size_t edge, size_t vector) GFDM_INLINED {
        const size_t check = first + vector * lanes;
        SoftBit* message = messages + (edge * count + vector) * lanes;
        const Vector heard =
            hn::Sub(load_beliefs(beliefs, edges[edge], check), hn::Load(d, message));
        hn::Store(heard, d, message);
        return heard;
    };
    Summary sums[count];
#pragma GCC unroll 4
    for (size_t vector = 0; vector < count; ++vector) {
        const Vector one = hear(0, vector), two = hear(1, vector), most = hn::Set(d, max_message);
        sums[vector] = {hn::Xor(one, two), hn::Min(hn::Abs(one), hn::Abs(two)),
                        hn::Min(hn::Max(hn::Abs(one), hn::Abs(two)), most)};
    }
    for (size_t edge = 2; edge < degree; ++edge)
#pragma GCC unroll 4
        for (size_t vector = 0; vector < count; ++vector) {
            Summary& sum = sums[vector];
            const Vector heard = hear(edge, vector), size = hn::Abs(heard);
            sum = {hn::Xor(sum.signs, heard), hn::Min(size, sum.least),
                   combine(hn::Max(size, sum.least), sum.others)};
        }
    std::copy_n(sums, count, summaries);
}

template <size_t count>
HWY_INLINE void answer(const LayerEdge* edges, size_t degree, size_t first, SoftBit* beliefs,
                       SoftBit* messages, const Summary* summaries) {
    const Tag d;
    Vector least[count], to_least[count], to_others[count];
    for (size_t vector = 0; vector < count; ++vector) {
        const Summary& sum = summaries[vector];
        least[vector] = sum.least;
        to_least[vector] = negate_where_negative(sum.others, sum.signs);
        to_others[vector] = negate_where_negative(combine(sum.least, sum.others), sum.signs);
    }
    for (size_t index = 0; index < degree; ++index, messages += count * lanes) {
        SoftBit* column = beliefs + edges[index].column;
#pragma GCC unroll 4
        for (size_t vector = 0; vector < count; ++vector) {
            const size_t check = first + vector * lanes;
            const Vector heard = hn::Load(d, messages + vector * lanes);
            const Vector message =
                negate_where_negative(hn::IfThenElse(hn::Eq(hn::Abs(heard), least[vector]),
                                                     to_least[vector], to_others[vector]),
                                      heard);
            hn::Store(message, d, messages + vector * lanes);
            hn::Store(hn::Add(heard, message), d, column + check);
        }
    }
}

/// Calls visit(count, first) for tiles of `count` vectors, from the vector `first` on.
template <size_t count = tile, class Visit>
HWY_INLINE void for_each_tile(size_t first, size_t end, const Visit& visit) {
    for (; first + count <= end; first += count)
        visit(std::integral_constant<size_t, count>(), first);
    if constexpr (count > 1)
        for_each_tile<count - 1>(first, end, visit);
}

void update(const LayerEdge* edges, size_t degree, size_t Z, SoftBit* beliefs, SoftBit* messages) {
    Summary summaries[max_vectors];
    const size_t vectors = divide_up(Z, lanes);
    for_each_tile(0, vectors, [&](auto count, size_t first) GFDM_INLINED {
        listen<count()>(edges, degree, first * lanes, beliefs, messages + first * lanes * degree,
                        summaries + first);
    });
    for_each_tile(0, vectors, [&](auto count, size_t first) GFDM_INLINED {
        answer<count()>(edges, degree, first * lanes, beliefs, messages + first * lanes * degree,
                        summaries + first);
    });
    for (size_t index = 0; index < degree; ++index) {
        SoftBit* column = beliefs + edges[index].column;
        for (size_t lane = 0; lane < layer_lanes; lane += lanes)
            hn::StoreU(hn::Load(Tag(), column + lane), Tag(), column + Z + lane);
    }
}

bool holds(const LayerEdge* edges, size_t degree, size_t Z, const SoftBit* beliefs) {
    const Tag d;
    for (size_t check = 0; check < Z; check += lanes) {
        Vector signs = hn::Zero(d);
        for (size_t index = 0; index < degree; ++index)
            signs = hn::Xor(signs, load_beliefs(beliefs, edges[index], check));
        if (!hn::AllFalse(
                d, hn::And(hn::Lt(signs, hn::Zero(d)), hn::FirstN(d, std::min(lanes, Z - check)))))
            return false;
    }
    return true;
}

void quantize(const float* ratios, size_t count, SoftBit* soft_bits) {
    const auto take = [=](auto d, size_t first, size_t end) HWY_ATTR {
        const hn::Rebind<SoftBit, decltype(d)> narrow;
        for (size_t i = first; i < end; i += hn::Lanes(d)) {
            const auto ratio = hn::LoadU(d, ratios + i), size = hn::Abs(ratio);
            const auto scaled =
                hn::MulAdd(size, hn::Set(d, 1.0f * soft_bits_per_nat), hn::Set(d, 0.5f));
            const auto clipped = hn::IfThenElseZero(
                hn::Gt(size, hn::Zero(d)),
                hn::Min(hn::Max(scaled, hn::Set(d, 1.0f)), hn::Set(d, 1.0f * max_soft_bit)));
            const auto whole =
                hn::ConvertTo(hn::RebindToSigned<decltype(d)>(), hn::CopySignToAbs(clipped, ratio));
            hn::StoreU(hn::DemoteTo(narrow, whole), narrow, soft_bits + i);
        }
    };
    const hn::ScalableTag<float> widest;
    const size_t whole = count - count % hn::Lanes(widest);
    take(widest, 0, whole);
    take(hn::CappedTag<float, 1>(), whole, count);
}

} // namespace

LayerKernels target_layer_kernels() {
    return {update, holds, quantize};
}

} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(target_layer_kernels);

LayerKernels layer_kernels() {
    return GFDM_KERNEL(target_layer_kernels)();
}

} // namespace gfdm_lmmse
#endif
