// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/column_dft.h"
#include "core/numbers.h"
#include "simd/kernels.h"

namespace gfdm_lmmse {

/// How a block of plain GFDM lies in memory: one row for each subblock and one column for each
/// subcarrier, so that SIMD lanes run over the subcarriers.
///
/// The columns start at the edge of the occupied band, and end soon after its other edge. The
/// entry [u][c] is the M-point DFT of that subcarrier's symbols at u.
struct Grid {
    /// Active subcarriers that follow each other both in the waveform's list and in the columns.
    struct Run {
        size_t entry, column, length;
    };

    explicit Grid(const Waveform& waveform);

    size_t size() const { return rows * pitch; }
    /// Copies one value for each column to one for each active subcarrier.
    void to_entries(const float* by_column, float* by_entry) const;

    size_t rows;
    size_t first; ///< the subcarrier of column 0
    size_t width; ///< the columns that hold subcarriers, with an empty one at each end if possible
    size_t slots; ///< the length of an array with a value for each column: whole vectors
    size_t pitch; ///< from row to row; K values fit, and so do whole vectors unless narrow
    bool narrow;  ///< so few subcarriers that vectors would hold mostly padding
    std::vector<Run> runs;
    std::vector<size_t> column; ///< for each active subcarrier
    AlignedVector<float> used;  ///< for each slot: 1 if its subcarrier is active, else 0
};

/// The unnormalized DFTs between a block's symbols, in the waveform's order, and a Grid.
class SymbolTransform {
public:
    /// Forward is from the symbols to the grid, whose empty columns then hold zeros if they did
    /// before.
    SymbolTransform(const Waveform& waveform, const Grid& grid, Fft::Direction direction);

    void operator()(const Complex* input, Complex* output);

private:
    void stage(const Complex* symbols);
    void unstage(Complex* symbols) const;

    const Kernels& kernels_ = current_kernels();
    const Grid& grid_;
    const bool forward_, by_subsymbol_;
    /// One for each run if the symbols can stay where they are, else one through `staged_`.
    std::vector<ColumnDft> transforms_;
    AlignedVector<Complex> staged_;
};

} // namespace gfdm_lmmse
