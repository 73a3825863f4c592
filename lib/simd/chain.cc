// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd/chain.h"

#include "simd/targets.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "simd/chain.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {
#include "simd/complex-inl.h"

namespace {

#include "simd/scan-inl.h"

#include "simd/factor-inl.h"
#include "simd/sweep-inl.h"

template <class D>
ChainKernels kernels_for() {
    return {hn::MaxLanes(D()), transpose_tiles<D>, one_tap<D>, factor<D>, errors<D>, sweep<D>};
}

} // namespace

ChainKernels vector_chain_kernels() {
    return kernels_for<Widest>();
}

#if HWY_TARGET == HWY_STATIC_TARGET
ChainKernels scalar_chain_kernels() {
    return kernels_for<OneLane>();
}
#endif

} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(vector_chain_kernels);

ChainKernels chain_kernels(bool narrow) {
    return narrow ? HWY_STATIC_DISPATCH(scalar_chain_kernels)()
                  : GFDM_KERNEL(vector_chain_kernels)();
}

} // namespace gfdm_lmmse
#endif
