// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "equalizer/common/bin_taps.h"
#include "equalizer/explicit/dense_system.h"

namespace gfdm_lmmse {

/// The paper's filter: the subblocks D_W,u as matrices. They come from the cyclic Thomas solver if
/// the pulse is band-limited, and from a dense solver otherwise. It plans no transform.
class ExplicitFilter {
public:
    ExplicitFilter(const Waveform& waveform, const EqualizerOptions& options);

    /// After an interrupt the results are of no use until the next update.
    void update(const Channel& channel);

    DenseSystem dense_system(size_t u) const;
    /// Adds `factor` times row q of the map from an antenna's ZAK samples of subblock u to y_u, in
    /// `count` columns from `first` on.
    void add_one_tap_row(size_t u, size_t q, size_t antenna, ComplexDouble factor, size_t first,
                         size_t count, ComplexDouble* row) const;

    std::vector<Complex> coefficients; ///< D_W as [antenna][M][K][Kon]
    std::vector<double> errors, gains; ///< for each active subcarrier

private:
    /// P in row q of subblock u
    double snr_at(size_t u, size_t q) const { return one_tap_.snr[u + q * M_]; }
    /// C_u[q, k]
    ComplexDouble pulse(size_t u, size_t q, size_t k) const;
    /// Each stores subblock u, and writes each active subcarrier's error and gain in it.
    void solve_banded(size_t u, double* error, double* gain);
    void solve_dense(size_t u, double* error, double* gain);
    /// Stores subblock u, a strip of columns of its adjoint at a time: solve(antenna, first, count)
    /// returns them, with a row for each subcarrier if `all_rows`, else for each active one.
    template <class Solve>
    void store_strips(size_t u, bool all_rows, const Solve& solve);

    const Waveform waveform_;
    const size_t K_, M_, active_, antennas_;
    std::vector<ComplexDouble> roots_; ///< exp(-j 2 pi n / N) / sqrt(K)
    BinTaps one_tap_;
};

} // namespace gfdm_lmmse
