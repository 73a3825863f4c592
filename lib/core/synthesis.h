// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

namespace gfdm_lmmse {

/// Computes x = A d for one family of waveforms. The Modulator checks the symbols and extends x.
class Synthesis {
public:
    virtual ~Synthesis() = default;

    /// Turns one block's finite symbols into its N samples.
    virtual void run(const Complex* symbols, Complex* body) = 0;
};

std::unique_ptr<Synthesis> make_plain_synthesis(const Waveform& waveform);
/// For any band-limited waveform.
std::unique_ptr<Synthesis> make_spread_synthesis(const Waveform& waveform);

} // namespace gfdm_lmmse
