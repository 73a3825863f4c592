// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "coding/ldpc_decoder.h"

namespace gfdm_lmmse {

/// A code block with the standard's bit interleaver (5.4.2.2), for log-likelihood ratios that are
/// positive for 1. NaN counts as 0. One thread at a time may use an instance.
class Ldpc {
public:
    /// \throws std::invalid_argument naming the valid range.
    Ldpc(size_t k, size_t n, size_t bits_per_symbol, size_t base_graph);

    const LdpcCode& code() const { return decoder_.code(); }

    /// Takes k bits and writes n, one a byte.
    void encode(const std::uint8_t* bits, std::uint8_t* sent);
    /// Takes n ratios and writes k bits. Returns whether the checks hold.
    bool decode(const float* ratios, size_t iterations, std::uint8_t* bits);
    /// Writes what all other ratios say of each of the n bits. It runs all the iterations.
    void extrinsic(const float* ratios, size_t iterations, float* result);

private:
    /// Calls visit(place in the code word, place on the air) for each bit.
    template <class Visit>
    void for_each_bit(const Visit& visit) const;
    void start(const float* ratios);

    LdpcDecoder decoder_;
    const size_t bits_per_symbol_;
    std::vector<std::uint8_t> word_;
    std::vector<float> ratios_, sums_; ///< in the code word's order, and with the repeats added up
    std::vector<SoftBit> soft_bits_, posterior_;
};

} // namespace gfdm_lmmse
