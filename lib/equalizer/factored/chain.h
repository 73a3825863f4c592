// SPDX-License-Identifier: GPL-3.0-or-later
// The factored solver's arithmetic. docs/algorithm.md derives it, in the same letters.
#pragma once

#include "equalizer/common/antenna_weights.h"

namespace gfdm_lmmse {

/// In a coupled chain each lane holds a stretch of neighbouring columns, as many as a multiple of
/// this. In "the lanes' order", vector i holds column i of every stretch.
constexpr size_t stretch_multiple = 4;

/// The columns that fill up the last stretches have this variance, no noise, y = 0 and r = -1. Each
/// then equals the one before it, so the ring closes through them.
constexpr float padding_variance = 0x1p70f;

/// The ring's closure divides by the variance.
constexpr float min_variance = 1e-12f;

/// One subblock's system. After the one-tap stage, column k observes x[k] + r x[k-1] in noise,
/// where k - 1 is the column before it along the chain, and the chain closes to a ring.
struct Chain {
    size_t row;         ///< in the Grid
    bool ascending;     ///< whether the chain runs towards the higher columns
    bool forgets;       ///< whether nothing above rounding comes back from once round the ring
    std::uint8_t steps; ///< nor gets further than 2^steps lanes
    size_t reach;       ///< nor through more than this many columns of a lane
    float ratio;        ///< r, from -1 to 1; zero if the columns do not overlap
    float noise_factor; ///< what dividing by the pulse does to the noise
    float tap_factor;   ///< that division, and the transforms' normalization
    Complex tap_phase;  ///< the pulse's phase; 1 if it is real, when `tap_factor` has its sign
    /// Turning column k by k times the phase of a complex r makes r real, except where the ring
    /// closes: that is the twist. `turns` is [vector][2][lane], or null if r was real.
    const float* turns;
    ComplexDouble twist;
};

/// The chains from `begin` to `end` of a list, in which the first `coupled` have an r.
struct Chains {
    const Chain* list;
    size_t begin, end, coupled;
    size_t width;   ///< the columns of a chain
    size_t columns; ///< those, up to whole vectors
    size_t padded;  ///< those, up to whole stretches
    size_t pitch;   ///< the Grid's
    bool real;      ///< whether no chain has a phase or turns
    float share;    ///< 1 / M
    /// 1 in the padding and else -1, in the lanes' order: as a lower limit, it makes r^2 and c 1.
    const float* padding;
    /// The chains that take each step together, so that one's latency hides behind the others.
    size_t group;
    float* scratch; ///< 1 + 2 group spare arrays, each of `padded` complex values

    static constexpr size_t max_group = 8; ///< even

    float* spare(size_t which) const { return scratch + 2 * which * padded; }

    /// A chain's place in an array with `padded` values for each coupled one, in the lanes' order,
    /// and `columns` for each of the others.
    size_t start(size_t index) const {
        return index * columns + (index < coupled ? index : coupled) * (padded - columns);
    }
};

/// The one-tap stage of the live antennas. Its arrays follow Chains::start().
struct OneTap {
    size_t antennas;
    float* taps[max_antennas]; ///< [vector][2][lane]: the taps' conjugates
    float* noise;              ///< n
};

/// What going once round a ring does. T is the product of its multipliers, times the twist.
struct Closure {
    Complex feedback;   ///< twist / (1 - T)
    float repeats;      ///< 1 / (1 - |T|^2)
    float excess;       ///< the ring's error over that of an endless chain, less 1
    float error_factor; ///< that ratio itself
};

/// The Kalman filter along each chain for one set of prior variances.
struct Factors {
    /// 1 / s, kappa and c
    enum Field { inverse_pivot, kept, multiplier, fields };

    const float* variance; ///< V for each column; zero if it is empty, else at least min_variance
    float* lane_variance;  ///< the same in the lanes' order, with the padding
    float* coupled;        ///< [chain][vector][Field][lane]
    Closure* closure;      ///< for each coupled chain; left alone if that forgets
    float* lone;           ///< 1 / s for the other chains, as [chain][column]
};

/// Grids for filtering one block.
struct Sweep {
    const Complex* spectrum[max_antennas]; ///< with `padded` finite values after each
    const float* scales;                   ///< for each column
    const float* lane_scales;              ///< the same in the lanes' order
    Complex* subblocks;
    bool cancel; ///< `subblocks` holds means: subtract them first, and add them back last
};

struct ChainKernels {
    size_t lanes;
    /// From whole vectors in the columns' order to the lanes' order, with this in the padding.
    void (*to_lanes)(const Chains&, const float* by_column, float padding, float* by_lane);
    /// Turns the responses into taps and noise. The taps' memory holds them in the columns' order,
    /// as complex values that lie `padded` further on than the taps will.
    void (*one_tap)(const Chains&, const AntennaWeights&, const OneTap&);
    /// Each turns `padded` zeros into the chains' share of a sum for each column.
    void (*factor)(const Chains&, const OneTap&, const Factors&, float* gains);
    void (*errors)(const Chains&, const OneTap&, const Factors&, float* errors);
    /// Returns the energy of the result.
    float (*sweep)(const Chains&, const OneTap&, const Factors&, const Sweep&);
};

/// The kernels of simd_target().
ChainKernels chain_kernels();

} // namespace gfdm_lmmse
