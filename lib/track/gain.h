// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/aligned.h"
#include "simd/kernels.h"

#include <functional>

namespace gfdm_lmmse {

/// A complex gain that all taps and antennas share, and that changes within a block: a receiver's
/// gain control, a jump of the carrier, or phase noise.
struct GainCurve {
    bool flat() const { return inverse.empty(); }

    /// The gain whose logarithm is `before` up to the sample `place`, and `after` from there on.
    static GainCurve step(size_t length, size_t place, ComplexDouble before, ComplexDouble after);
    /// A carrier that jumps at `place`, which may lie before the block, by so much that the phase
    /// has reached `phase` at the block's end.
    static GainCurve bend(size_t length, double place, double phase);

    AlignedVector<Complex> inverse; ///< 1 over each sample's gain; empty if that is 1
    // What holds after the block:
    ComplexDouble last;    ///< the logarithm of the gain
    double rate = 0;       ///< a clear change of the carrier, in radians per sample
    double mean_rate = 0;  ///< the block's mean change, where none is clear
    double phase_walk = 0; ///< the variance that the phase gains per sample
};

/// Measures that gain, by comparing each antenna's samples with what they should have been.
class GainFit {
public:
    /// One antenna's samples and their model. `unknown` is the energy that the model lacks.
    struct Antenna {
        const Complex *samples, *model;
        double noise_variance, unknown;
    };

    /// A straight line through the gain's logarithm, from the middle of the block.
    struct Line {
        double level, phase, rate;
        double precision, rate_precision; ///< of level and phase, and of the rate
    };

    void measure(const std::vector<Antenna>& antennas, size_t length);

    const Line& line() const { return line_; }
    /// The curve, which is flat if the line explains what was measured.
    GainCurve curve() const;

private:
    struct Segment {
        double time, weight;
        ComplexDouble gain; ///< its logarithm, with the phase unwrapped
    };

    GainCurve best_step(double& explained) const;
    GainCurve through_segments() const;

    const Kernels& kernels_ = current_kernels();
    std::vector<Antenna> antennas_; ///< with the noise that this block really has
    size_t length_ = 0;
    std::vector<Segment> segments_;
    double explained_ = 0, roughness_ = 0;
    Line line_{};
};

/// Searches for the step or bend that has the least `cost`, when decisions are too poor to measure
/// one. `power` is each sample's power over the expected one, and `lead` the time since the middle
/// of the last block. Returns a flat curve if none is clearly better than that.
GainCurve search_gain(const std::vector<float>& power, double lead,
                      const std::function<double(const GainCurve&)>& cost);

} // namespace gfdm_lmmse
