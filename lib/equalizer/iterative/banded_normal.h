// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/grid.h"
#include "equalizer/iterative/split_pulse.h"

#include <cstdint>

namespace gfdm_lmmse {

/// The subblocks' normal matrices R = C^H P C + V^-1 for a pulse whose smooth part is cut to 2 *
/// reach * M bins. They are then banded, but for the low rank of any spikes. It works in double
/// precision, with SIMD lanes over the subblocks.
class BandedNormal {
public:
    /// Only for `solve` are the factors kept. For `compare` the spikes are left out.
    enum class Use { compare, errors, solve };

    /// The mean over the subblocks of R^-1's diagonal, for each active column.
    struct Errors {
        std::vector<double> banded, whole; ///< without the spikes, and with them
    };

    /// `table_index` names the SIMD target.
    BandedNormal(const SplitPulse& pulse, const Grid& grid, size_t reach, Use use,
                 size_t table_index);

    /// Takes P for each bin, with max_lanes values after the last, and V for each column.
    void factor(const float* snr, const float* variances, Errors& errors);

    /// Replaces a Grid h by z = R^-1 h, and writes each row's h^H z. Returns the energy of z, with
    /// each column times its weight. Empty columns are left alone.
    double solve(Complex* values, const float* weights, double* products);

    /// One group of subblocks. Each value is a vector, or two if it is complex.
    struct Group {
        size_t size, band; ///< the unknowns, and the diagonals below the main one
        size_t taps;       ///< the rows that a subcarrier reaches
        size_t subcarriers, spikes;
        const std::uint32_t* columns;
        /// [unknown][distance]: twice the place in `factors` of its product with the subcarrier
        /// that far above it, plus one if that lies transposed; `absent` if that subcarrier is
        /// empty.
        const std::uint32_t* places;
        const double* pulse;        ///< [tap]
        const double* snr;          ///< real; [column + tap]
        const ComplexDouble* waves; ///< no vectors; [spike][subcarriers + taps]
        const double* heights;      ///< complex; [spike]
        double* factors;            ///< [unknown][band + 1]: the pivot's inverse, and L below it
        double* terms;              ///< complex; [2 * spikes][size + 1], as spikes-inl.h says
        double* work;

        static constexpr std::uint32_t absent = ~0u;
        /// The least power of two above the band.
        static constexpr size_t ring_rows(size_t band) {
            size_t rows = 1;
            while (rows <= band)
                rows *= 2;
            return rows;
        }
    };

    struct GroupKernels {
        size_t lanes;
        /// As in values-inl.h.
        void (*gather)(const float* snr, size_t pitch, size_t period, size_t row, size_t count,
                       double* target);
        /// Adds the first `count` lanes of each diagonal entry to its column's error, and what the
        /// spikes change in it to `changes`.
        void (*factor)(const Group&, const float* variances, size_t count, double* errors,
                       double* changes);
        /// Solves in place. The columns of `values` are `pitch` apart.
        void (*solve)(const Group&, Complex* values, size_t pitch, const float* weights,
                      double* products, double* energies);
    };

private:
    void order_unknowns();
    void lay_out_spikes(const SplitPulse& pulse);
    Group group(size_t index);

    const Grid& grid_;
    const decltype(Kernels::transpose) transpose_ = current_kernels().transpose;
    const size_t subcarriers_, taps_, spikes_;
    const bool solving_;
    size_t parts_; ///< the vectors of a value
    GroupKernels kernels_;
    size_t band_ = 0;
    std::vector<std::uint32_t> columns_, places_;
    AlignedVector<double> pulse_, snr_, heights_, factors_, terms_, work_;
    std::vector<ComplexDouble> waves_;
    AlignedVector<Complex> by_column_; ///< [column][subblock], in whole groups
};

} // namespace gfdm_lmmse
