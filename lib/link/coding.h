// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "coding/viterbi.h"
#include "link/header.h"

namespace gfdm_lmmse {

// These take the codes that are not LDPC.

std::size_t coded_length(Code code, std::size_t bytes);

/// The bits of the bytes, highest first, through the terminated and punctured K = 7 code. The code
/// word has eight bits a byte, the first in the lowest place, and then at least eight zero bytes.
Bytes encode(Code code, const Bytes& bytes);

/// Maximum-likelihood decoding.
class Decoder {
public:
    /// Takes coded_length() soft bits, and their signs packed like a code word. Both must be
    /// readable for 16 elements more.
    Bytes decode(Code code, const SoftBit* soft_bits, const Bytes& signs, std::size_t bytes);

    /// Whether the last signs were the code word of the result.
    bool flawless() const { return flawless_; }

private:
    bool follow(Code code, const Bytes& signs, std::size_t bytes);
    void search(Code code, const SoftBit* soft_bits, std::size_t steps);

    Viterbi viterbi_;
    Bytes states_;
    std::vector<SoftBit> unpunctured_;
    bool flawless_ = false;
};

} // namespace gfdm_lmmse
