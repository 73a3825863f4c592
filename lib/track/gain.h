// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/loops.h"
#include "simd/kernels.h"
#include "track/walk.h"

namespace gfdm_lmmse {

/// How the gain that all paths and antennas share departs from its prediction within a block: by a
/// gain control, a jump of the carrier, or phase noise. Its logarithm is given at knots from the
/// block's start to its end.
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
    /// Turns it by multiples of `symmetry` to start nearest to no turn. Returns whether it did.
    bool start_nearest(double symmetry);
    /// The product of the two gains.
    GainCurve times(const GainCurve& other) const;
    /// The samples over the gain: themselves if it is flat, and else in `room`.
    const Complex* undo(const Loops& loops, const Complex* samples, Complex* room) const;

    std::vector<Knot> knots;
};

/// Measures that gain, by comparing each antenna's samples with what they should have been.
class GainFit {
public:
    /// One antenna's samples, turned back by the predicted phase, the same over the curve, and
    /// their model.
    struct Antenna {
        const Complex *samples, *rest, *model;
        double noise_variance;
    };

    struct Block {
        size_t length;
        double middle; ///< its time
        bool amiss;    ///< whether it may hold more than a slow drift
        bool first;    ///< whether its level is unknown
    };

    /// `period` is the time from one block to the next.
    explicit GainFit(double period);

    /// The phase of a sound radio, and whether a phase walks no faster than that.
    Course start(double frequency, double time) const;
    bool calm(const Course& phase) const { return phase.value_walk <= least_walk; }

    /// Corrects the predicted `phase` and the `curve`, and returns the curve's mean square change.
    ///  The nuisances are the errors that the taps may have.
    double fit(std::vector<Antenna>& antennas, const Block& block, const Nuisance& in_level,
               const Nuisance& in_phase, Course& phase, GainCurve& curve);

    const double span, least_walk;

private:
    /// The sums of conj(model) samples and of |model|^2, over the noise variances.
    struct Sums {
        ComplexDouble product;
        double energy = 0;
    };

    void read(std::vector<Antenna>& antennas, const GainCurve& curve, size_t segments);
    GainCurve find_step(const std::vector<Antenna>& antennas, double& precision) const;
    size_t first_of(size_t segment) const {
        return segment < sums_.size() ? segment * segment_length_ : length_;
    }

    const Kernels& kernels_ = current_kernels();
    size_t length_ = 0, segment_length_ = 0;
    std::vector<Sums> sums_, own_;
    std::vector<Reading> levels_, phases_;
    Walk level_walk_, phase_walk_;
};

} // namespace gfdm_lmmse
