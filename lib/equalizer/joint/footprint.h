// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include "core/aligned.h"
#include "core/numbers.h"

namespace gfdm_lmmse {

/// How a band-limited waveform's symbols reach the bins: all that the modulator and the joint
/// solver know of it.
///
/// Let D_k be the M-point DFT of subcarrier k's symbols, each multiplied by phase(k, m). The
/// subcarrier then adds to the bin f = k * spacing + offset of the block's DFT
///     direct D_k[f mod M] + mirrored conj(D_k[-f mod M])
class Footprint {
public:
    struct Weights {
        Complex direct, mirrored;
    };

    explicit Footprint(const Waveform& waveform);

    /// The offset is from -spacing to spacing - 1.
    const Weights& weights(size_t subcarrier, std::ptrdiff_t offset) const {
        return table_[(2 * (subcarrier % period_) + 1) * spacing_ + offset];
    }
    /// The weights repeat after this many subcarriers.
    size_t period() const { return period_; }
    /// Whether any mirrored weight is in use.
    bool mirrored() const { return period_ > 1; }
    /// Whether any weight at this offset is not zero.
    bool reaches(std::ptrdiff_t offset) const {
        return weights(0, offset).direct != 0.0f || weights(0, offset).mirrored != 0.0f;
    }

    /// phase(k, m) as [subsymbol][entry], or nothing if all are 1.
    AlignedVector<Complex> phases() const;

private:
    const Waveform waveform_;
    const size_t spacing_, period_;
    std::vector<Weights> table_;
};

} // namespace gfdm_lmmse
