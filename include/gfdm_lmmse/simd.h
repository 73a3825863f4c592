// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <string>
#include <vector>

namespace gfdm_lmmse {

/// The instruction sets that this build has and this processor runs, best first.
std::vector<std::string> simd_targets();

/// The target of objects made from now on: the best, unless select_simd_target() or the
/// environment variable GFDM_LMMSE_SIMD names another.
std::string simd_target();

/// \throws std::invalid_argument if `name` is not among simd_targets(), in any letter case.
void select_simd_target(const std::string& name);

} // namespace gfdm_lmmse
