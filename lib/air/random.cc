// SPDX-License-Identifier: GPL-3.0-or-later
#include "air/random.h"

#include "simd/targets.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "air/random.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {
#include "simd/complex-inl.h"

using Words = hn::RebindToUnsigned<Widest>;
using Word = hn::Vec<Words>;

template <int Bits>
HWY_INLINE void mix(Word& sum, Word& turned) {
    sum = hn::Add(sum, turned);
    turned = hn::Xor(hn::RotateRight<32 - Bits>(turned), sum);
}

template <int A, int B, int C, int D>
HWY_INLINE void two_rounds(Word (&x)[4]) {
    mix<A>(x[0], x[1]);
    mix<B>(x[2], x[3]);
    mix<C>(x[0], x[3]);
    mix<D>(x[2], x[1]);
}

/// The words of a row from `first` on, which is a multiple of 4 * max_lanes, up to the next such
/// multiple after `count` more. Each max_lanes counters give their first words, then their second
/// and so on, whatever the width of the vectors.
void random_words(const RandomTable::Key& key, std::uint64_t row, size_t first, size_t count,
                  std::uint32_t* words) {
    const Words d;
    const std::uint32_t keys[5] = {key[0], key[1], key[2], key[3],
                                   0x1BD11BDA ^ key[0] ^ key[1] ^ key[2] ^ key[3]};
    for (size_t place = 0; 4 * place < round_up(count, 4 * max_lanes); place += hn::Lanes(d)) {
        Word x[4] = {hn::Iota(d, static_cast<std::uint32_t>(first / 4 + place)),
                     hn::Set(d, static_cast<std::uint32_t>(row)),
                     hn::Set(d, static_cast<std::uint32_t>(row >> 32)), hn::Zero(d)};
        unrolled<6>([&](auto step) GFDM_INLINED {
            if (step % 2 == 1) {
                two_rounds<10, 26, 11, 21>(x);
                two_rounds<13, 27, 23, 5>(x);
            } else if (step > 0) {
                two_rounds<6, 20, 17, 11>(x);
                two_rounds<25, 10, 18, 20>(x);
            }
            for (size_t i = 0; i < 4; ++i)
                x[i] = hn::Add(x[i], hn::Set(d, keys[(step + i) % 5]));
            x[3] = hn::Add(x[3], hn::Set(d, static_cast<std::uint32_t>(step)));
        });
        for (size_t i = 0; i < 4; ++i)
            hn::Store(x[i], d, words + 4 * place - 3 * (place % max_lanes) + i * max_lanes);
    }
}

/// Box and Muller's method, on max_lanes words for the sizes and then as many for the phases. It
/// fills whole vectors.
void to_gaussian(const std::uint32_t* words, float deviation, Complex* values, size_t count) {
    const Widest d;
    const hn::RebindToSigned<Widest> integers;
    const auto uniform = [&](Word word) GFDM_INLINED {
        const auto whole = hn::ConvertTo(d, hn::BitCast(integers, hn::ShiftRight<1>(word)));
        return hn::MulAdd(whole, hn::Set(d, 0x1p-31f), hn::Set(d, 0x1p-32f));
    };
    for (size_t index = 0; index < count; index += hn::Lanes(d)) {
        const std::uint32_t* pair = words + 2 * index - index % max_lanes;
        const auto power = hn::Abs(hn::Log(d, uniform(hn::Load(Words(), pair))));
        const auto size = hn::Mul(hn::Sqrt(power), hn::Set(d, deviation));
        const auto phase = hn::Mul(uniform(hn::Load(Words(), pair + max_lanes)),
                                   hn::Set(d, static_cast<float>(2 * pi)));
        store_interleaved(scale(size, Split<Widest>{hn::Cos(d, phase), hn::Sin(d, phase)}),
                          values + index);
    }
}

} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(random_words);
HWY_EXPORT(to_gaussian);

namespace {

/// The values that are made at a time.
constexpr size_t piece = 16 * max_lanes;

} // namespace

RandomTable::RandomTable(const Key& key)
    : key_(key), words_(GFDM_KERNEL(random_words)), to_gaussian_(GFDM_KERNEL(to_gaussian)) {}

void RandomTable::noise(std::uint64_t row, float deviation, Complex* values, size_t count) const {
    alignas(max_lanes * sizeof(float)) std::uint32_t words[2 * piece];
    for (size_t first = 0; first < count; first += piece) {
        const size_t length = std::min(piece, count - first), whole = length - length % max_lanes;
        words_(key_, row, 2 * first, 2 * round_up(length, max_lanes), words);
        to_gaussian_(words, deviation, values + first, whole);
        if (whole < length) {
            Complex rest[max_lanes];
            to_gaussian_(words + 2 * whole, deviation, rest, length - whole);
            std::copy_n(rest, length - whole, values + first + whole);
        }
    }
}

void RandomTable::symbols(std::uint64_t row, const Complex* points, size_t point_count,
                          Complex* values, size_t count) const {
    alignas(max_lanes * sizeof(float)) std::uint32_t words[piece];
    for (size_t first = 0; first < count; first += piece) {
        const size_t length = std::min(piece, count - first);
        words_(key_, row, first, length, words);
        for (size_t i = 0; i < length; ++i)
            copy_value(points[std::uint64_t{words[i]} * point_count >> 32], values[first + i]);
    }
}

} // namespace gfdm_lmmse
#endif
