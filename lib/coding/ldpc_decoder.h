// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "coding/ldpc_code.h"
#include "coding/ldpc_layer.h"
#include "core/aligned.h"

namespace gfdm_lmmse {

/// Layered belief propagation: the rows of the base graph take turns, and each sees what those
/// before it have found. Soft bits are log-likelihood ratios times soft_bits_per_nat, at most
/// max_soft_bit in size, and there is one for each of the code's period() distinct bits.
class LdpcDecoder {
public:
    explicit LdpcDecoder(LdpcCode code);

    const LdpcCode& code() const { return code_; }

    /// The soft bits of log-likelihood ratios, clipped. Only zero and NaN give zero.
    void quantize(const float* ratios, size_t count, SoftBit* soft_bits) const {
        kernels_.quantize(ratios, count, soft_bits);
    }

    /// Begins a new word.
    void start(const SoftBit* soft_bits);
    /// Replaces the word's soft bits, and keeps what the checks have found.
    void revise(const SoftBit* soft_bits);

    void iterate();
    /// Whether the decisions meet all checks, and none of the k bits is a mere guess.
    bool solved() const;
    /// Iterates until solved(), but at most so often.
    bool solve(size_t iterations);

    /// The k decisions, one a byte.
    void decide(std::uint8_t* bits) const;
    /// What is believed of the period() sent bits, their own soft bits included.
    void posterior(SoftBit* soft_bits) const;

private:
    /// Calls visit(beliefs, first, count) for the stretches of `beliefs_` that hold the first
    /// `count` bits of a column.
    template <class Belief, class Visit>
    void for_each_stretch(Belief* beliefs, size_t column, size_t count, const Visit& visit) const;
    void wrap_columns();

    const LdpcCode code_;
    const LayerKernels kernels_ = layer_kernels();
    const size_t pitch_; ///< from one column of beliefs to the next
    /// The layers in the order of their turns, and their edges.
    std::vector<size_t> degrees_;
    std::vector<LayerEdge> edges_, resting_edges_;
    /// A layer leaves a column rotated by its shift. These are the rotations between iterations.
    std::vector<size_t> rotations_;
    AlignedVector<SoftBit> beliefs_, messages_;
    std::vector<SoftBit> input_;
};

} // namespace gfdm_lmmse
