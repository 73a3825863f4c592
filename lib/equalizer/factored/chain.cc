// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/factored/chain.h"

#include "simd/targets.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "equalizer/factored/chain.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {
#include "simd/complex-inl.h"

namespace {

#include "equalizer/common/one_tap-inl.h"
#include "equalizer/factored/lanes-inl.h"
#include "equalizer/factored/scan-inl.h"

#include "equalizer/factored/factor-inl.h"
#include "equalizer/factored/sweep-inl.h"

ChainKernels make_chain_kernels() {
    using D = Widest;
    return {hn::MaxLanes(D()), to_lanes<D>, one_tap<D>, factor<D>, errors<D>, sweep<D>};
}

} // namespace
} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(make_chain_kernels);

ChainKernels chain_kernels() {
    return GFDM_KERNEL(make_chain_kernels)();
}

} // namespace gfdm_lmmse
#endif
