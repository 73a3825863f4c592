// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include "aligned.h"
#include "numbers.h"

#include <array>

namespace gfdm_lmmse {

/// The signs of the preamble's segments. The products of neighbours sum to zero, so that DC, tones
/// and all else that merely repeats give the detector nothing.
constexpr std::array<int, 9> preamble_signs = {1, 1, -1, -1, -1, 1, -1, 1, 1};

/// The geometry of a burst, all of which follows from the waveform. docs/link.md defines it.
///
/// A burst is a preamble, a header block and payload blocks. Each of these bodies is extended
/// cyclically: before it by a ramp and the prefix, after it by a ramp that overlaps the next one.
struct BurstFormat {
    /// \throws std::invalid_argument with the reason if the waveform cannot carry the link.
    explicit BurstFormat(const Waveform& waveform);

    /// The samples between two bodies.
    size_t gap() const { return ramp + prefix; }

    size_t prefix, ramp;
    size_t period; ///< the length of a preamble segment, a multiple of K
    /// Both have no prefix, and their subcarriers are in the order of frequency.
    Waveform payload, header;
    /// One segment's DFT: QPSK on the occupied carriers, zero elsewhere.
    AlignedVector<Complex> carriers;
    /// The preamble's body, with the mean power of a payload block.
    AlignedVector<Complex> preamble;
};

} // namespace gfdm_lmmse
