// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include "acquire/reference.h"
#include "core/aligned.h"

#include <array>

namespace gfdm_lmmse {

/// The signs of the preamble's segments. The products of neighbours sum to zero, so that DC, tones
/// and all else that merely repeats give the detector nothing.
constexpr std::array<int, 9> preamble_signs = {1, 1, -1, -1, -1, 1, -1, 1, 1};

/// Our own preamble: one segment sent nine times with those signs. docs/link.md defines it.
struct SignPreamble {
    /// The segment's bits are those of the PRBS from `first_bit` on.
    /// \throws std::invalid_argument if the waveform's band cannot give the timing.
    SignPreamble(const Waveform& waveform, size_t first_bit);

    /// The samples before the body.
    size_t gap() const { return ramp + prefix; }

    /// Appends a body with its prefix and ramps. `samples` ends with `ramp` values that the rising
    /// ramp overlaps, and does so again afterwards.
    void extend(const Complex* body, size_t length, std::vector<Complex>& samples) const;

    size_t subcarriers, prefix, ramp;
    size_t period; ///< the length of a segment, a multiple of K
    /// One segment's DFT: QPSK on the occupied carriers, zero elsewhere.
    AlignedVector<Complex> carriers;
    /// The nine segments, with the mean power of a block of unit-power symbols.
    AlignedVector<Complex> body;
    /// The body as it is sent, with its prefix and both ramps.
    Pilot pilot;

private:
    std::vector<float> rise_;
};

} // namespace gfdm_lmmse
