// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "simd/kernels.h"

namespace gfdm_lmmse {

/// Fills in the kernels of demap.cc, for the target at that place in Highway's tables.
void add_demap_kernels(Kernels& kernels, size_t table_index);

/// An axis whose levels are equally far apart, as in square QAM.
struct Ladder {
    explicit Ladder(const Axis& axis);

    float lowest = 0;
    float step = 0;    ///< zero if the axis is no ladder
    bool gray = false; ///< whether no bit differs between a level and both of its neighbours
};

} // namespace gfdm_lmmse
