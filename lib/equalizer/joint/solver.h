// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/channel.h"
#include "core/column_dft.h"
#include "equalizer/joint/kernels.h"

namespace gfdm_lmmse {

/// Solves (G^H G / noise + V^-1) x = G^H y / noise for all streams of a band-limited waveform, in
/// one precision. Variances are relative to the symbol power.
class JointSolver {
public:
    /// The equations factored for one V.
    class Filter {
        friend JointSolver;
        AlignedVector<float> precisions, scales;
        AlignedVector<char> factors;
        std::vector<size_t> reach;
        AlignedVector<Complex> sums;
        std::vector<float> sinr; ///< empty until it is asked for
    };

    /// The bytes that a solver and one Filter need, at the most lanes.
    static double memory_needed(const Waveform& waveform, const EqualizerOptions& options);

    JointSolver(const Waveform& waveform, const EqualizerOptions& options,
                const JointKernels& kernels);

    /// The channel must not change until this is called again.
    void set_channel(const Channel& channel);

    /// Factors for the variances [stream][entry], or for V = I if they are null. Returns the rms
    /// factor by which rounding errors grow in the solution.
    double factor(const float* variances, Filter& filter);

    /// The SINR of the unbiased estimates: [stream][sinr_per_block()].
    const float* sinr(Filter& filter) const;

    /// Writes the unbiased estimates [stream][symbol] for the plain DFTs of the live antennas. Each
    /// must have max_lanes finite values after it.
    void solve(Filter& filter, const Complex* const* spectra, Complex* symbols);

private:
    /// Rows of solution_ whose nodes follow each other among the active subcarriers.
    struct Run {
        size_t place, entry, length;
    };

    Bins stage(const Complex* bins, size_t place);
    void use(Filter& filter);
    void map_solution();
    void to_symbols(const Complex* solution, Complex* symbols);

    const Waveform waveform_;
    const JointKernels kernels_;
    const decltype(Kernels::transpose) transpose_ = current_kernels().transpose;
    const Footprint footprint_;
    const Lattice lattice_;
    const JointMemory memory_;
    const size_t streams_;
    JointProblem problem_{};
    AlignedVector<char> scratch_;
    AlignedVector<Complex> staged_, solution_;
    /// For the first stream: the place in solution_ of each symbol if there are empty subsymbols,
    /// and the place in the sums of each SINR.
    std::vector<std::uint32_t> solution_places_, sum_places_;

    // With all subsymbols active, the solution is the symbols' DFT.
    std::vector<Run> runs_;
    AlignedVector<Complex> spectra_, grid_, turns_; ///< [u or subsymbol][entry]
    std::optional<ColumnDft> transform_;
};

} // namespace gfdm_lmmse
