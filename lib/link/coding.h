// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "aligned.h"
#include "link/header.h"

namespace gfdm_lmmse {

/// One bit in each element.
using Bits = std::vector<std::uint8_t>;

std::size_t coded_length(Code code, std::size_t bytes);

/// The bits of the bytes, highest first, through the terminated and punctured K = 7 code.
Bits encode(Code code, const Bytes& bytes);

/// Soft decoding by VOLK's Viterbi kernel.
class Decoder {
public:
    Decoder();

    /// `soft_bits` holds coded_length() log-likelihood ratios, positive for 1.
    Bytes decode(Code code, const std::vector<float>& soft_bits, std::size_t bytes);

private:
    void quantize(Code code, const std::vector<float>& soft_bits, std::size_t steps);

    AlignedVector<std::uint8_t> branches_, metrics_, symbols_, quantized_;
    AlignedVector<std::uint64_t> decisions_;
};

} // namespace gfdm_lmmse
