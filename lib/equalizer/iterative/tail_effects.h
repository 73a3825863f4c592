// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/grid.h"
#include "equalizer/iterative/split_pulse.h"

namespace gfdm_lmmse {

/// What a pulse's tail changes in each subcarrier's error, to first order. That costs time in
/// proportion to the reach, where the exact banded systems cost its square.
///
/// Part p of the tail lies between the reaches 2^p and 2^(p + 1).
class TailEffects {
public:
    /// `table_index` names the SIMD target.
    TailEffects(const SplitPulse& pulse, const Grid& grid, size_t table_index);

    /// Takes what BandedNormal::factor() does. Returns false if the effects have not died out
    /// within the parts that fit, and so are of no use.
    bool run(const float* snr, const float* variances);

    /// The change from the parts `first` to `last` - 1.
    double change(size_t column, size_t first, size_t last = max_parts) const;

    static constexpr size_t max_parts = 5;

    /// One group of subblocks. Each value is a vector, or two if it is complex.
    struct Group {
        size_t size;            ///< the columns, which are taken as a ring
        size_t parts;           ///< at most
        size_t count;           ///< the lanes in use
        const double* pulse;    ///< [tap], from -2^parts - 1 to 2^parts
        const float* variances; ///< for each column
        const float* snr;       ///< no vectors; [subcarrier][subblock], from the group's first
        size_t subcarriers, subsymbols, first_subcarrier;
        double* work;    ///< `work_arrays` arrays of 2 * size + 1 values
        double* changes; ///< no vectors; [part][column], to which it adds

        static constexpr size_t work_arrays = 8;
    };

    struct GroupKernel {
        size_t lanes;
        bool (*run)(const Group&);
    };

private:
    const Grid& grid_;
    const size_t subcarriers_;
    size_t parts_ = 0, group_size_;
    GroupKernel kernel_;
    AlignedVector<double> pulse_, work_;
    std::vector<double> changes_;
};

} // namespace gfdm_lmmse
