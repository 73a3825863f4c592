// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/loops.h"
#include "simd/kernels.h"
#include "track/walk.h"

#include <array>

namespace gfdm_lmmse {

/// The complex gain that all paths and antennas share, as it stands at `time`.
struct Gain {
    /// `period` is the time from one block to the next.
    Gain(double frequency, double time, double period);

    /// Lets a sound radio's phase wander `share` times as much as usual.
    void expect(double share);
    /// Whether it walks no faster than a sound radio's.
    bool calm() const { return phase.value_walk <= least_walk && level.value_walk <= least_walk; }
    double phase_at(double when) const { return phase.value + phase.rate * (when - time); }
    /// The variance of that.
    double variance_at(double when) const;

    Drift phase, level; ///< the imaginary and the real part of its logarithm
    double time, span, least_walk = 0;
};

/// How that gain departs from its prediction within a block: by a gain control, a jump of the
/// carrier, or phase noise. Its logarithm is given at knots from the block's start to its end.
struct GainCurve {
    struct Knot {
        size_t place;
        ComplexDouble value;
    };

    static GainCurve step(size_t length, size_t place, ComplexDouble before, ComplexDouble after) {
        return {{{0, before}, {place, before}, {place, after}, {length, after}}};
    }

    bool flat() const { return knots.empty(); }
    ComplexDouble at(double place) const;
    /// The product of the two gains.
    GainCurve times(const GainCurve& other) const;
    /// Divides the samples by the gain.
    void undo(const Loops& loops, const Complex* samples, Complex* result) const;

    std::vector<Knot> knots;
};

/// Measures that gain, by comparing each antenna's samples with what they should have been.
class GainFit {
public:
    /// One antenna's samples, turned back by the predicted phase, and their model.
    struct Antenna {
        const Complex *samples, *model;
        double noise_variance;
        double unknown; ///< the power that the model lacks
    };

    /// Corrects `predicted` into `gain`, and `curve` in place. `middle` is the block's time, and
    /// `taps` are the errors that the taps may have in the level and in the phase. It is `coarse`
    /// if nothing is amiss. Returns the
    /// curve's mean square change.
    double fit(std::vector<Antenna>& antennas, size_t length, bool coarse, double middle,
               const std::array<Nuisance, 2>& taps, const Gain& predicted, Gain& gain,
               GainCurve& curve);

private:
    /// The sums of conj(model) samples and of |model|^2, over the noise variances.
    struct Sums {
        ComplexDouble product;
        double energy = 0;
        double heard = 0, sent = 0; ///< the samples' energy, and the model's with what it lacks
    };

    void read(std::vector<Antenna>& antennas, const GainCurve& curve, bool coarse);
    size_t segment_of_step(double& cost) const;
    GainCurve find_step(const std::vector<Antenna>& antennas, size_t segment,
                        double& precision) const;
    GainCurve through_readings() const;
    size_t first_of(size_t segment) const {
        return segment < sums_.size() ? segment * segment_length_ : length_;
    }

    const Kernels& kernels_ = current_kernels();
    size_t length_ = 0, segment_length_ = 0;
    std::vector<Sums> sums_, own_;
    std::vector<Reading> readings_[2]; ///< of the level and of the phase
    Walk walks_[2];
};

} // namespace gfdm_lmmse
