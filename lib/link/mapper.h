// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "demapper.h"
#include "link/coding.h"

namespace gfdm_lmmse {

constexpr size_t prbs_period = 32767;

/// One period of the sequence of x^15 + x^14 + 1 that scrambles bursts and fills the preamble.
const Bits& prbs();

/// The entries of the list of active subcarriers, from the lowest frequency to the highest.
std::vector<size_t> entries_by_frequency(const Waveform& waveform);

/// Bytes to whole blocks of symbols and back: coding, repetition, interleaving and scrambling.
class Mapper {
public:
    Mapper(const Waveform& waveform, Modulation modulation);

    size_t blocks(Code code, size_t bytes) const;
    std::vector<Complex> map(Code code, const Bytes& bytes) const;

    /// Takes blocks(code, bytes) blocks of unbiased symbols, and Kon SINRs for each.
    Bytes demap(Code code, size_t bytes, const Complex* symbols, const float* sinr);

private:
    const Waveform waveform_;
    const std::vector<Complex> points_;
    Demapper demapper_;
    Decoder decoder_;
    /// The place in a block of each bit, in the order of sending.
    std::vector<std::uint32_t> places_;
    std::vector<float> block_bits_, coded_bits_;
};

} // namespace gfdm_lmmse
