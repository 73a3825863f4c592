// SPDX-License-Identifier: GPL-3.0-or-later
// The factored solver's arithmetic. docs/algorithm.md derives it, in the same letters.
#pragma once

#include "equalizer/common/antenna_weights.h"

namespace gfdm_lmmse {

/// Coupled chains are worked on in tiles of this many vectors, which scan-inl.h describes.
constexpr size_t tile_vectors = 4;

/// The columns that fill up the last tile have this variance, no noise, y = 0 and r = -1. Each then
/// equals the one before it, so the ring closes through them.
constexpr float padding_variance = 0x1p70f;

/// The ring's closure divides by the variance.
constexpr float min_variance = 1e-12f;

/// One subblock's system. After the one-tap stage, column k observes x[k] + r x[k-1] in noise,
/// where k - 1 is the column before it along the chain, and the chain closes to a ring.
struct Chain {
    size_t row;         ///< in the Grid
    bool ascending;     ///< whether the chain runs towards the higher columns
    bool forgets;       ///< whether nothing above rounding comes back from once round the ring
    std::uint8_t steps; ///< nor gets further than 2^steps lanes of a tile
    float ratio;        ///< r, from -1 to 1; zero if the columns do not overlap
    float noise_factor; ///< what dividing by the pulse does to the noise
    Complex tap_factor; ///< that division, and the transforms' normalization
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
    size_t tiled;   ///< those, up to whole tiles
    size_t pitch;   ///< the Grid's
    bool open;      ///< whether the first and the last column are empty
    float share;    ///< 1 / M
    /// The chains that take each step together, so that one's latency hides behind the others.
    size_t group;
    float* scratch; ///< scratch_arrays * group * tiled values

    static constexpr size_t max_group = 16, scratch_arrays = 5;

    /// A chain's place in an array with tiles for the coupled ones and columns for the others.
    size_t start(size_t index) const {
        return index * columns + (index < coupled ? index : coupled) * (tiled - columns);
    }
};

/// The one-tap stage of the live antennas.
struct OneTap {
    size_t antennas;
    float* taps[max_antennas]; ///< [chain][vector][2][lane]
    float* noise;              ///< n, from Chains::start() on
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
    float* tiled_variance; ///< the same in tiles, with their padding
    float* coupled;        ///< [chain][tile][Field]
    Closure* closure;      ///< for each coupled chain; left alone if that forgets
    float* lone;           ///< 1 / s for the other chains, as [chain][column]
};

/// Grids for filtering one block.
struct Sweep {
    const Complex* spectrum[max_antennas];
    const float* scales; ///< for each column
    Complex* subblocks;
    bool cancel; ///< `subblocks` holds means: subtract them first, and add them back last
};

struct ChainKernels {
    size_t lanes;
    /// From the columns' order to that of tiles, or back.
    void (*transpose_tiles)(float* values, size_t count);
    /// Turns the responses, which the taps' memory holds as complex values, into taps and noise.
    void (*one_tap)(const Chains&, const AntennaWeights&, const OneTap&);
    /// Each turns `tiled` zeros into the chains' share of a sum for each column.
    void (*factor)(const Chains&, const OneTap&, const Factors&, float* gains);
    void (*errors)(const Chains&, const OneTap&, const Factors&, float* errors);
    /// Returns the energy of the result.
    float (*sweep)(const Chains&, const OneTap&, const Factors&, const Sweep&);
};

/// The kernels of simd_target().
ChainKernels chain_kernels();

} // namespace gfdm_lmmse
