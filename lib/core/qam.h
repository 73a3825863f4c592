// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

namespace gfdm_lmmse {

/// The 2^bits points of Gray-coded BPSK or square QAM, at unit power. The low half of a point's
/// index chooses the real part, so BPSK and QPSK have GNU Radio's order.
std::vector<Complex> gray_qam(std::size_t bits);

} // namespace gfdm_lmmse
