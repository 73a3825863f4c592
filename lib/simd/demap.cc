// SPDX-License-Identifier: GPL-3.0-or-later
// What a symbol estimate in Gaussian noise says about the constellation: moments and soft bits.
#include "simd/demap.h"

#include "simd/targets.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "simd/demap.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {
#include "simd/complex-inl.h"

namespace {

#include "simd/likelihood-inl.h"

#include "simd/posterior-inl.h"
#include "simd/soft_bits-inl.h"

#include "simd/priors-inl.h"

} // namespace

void set_demap_kernels(Kernels& kernels) {
    kernels.posterior = posterior;
    kernels.extrinsic = extrinsic;
    kernels.soft_bits = soft_bits;
    kernels.informed_posterior = informed_posterior;
    kernels.informed_soft_bits = informed_soft_bits;
}

} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(set_demap_kernels);

void add_demap_kernels(Kernels& kernels, size_t table_index) {
    GFDM_KERNEL_AT(set_demap_kernels, table_index)(kernels);
}

Ladder::Ladder(const Axis& axis) {
    constexpr size_t max_levels = 32;
    if (axis.second || axis.points < 2 || axis.points > max_levels)
        return;
    const auto [low, high] = std::minmax_element(axis.first, axis.first + axis.points);
    const float distance = (*high - *low) / (axis.points - 1), inverse = 1 / distance;
    if (!(distance > 1e-3f))
        return;
    std::uint8_t labels[max_levels];
    std::uint32_t taken = 0;
    for (size_t point = 0; point < axis.points; ++point) {
        const float place = (axis.first[point] - *low) * inverse;
        const auto level = static_cast<unsigned>(place + 0.5f);
        if (std::abs(place - level) > 3e-7f * axis.points || (taken >> level & 1))
            return;
        taken |= 1u << level;
        labels[level] = static_cast<std::uint8_t>(point);
    }
    lowest = *low;
    step = distance;
    gray = true;
    for (size_t level = 1; level + 1 < axis.points; ++level)
        gray &= ((labels[level - 1] ^ labels[level]) & (labels[level + 1] ^ labels[level])) == 0;
}

} // namespace gfdm_lmmse
#endif
