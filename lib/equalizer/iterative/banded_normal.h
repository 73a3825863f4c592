// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/grid.h"

#include <cstdint>

namespace gfdm_lmmse {

/// The subblocks' normal matrices R = C^H P C + V^-1 for the pulse cut to 2 * reach * M bins, which
/// makes them banded. It works in double precision, with SIMD lanes over the subblocks.
class BandedNormal {
public:
    /// Only if `solving` are the factors kept for solve(). `table_index` names the SIMD target.
    BandedNormal(const Waveform& waveform, const Grid& grid, size_t reach, bool solving,
                 size_t table_index);

    /// Takes P for each bin and V for each column. Writes the mean over the subblocks of R^-1's
    /// diagonal, for each active column.
    void factor(const float* snr, const float* variances, double* errors);

    /// Replaces a Grid h by z = R^-1 h, and writes each row's h^H z. Returns the energy of z, with
    /// each column times its weight. Empty columns are left alone.
    double solve(Complex* values, const float* weights, double* products);

    /// One group of subblocks. Each value is a vector, or two if it is complex.
    struct Group {
        size_t size, band; ///< the unknowns, and the diagonals below the main one
        size_t taps;       ///< the rows that a subcarrier reaches
        const std::uint32_t* columns;
        /// [unknown][distance]: twice the place in `factors` of its product with the subcarrier
        /// that far above it, plus one if that lies transposed; `absent` if that subcarrier is
        /// empty.
        const std::uint32_t* places;
        const double* pulse; ///< [tap]
        const double* snr;   ///< real; [column + tap]
        double* factors;     ///< [unknown][band + 1]: the pivot's inverse, and L below it
        double* work;

        static constexpr std::uint32_t absent = ~0u;
    };

    struct GroupKernels {
        size_t lanes;
        /// Adds the first `count` lanes of each diagonal entry to its column's error.
        void (*factor)(const Group&, const float* variances, size_t count, double* errors);
        /// Solves in `work`, which has `band` zeros after the values.
        void (*solve)(const Group&, const float* weights, double* products, double* energies);
    };

private:
    void order_unknowns();
    Group group(size_t index);

    const Grid& grid_;
    const size_t subcarriers_, taps_;
    const bool solving_;
    size_t parts_; ///< the vectors of a value
    GroupKernels kernels_;
    size_t band_ = 0;
    std::vector<std::uint32_t> columns_, places_;
    AlignedVector<double> pulse_, snr_, factors_, work_;
};

} // namespace gfdm_lmmse
