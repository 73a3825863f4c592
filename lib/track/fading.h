// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "track/stretch.h"
#include "track/tap_filter.h"

namespace gfdm_lmmse {

/// The taps from one stream to one antenna: which delays have one, and how they move. They hold
/// still until the evidence contradicts that, and then follow a Jakes spectrum whose width is
/// learnt.
class Fading {
public:
    /// Starts from the taps that are not zero, each with a variance as large as its power.
    void start(const Complex* taps, DelaySpan delays);
    /// Starts from zeros, with variances like the powers of `other` around `shift` more delay.
    void start_like(const Fading& other, Delay shift, DelaySpan delays);
    /// Makes the estimate's powers the variances, up to `most`, and drops the taps that are only
    /// noise.
    void restart(double most);

    /// Makes the estimate the new prediction, `time` samples and so many blocks later. Taps outside
    /// `delays` go.
    void advance(double time, size_t blocks, DelaySpan delays);
    /// Multiplies the taps by a gain.
    void scale(double gain);
    /// Corrects the prediction, in place of any earlier correction. `misfit` is the stretch's
    /// residual in noise variances, summed over its bins. Returns how much of that is now
    /// explained. Only if `bold` does it look for taps that it has not predicted.
    double correct(Evidence& evidence, double misfit, const Stretch& stretch, bool bold);

    bool moving() const { return turning_ > 0; }
    size_t count() const;
    double power() const;
    double turning() const { return turning_; }
    /// Whether the last correction found a tap where it was not predicted.
    bool surprised() const { return surprised_; }
    /// The mean square error of the values or the slopes, over the signal's spectrum.
    double error(const Spectrum& spectrum, Order order) const;
    /// That error of the values, if the last stretch were all that is known.
    double stretch_error() const { return count() * variance_; }

    /// Calls visit(tap) for each.
    template <class Visit>
    void for_each_tap(const Visit& visit) const {
        for (const TapFilter& filter : filters_)
            for (const TapFilter::Tap& tap : filter.taps)
                visit(tap);
    }

private:
    void divide(std::vector<TapFilter::Tap> taps);
    void learn_motion(double time);
    void choose_taps(DelaySpan delays);
    double expected_power(const TapFilter& filter, Delay delay) const;
    void wake(double turning);
    bool test_slopes(const Evidence& evidence, double excess);
    bool find_surprises(const Evidence& evidence, double excess, const Stretch& stretch);

    std::vector<TapFilter> filters_; ///< in the order of their delays
    /// The mean square Doppler shift in radians per sample, or 0 while the taps hold still.
    double turning_ = 0;
    double variance_ = 0;       ///< of a single tap, as the last stretch measured it
    double least_variance_ = 0; ///< the same without doubt
    double doubt_ = 0;          ///< of the last stretch, if it had one stream
    double step_ = 0;           ///< the time of the last advance()
    size_t blocks_ = 0, calm_blocks_ = 0;
    bool surprised_ = false;
};

} // namespace gfdm_lmmse
