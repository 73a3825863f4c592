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
    /// Mean powers of the response, weighted by the signal's spectrum.
    struct Summary {
        double power = 0, slope_power = 0;
        double rotation = 0;    ///< how fast the response turns as a whole, times its power
        double usual_power = 0; ///< over the last fades
        double error = 0;       ///< of the estimate
        /// The variances of its errors along the response itself, of value and slope, and how far
        /// the estimate has moved that way from the prediction. All are relative to the response.
        double gain_error[2] = {};
        ComplexDouble gain_change[2];
    };

    /// Starts from the taps that are not zero, each with a variance as large as its power.
    void start(const Complex* taps, DelaySpan delays);
    /// Starts from zeros, with variances like the powers of `other` around `shift` more delay.
    void start_like(const Fading& other, Delay shift, DelaySpan delays);
    /// Makes the estimate's powers the variances, and drops the taps that are only noise.
    void restart();

    /// Makes the estimate the new prediction, `time` samples and so many blocks later. Taps outside
    /// `delays` go.
    void advance(double time, size_t blocks, DelaySpan delays);
    /// Multiplies the taps by gain exp(j rate t).
    void scale(double gain, double rate = 0);
    /// Corrects the prediction, in place of any earlier correction. `misfit` is the stretch's
    /// residual in noise variances, summed over its bins. Returns how much of that is now
    /// explained.
    double correct(Evidence& evidence, double misfit, const Stretch& stretch);

    /// Whether a block's slopes would add to what the values of several blocks say.
    bool wants_slopes(const Summary& summary, double spread) const;
    bool moving() const { return turning_ > 0; }
    /// Whether the last correction found a tap where it was not predicted.
    bool surprised() const { return surprised_; }
    /// `errors` asks for more than the powers and the error.
    Summary summary(const Spectrum& spectrum, bool errors) const;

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
    void test_slopes(const Evidence& evidence, double excess);
    bool find_surprises(const Evidence& evidence, double excess, const Stretch& stretch);

    std::vector<TapFilter> filters_; ///< in the order of their delays
    /// The mean square Doppler shift in radians per sample, or 0 while the taps hold still.
    double turning_ = 0;
    double variance_ = 0;       ///< of a single tap, as the last stretch measured it
    double least_variance_ = 0; ///< the same without doubt
    double noise_ = 0;          ///< the power of taps that would be as strong as the noise
    double step_ = 0;           ///< the time of the last advance()
    size_t blocks_ = 0, calm_blocks_ = 0;
    bool surprised_ = false;
};

} // namespace gfdm_lmmse
