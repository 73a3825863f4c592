// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/slicer.h"

#include "simd/targets.h"

#include <algorithm>
#include <cmath>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "link/slicer.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {
#include "simd/complex-inl.h"

namespace {

/// Writes the soft bits of an axis whose levels are the odd integers within +-2^bits, `pitch`
/// apart. Returns the distance to the nearest level.
template <size_t bits, class D>
HWY_INLINE hn::Vec<D> slice_axis(D d, hn::Vec<D> value, hn::Vec<D> weight, SoftBit* planes,
                                 size_t pitch) {
    if constexpr (bits == 0) {
        return value;
    } else {
        constexpr int middle = 1 << (bits - 1);
        const auto size = hn::Abs(value);
        auto ratio = size;
        for (int boundary = 2; boundary < 2 * middle; boundary += 2)
            ratio = hn::Add(ratio, hn::ZeroIfNegative(hn::Sub(size, hn::Set(d, 1.0f * boundary))));
        ratio = hn::Mul(ratio, weight);
        // Written so that NaN says nothing.
        ratio = hn::IfThenElseZero(hn::Gt(ratio, hn::Zero(d)),
                                   hn::Min(ratio, hn::Set(d, max_soft_bit - 1.0f)));
        const auto soft = hn::CopySignToAbs(hn::Add(ratio, hn::Set(d, 1.0f)), value);
        const hn::Rebind<SoftBit, D> narrow;
        hn::StoreU(hn::DemoteTo(narrow, hn::ConvertTo(hn::RebindToSigned<D>(), soft)), narrow,
                   planes);
        return slice_axis<bits - 1>(d, hn::Sub(hn::Set(d, 1.0f * middle), size), weight,
                                    planes + pitch, pitch);
    }
}

template <size_t bits>
float slice(const Complex* symbols, const float* weights, size_t count, float unit,
            SoftBit* planes) {
    const auto take = [=](auto d, size_t first, size_t end) HWY_ATTR {
        using D = decltype(d);
        auto energy = hn::Zero(d);
        for (size_t i = first; i < end; i += hn::Lanes(d)) {
            const auto value = scale<D>(hn::Set(d, unit), load_interleaved(d, symbols + i));
            const auto weight = hn::LoadU(d, weights + i);
            energy =
                add_norm<D>(energy, {slice_axis<bits - bits / 2>(
                                         d, value.re, weight, planes + bits / 2 * count + i, count),
                                     slice_axis<bits / 2>(d, value.im, weight, planes + i, count)});
        }
        return sum_lanes(d, energy);
    };
    const size_t whole = count - count % hn::Lanes(Widest());
    return (take(Widest(), 0, whole) + take(OneLane(), whole, count)) / (unit * unit);
}

void decide(const SoftBit* soft_bits, size_t count, std::uint8_t* packed) {
    const hn::CappedTag<SoftBit, Slicer::slack> d;
    for (size_t i = 0; i < count; i += hn::Lanes(d))
        if constexpr (hn::MaxLanes(d) >= 8)
            hn::StoreMaskBits(d, hn::Gt(hn::LoadU(d, soft_bits + i), hn::Zero(d)), packed + i / 8);
        else
            packed[i / 8] |= (soft_bits[i] > 0) << i % 8;
}

} // namespace

Slicer::Kernels slicer_kernels(size_t bits) {
    return {bits == 1 ? slice<1> : bits == 2 ? slice<2> : bits == 4 ? slice<4> : slice<6>, decide};
}

} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(slicer_kernels);

Slicer::Slicer(Modulation modulation)
    : bits_(bits_per_symbol(modulation)),
      unit_(bits_ == 1 ? 1 : std::sqrt(((1 << bits_) - 1) / 1.5f)),
      kernels_(GFDM_KERNEL(slicer_kernels)(bits_)) {}

float Slicer::scale(const float* sinr, size_t count) const {
    // The geometric mean gets this weight: a few strong subcarriers must not shrink the doubtful
    // ones to nothing. Nor may dead ones make the others clip, hence the floor.
    constexpr float usual_weight = 64;
    const auto logarithm = [](float value) {
        std::int32_t bits;
        std::memcpy(&bits, &value, sizeof bits);
        return bits;
    };
    const std::int32_t floor = logarithm(unit_ * unit_ / 16), ceiling = logarithm(1e30f);
    std::int64_t sum = 0;
    for (size_t index = 0; index < count; ++index)
        sum += std::clamp(logarithm(sinr[index]), floor, ceiling);
    const auto bits = static_cast<std::int32_t>(sum / static_cast<std::int64_t>(count));
    float mean;
    std::memcpy(&mean, &bits, sizeof mean);
    return usual_weight / mean;
}

unsigned Slicer::nearest(Complex symbol) const {
    unsigned index = 0;
    const auto fold = [&](float value, size_t bits) {
        for (; bits > 0; --bits) {
            index = index << 1 | !std::signbit(value);
            value = static_cast<float>(1 << (bits - 1)) - std::abs(value);
        }
    };
    fold(unit_ * symbol.imag(), bits_ / 2);
    fold(unit_ * symbol.real(), bits_ - bits_ / 2);
    return index;
}

void Slicer::decide(const SoftBit* soft_bits, size_t count, Bytes& packed) const {
    packed.assign(count / 8 + slack, 0);
    kernels_.decide(soft_bits, count, packed.data());
    packed[count / 8] &= (1 << count % 8) - 1;
    std::fill(packed.begin() + count / 8 + 1, packed.end(), 0);
}

} // namespace gfdm_lmmse
#endif
