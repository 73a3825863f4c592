// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

namespace gfdm_lmmse {

/// Computes x = A d and adds prefix, suffix and ramp, in O(N log N) for any pulse.
/// One thread at a time may use an instance.
class Modulator {
public:
    explicit Modulator(const Waveform& waveform);
    ~Modulator();

    /// Turns `blocks` * symbols_per_block() symbols into `blocks` * samples_per_block() samples.
    /// A block with a non-finite symbol gives zeros. Returns the number of such blocks.
    std::size_t modulate(const Complex* symbols, std::size_t blocks, Complex* samples);

private:
    struct State;
    std::unique_ptr<State> state_;
};

} // namespace gfdm_lmmse
