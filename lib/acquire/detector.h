// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/history.h"
#include "acquire/sign_preamble.h"
#include "simd/kernels.h"

#include <deque>

namespace gfdm_lmmse {

/// Where a preamble may be.
struct Candidate {
    Position start;   ///< of its body, within an eighth of a segment
    double frequency; ///< radians per sample, but only modulo the carrier spacing
};

/// Looks for the preamble's pattern of signs in the correlation of neighbouring segments. Each
/// correlation is free of DC and normalized, so neither level nor offset matters. Work is done in
/// hops at fixed places in the stream, so it does not matter either how the stream is cut.
class Detector {
public:
    Detector(size_t period, size_t antennas);

    /// Appends what it finds in the samples that are new. A candidate is found at the latest half a
    /// segment after its end.
    void scan(const History& history, std::deque<Candidate>& candidates);

private:
    static constexpr size_t hops_per_segment = 4, reach = 2;
    static constexpr size_t memory = preamble_signs.size() * hops_per_segment;

    /// One antenna's last `memory` hops, followed by the new ones.
    struct Trace {
        std::vector<Complex> sum, product, correlation;
        std::vector<float> energy, inverse_root;
    };

    /// Takes the new hops' sums. Offers to `metrics_` the mean signed correlation of a preamble
    /// that ends at each, unless that is weak or not all segments agree with it.
    void advance(Trace& trace);

    const Kernels& kernels_ = current_kernels();
    const size_t period_, hop_length_;
    size_t hops_ = 0;
    std::vector<Trace> traces_;
    std::vector<ChunkSums> sums_;
    std::vector<Complex> means_;
    std::vector<Complex> metrics_; ///< of the best antenna, for the last 2 * reach hops and the new
};

} // namespace gfdm_lmmse
