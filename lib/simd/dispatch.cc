// SPDX-License-Identifier: GPL-3.0-or-later
// Compiles the kernels once for each instruction set, and chooses among them at run time.
#include <gfdm_lmmse/simd.h>

#include "core/aligned.h"
#include "core/require.h"
#include "simd/demap.h"
#include "simd/kernels.h"
#include "simd/targets.h"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <mutex>
#include <strings.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "simd/dispatch.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {

// These have no include guards: each is read once for each target.
#include "simd/complex-inl.h"

#include "simd/stream-inl.h"
#include "simd/transpose-inl.h"
#include "simd/vector-inl.h"

Kernels make_kernels() {
    Kernels kernels{};
    kernels.name = hwy::TargetName(HWY_TARGET);
    kernels.lanes = hn::Lanes(Widest());
    kernels.energy = energy;
    kernels.multiply = multiply;
    kernels.adjoint_product = adjoint_product;
    kernels.divide = divide;
    kernels.unzip = unzip;
    kernels.transpose = transpose;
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

struct Target {
    size_t table_index;
    Kernels kernels;
};

const std::vector<Target>& all_targets() {
    // Never destroyed: a thread may be in a kernel while the process exits.
    static const auto& all = *new std::vector<Target>([] {
        std::vector<Target> found;
        // Highway dispatches by a table whose index a ChosenTarget gives. One of our own leaves
        // the choice alone for other users of Highway in the process.
        hwy::ChosenTarget chosen;
        for (const auto target : hwy::SupportedAndGeneratedTargets()) {
            chosen.Update(target);
            const size_t index = chosen.GetIndex();
            found.push_back({index, GFDM_KERNEL_AT(make_kernels, index)()});
            add_demap_kernels(found.back().kernels, index);
        }
        return found;
    }());
    return all;
}

const Target* find_target(const std::string& name) {
    std::string names;
    for (const Target& target : all_targets()) {
        if (strcasecmp(target.kernels.name, name.c_str()) == 0)
            return &target;
        names += (names.empty() ? "" : ", ") + std::string(target.kernels.name);
    }
    throw std::invalid_argument("the SIMD target (GFDM_LMMSE_SIMD) must be one of " + names +
                                ", got '" + name + "'");
}

std::mutex selection_mutex;
const Target* selection = nullptr;

const Target& current_target() {
    const std::lock_guard<std::mutex> lock(selection_mutex);
    if (!selection) {
        const char* name = std::getenv("GFDM_LMMSE_SIMD");
        selection = name && *name ? find_target(name) : &all_targets().front();
    }
    return *selection;
}

} // namespace

const Kernels& current_kernels() {
    return current_target().kernels;
}

size_t simd_table_index() {
    return current_target().table_index;
}

std::vector<std::string> simd_targets() {
    std::vector<std::string> names;
    for (const Target& target : all_targets())
        names.emplace_back(target.kernels.name);
    return names;
}

std::string simd_target() {
    return current_kernels().name;
}

void select_simd_target(const std::string& name) {
    const std::lock_guard<std::mutex> lock(selection_mutex);
    selection = find_target(name);
}

} // namespace gfdm_lmmse
#endif
