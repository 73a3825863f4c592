// SPDX-License-Identifier: GPL-3.0-or-later
// Lets a source file compile kernels of its own for each instruction set. It includes this header
// before any of Highway's, and then follows the pattern of simd/dispatch.cc.
#pragma once

#include "core/aligned.h"
#include "core/numbers.h"

#include <gfdm_lmmse/waveform.h>

// SVE vectors cannot be members of a struct, and the x86 targets above AVX3 add only integer
// instructions.
#define GFDM_UNUSED_TARGETS ((HWY_AVX3 - 1) | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128)
// lib/CMakeLists.txt defines this for the files that SSE4 would make no faster than SSSE3.
#ifdef GFDM_WITHOUT_SSE4
#define HWY_DISABLED_TARGETS (GFDM_UNUSED_TARGETS | HWY_SSE4)
#else
#define HWY_DISABLED_TARGETS GFDM_UNUSED_TARGETS
#endif
#include <hwy/targets.h>

namespace gfdm_lmmse {

/// The place of simd_target() in every table that HWY_EXPORT makes.
size_t simd_table_index();

/// The entry at `index`, or that of the next best target if the table's file left that one out.
template <class Kernel>
Kernel kernel_at(const Kernel* table, size_t index) {
    while (!table[index])
        ++index;
    return table[index];
}

} // namespace gfdm_lmmse

/// Marks a lambda that must become part of its caller, so that vectors stay in registers.
#define GFDM_INLINED HWY_ATTR __attribute__((always_inline))

// Highway makes no table where there is only one target.
#if (HWY_TARGETS & (HWY_TARGETS - 1)) == 0
#define GFDM_KERNEL_AT(function, index) (static_cast<void>(index), &HWY_STATIC_DISPATCH(function))
#else
#define GFDM_KERNEL_AT(function, index) ::gfdm_lmmse::kernel_at(HWY_DISPATCH_TABLE(function), index)
#endif

/// A pointer to simd_target()'s version of a function given to HWY_EXPORT. It takes a lock, so an
/// object asks when it is made and keeps the answer.
#define GFDM_KERNEL(function) GFDM_KERNEL_AT(function, ::gfdm_lmmse::simd_table_index())
