// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/taps.h"

namespace gfdm_lmmse {

/// What tells the channels of several streams apart. docs/streams.md defines it.
///
/// All transmit antennas send the one preamble, each with a cyclic delay of its own, so that the
/// search finds it whichever of them is heard. Training blocks follow: ordinary blocks of the
/// waveform, with other known symbols on each stream. One stream has neither.
struct Training {
    /// \throws std::invalid_argument unless there are from 1 to max_streams streams.
    Training(const Waveform& waveform, size_t streams);

    /// QPSK of unit power, as [block][stream][symbol].
    std::vector<Complex> symbols() const;

    /// The cyclic delay of a stream's preamble and header. Training and data have none.
    size_t delay(size_t stream) const { return stream * delay_step; }
    /// A preamble's or a header's body as that stream sends it.
    std::vector<Complex> delayed(const Complex* body, size_t length, size_t stream) const;

    size_t streams, symbols_per_block;
    size_t blocks = 0, delay_step = 0;
};

} // namespace gfdm_lmmse
