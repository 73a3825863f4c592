// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "solvers/solver.h"

namespace gfdm_lmmse {

/// The SINR of any linear receiver, from its response to each subcarrier and to each noise sample
/// of one subsymbol. Zero forcing and the matched filter have no shorter formula. Costs O(K)
/// filtered blocks.
void probe_sinr(const Waveform& waveform, const Channel& channel, Solver& solver,
                const float* scales, float* sinr);

} // namespace gfdm_lmmse
