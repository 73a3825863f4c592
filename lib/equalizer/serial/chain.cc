// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/serial/chain.h"

#include "simd/targets.h"

#include <algorithm>
#include <type_traits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "equalizer/serial/chain.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::serial::HWY_NAMESPACE {
namespace {

#include "simd/complex-inl.h"

#include "equalizer/common/one_tap-inl.h"
#include "equalizer/serial/group-inl.h"

#include "equalizer/serial/factor-inl.h"
#include "equalizer/serial/sweep-inl.h"

ChainKernels make_kernels() {
    return {hn::Lanes(Widest()), factor, errors, sweep};
}

} // namespace
} // namespace gfdm_lmmse::serial::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse::serial {

HWY_EXPORT(make_kernels);

ChainKernels chain_kernels() {
    return GFDM_KERNEL(make_kernels)();
}

} // namespace gfdm_lmmse::serial
#endif
