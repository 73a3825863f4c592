// SPDX-License-Identifier: GPL-3.0-or-later
// Compiles the kernels once for each instruction set, and chooses among them at run time.
#include <gfdm_lmmse/simd.h>

#include "aligned.h"
#include "require.h"
#include "simd/kernels.h"
#include "solvers/solver.h"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <mutex>
#include <strings.h>

// SVE vectors cannot be members of a struct, and the x86 targets above AVX3 add only integer
// instructions.
#define HWY_DISABLED_TARGETS ((HWY_AVX3 - 1) | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "simd/dispatch.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// These have no include guards: each is read once for each target.
#include "simd/complex-inl.h"

#include "simd/chain-inl.h"

#include "simd/demap-inl.h"
#include "simd/factor-inl.h"
#include "simd/stream-inl.h"
#include "simd/sweep-inl.h"
#include "simd/vector-inl.h"

Kernels make_kernels() {
    Kernels kernels{};
    kernels.name = hwy::TargetName(HWY_TARGET);
    kernels.lanes = hn::Lanes(Widest());
    kernels.energy = energy;
    kernels.multiply = multiply;
    kernels.adjoint_product = adjoint_product;
    kernels.invert = invert;
    kernels.factor = factor;
    kernels.errors = errors;
    kernels.sweep = sweep;
    kernels.posterior = posterior;
    kernels.extrinsic = extrinsic;
    kernels.soft_bits = soft_bits;
    kernels.rotate = rotate;
    kernels.dot = dot;
    kernels.chunk_sums = chunk_sums;
    return kernels;
}

} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(make_kernels);

namespace {

const std::vector<Kernels>& all_kernels() {
    static const std::vector<Kernels> all = [] {
        std::vector<Kernels> found;
        // Highway dispatches by a table whose index a ChosenTarget gives. One of our own leaves
        // the choice alone for other users of Highway in the process.
        hwy::ChosenTarget chosen;
        for (const auto target : hwy::SupportedAndGeneratedTargets()) {
            chosen.Update(target);
#if (HWY_TARGETS & (HWY_TARGETS - 1)) == 0
            found.push_back(HWY_STATIC_DISPATCH(make_kernels)());
#else
            found.push_back(HWY_DISPATCH_TABLE(make_kernels)[chosen.GetIndex()]());
#endif
        }
        return found;
    }();
    return all;
}

const Kernels* find_kernels(const std::string& name) {
    std::string names;
    for (const Kernels& kernels : all_kernels()) {
        if (strcasecmp(kernels.name, name.c_str()) == 0)
            return &kernels;
        names += (names.empty() ? "" : ", ") + std::string(kernels.name);
    }
    throw std::invalid_argument("the SIMD target (GFDM_LMMSE_SIMD) must be one of " + names +
                                ", got '" + name + "'");
}

std::mutex selection_mutex;
const Kernels* selection = nullptr;

} // namespace

const Kernels& current_kernels() {
    const std::lock_guard<std::mutex> lock(selection_mutex);
    if (!selection) {
        const char* name = std::getenv("GFDM_LMMSE_SIMD");
        selection = name && *name ? find_kernels(name) : &all_kernels().front();
    }
    return *selection;
}

std::vector<std::string> simd_targets() {
    std::vector<std::string> names;
    for (const Kernels& kernels : all_kernels())
        names.emplace_back(kernels.name);
    return names;
}

std::string simd_target() {
    return current_kernels().name;
}

void select_simd_target(const std::string& name) {
    const std::lock_guard<std::mutex> lock(selection_mutex);
    selection = find_kernels(name);
}

} // namespace gfdm_lmmse
#endif
