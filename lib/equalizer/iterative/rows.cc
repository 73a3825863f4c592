// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/iterative/rows.h"

#include "simd/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "equalizer/iterative/rows.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {
#include "simd/complex-inl.h"

namespace {

float weigh(const float* weights, const float* values, float* product, size_t count) {
    auto sum = hn::Zero(Widest());
    float rest = 0;
    for_each_vector(count, [&](auto d, size_t i) HWY_ATTR {
        const auto value = hn::Mul(hn::LoadU(d, weights + i), hn::LoadU(d, values + i));
        hn::StoreU(value, d, product + i);
        if constexpr (std::is_same_v<decltype(d), Widest>)
            sum = hn::MulAdd(value, value, sum);
        else
            rest += hn::GetLane(hn::Mul(value, value));
    });
    return sum_lanes(Widest(), sum) + rest;
}

void mix(float keep, float* target, float factor, const float* source, size_t count) {
    for_each_vector(count, [=](auto d, size_t i) HWY_ATTR {
        const auto kept = hn::Mul(hn::Set(d, keep), hn::LoadU(d, target + i));
        hn::StoreU(hn::MulAdd(hn::Set(d, factor), hn::LoadU(d, source + i), kept), d, target + i);
    });
}

void add_prior(const float* mask, const float* roots, const float* solution, float* gradient,
               size_t count) {
    for_each_vector(count, [=](auto d, size_t i) HWY_ATTR {
        const auto root = hn::LoadU(d, roots + i);
        const auto masked = hn::Mul(hn::LoadU(d, mask + i), hn::LoadU(d, gradient + i));
        hn::StoreU(hn::NegMulAdd(hn::Mul(root, root), hn::LoadU(d, solution + i), masked), d,
                   gradient + i);
    });
}

} // namespace

RowKernels make_row_kernels() {
    return {weigh, mix, add_prior};
}

} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(make_row_kernels);

RowKernels row_kernels() {
    return GFDM_KERNEL(make_row_kernels)();
}

} // namespace gfdm_lmmse
#endif
