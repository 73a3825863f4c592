// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include "coding/soft_bit.h"
#include "link/header.h"

namespace gfdm_lmmse {

/// Max-log soft bits of the link's Gray-coded constellations, in integers. Folding an axis about
/// each bit's boundary in turn gives them in a few operations, where Demapper visits every level.
class Slicer {
public:
    explicit Slicer(Modulation modulation);

    /// What to multiply these SINRs by, so that their soft bits neither clip nor vanish.
    float scale(const float* sinr, size_t count) const;
    /// What to multiply SINRs by, so that the soft bits are log-likelihood ratios.
    float true_scale() const { return 4 / (unit_ * unit_); }

    /// Writes the highest bit of all `count` symbols, then the next, and so on. No soft bit is
    /// zero: its sign is that of the nearest point's bit. `weights` are each symbol's SINR times
    /// scale(). Returns the sum of the squared distances to the nearest points.
    float slice(const Complex* symbols, const float* weights, size_t count, SoftBit* planes) const {
        return kernels_.slice(symbols, weights, count, unit_, planes);
    }

    /// The index of the point that slice() takes to be the nearest.
    unsigned nearest(Complex symbol) const;

    /// Eight decisions a byte, the first in its lowest bit, and zeros up to `slack` bytes more.
    /// `soft_bits` must be readable for `slack` values past `count`.
    void decide(const SoftBit* soft_bits, size_t count, Bytes& packed) const;
    static constexpr size_t slack = 32;

    struct Kernels {
        float (*slice)(const Complex*, const float*, size_t, float, SoftBit*);
        void (*decide)(const SoftBit*, size_t, std::uint8_t*);
    };

private:
    const size_t bits_;
    const float unit_; ///< puts the levels on the odd integers
    const Kernels kernels_;
};

} // namespace gfdm_lmmse
