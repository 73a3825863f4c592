// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/channel.h"
#include "core/grid.h"

namespace gfdm_lmmse {

/// Solves the M subblock systems of one block.
///
/// Every solver first equalizes each bin f by one tap, combining the antennas:
///     P[f] = sum of weight |H[f]|^2        y[f] = sum of weight conj(H[f]) Y[f] / P[f]
/// which leaves y_u = C_u D_u + noise of variance 1/P, where C_u holds the pulse alone. With prior
/// variances V it then forms t_u = C_u^H (C_u V C_u^H + diag(1/P))^-1 y_u. For V = I that is the
/// LMMSE estimate, and a subcarrier's gain is the mean over u of its response to its own symbol.
///
/// Results go to `subblocks`, a Grid, scaled so that a column's unnormalized inverse DFT gives its
/// symbols. Arrays of floats have a value for each of the Grid's slots, and are aligned. Results
/// are finite but meaningless in empty columns. Variances are relative to the symbol power.
class Solver {
public:
    virtual ~Solver() = default;

    /// Computes the filter for V = I, and the gains.
    virtual void update(const Channel& channel, float* gains) = 0;

    /// Writes the SINR for that filter, gain / (1 - gain), formed without subtraction.
    virtual void sinr(const float* gains, float* sinr) = 0;

    /// Where sinr() is dear: values as exact as the gains, which is enough to start soft passes
    /// from.
    virtual const float* rough_sinr() const { return nullptr; }

    /// Filters N samples of each antenna and multiplies each column by its entry in `scales`, which
    /// is zero in the empty ones. Returns false if the result is not finite.
    virtual bool filter(const Complex* const* samples, const float* scales, Complex* subblocks) = 0;

    /// One pass of soft cancellation on the block last filtered. `subblocks` holds the symbols'
    /// means and receives the unbiased estimate. `variances` is zero in the empty columns and at
    /// least min_variance in the others. Returns as filter() does.
    virtual bool refine(const float* variances, Complex* subblocks, float* gains) = 0;
};

/// The SNR of a bin is raised to this, so that a null divides by nothing.
constexpr float min_bin_snr = 1e-18f;

/// Zero forcing and the matched filter are the limits of the same filter for a noise variance
/// that is tiny, or huge, and equal in all bins. Returns that variance, or zero for LMMSE.
constexpr float assumed_bin_noise(Receiver receiver) {
    return receiver == Receiver::zero_forcing     ? 1e-7f
           : receiver == Receiver::matched_filter ? 1e8f
                                                  : 0.0f;
}

} // namespace gfdm_lmmse
