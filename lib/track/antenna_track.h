// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/estimator.h"
#include "acquire/training.h"
#include "track/fading.h"
#include "track/gain.h"
#include "track/noise.h"

namespace gfdm_lmmse {

/// Single precision holds no more.
constexpr double max_snr = 1e6;

/// What the tracker knows of one antenna, and that antenna's samples in the present stretch.
class AntennaTrack {
public:
    struct Knowledge {
        std::vector<Fading> paths; ///< from each stream
        Noise noise;
        Complex image;    ///< the share of the samples' conjugate that an imbalance of I and Q adds
        double power = 0; ///< of the responses, over all streams and the signal's spectrum
        /// Mean squares over that power: of the slopes, and of the errors of the values and slopes.
        double speed = 0, error = 0, slope_error = 0;
    };
    /// Sums over samples of a prefix and their repeats at the block's end, over the noise.
    struct Repeat {
        ComplexDouble product;
        double early = 0, late = 0;
    };

    /// A pull on the clock's rate, and the information on a turn of each bin times the zeroth,
    /// first and second power of its frequency.
    struct ClockSums {
        double pull = 0, moments[3] = {};
    };

    explicit AntennaTrack(const Spectrum& spectrum) : spectrum_(spectrum) {}

    void start(const AntennaEstimate& estimate, DelaySpan delays, double pilot_energy);
    /// Gives each stream taps of its own, which are yet to be learnt.
    void split(const Training& training, DelaySpan delays);
    /// Takes the taps' present powers for their variances, before the stretch is measured again.
    void restart();
    /// Whether it carried anything in the preamble. If not, its samples and responses are zeros.
    bool alive() const { return alive_; }

    /// Predicts the taps `time` samples and so many blocks on.
    void advance(double time, size_t blocks, const Stretch& stretch);
    /// Only gives the responses for that time, which then have error_after().
    void coast(double time, const Stretch& stretch);
    double error_after(double time, double spread) const;
    /// Multiplies the channel by a gain.
    void scale(double gain);
    /// The rounds start from the knowledge that was last saved or loaded, which must last.
    void save(Knowledge& knowledge);
    void load(const Knowledge& knowledge);
    /// Takes the stretch's noise for sound, so that it becomes the usual one if it lasts, or
    /// `at_once`.
    void accept_noise(bool at_once = false);
    /// Takes this share of the signal for usual too.
    void expect_spill(double share) { spill_ = share; }

    /// Takes a stretch's samples without DC and image, turned back by a phase at their middle, and
    /// resampled so that a delay which grows at `clock_rate` holds still.
    void cut(const Stretch& stretch, const Complex* raw, const Drift& phase, double clock_rate);
    /// Makes samples() from those, without the gain and the movement that model() found.
    void present_samples(const Stretch& stretch, const GainCurve& curve);
    /// Makes responses(). Call it before present_samples() if the noise has changed.
    void present_responses(const Stretch& stretch);
    /// What the stretch's reference should have given. If `amiss`, it replaces clicks.
    GainFit::Antenna model(const Stretch& stretch, const GainCurve& curve, bool amiss);
    /// After model(): forms the residual, and measures its slopes if `slopes`.
    void measure(const Stretch& stretch, const GainCurve& curve, bool slopes);
    /// After measure() of a pilot, with slopes: adds the residual's pull on the clock's rate.
    void measure_clock(const Stretch& stretch, ClockSums& sums);
    /// After measure(): corrects the image, and returns whether that needs a new cut().
    bool correct_image(const Stretch& stretch, const Drift& phase);
    /// After measure(): corrects taps and noise. Returns the model's change, in noise variances.
    double learn(const Stretch& stretch, Evidence& evidence, bool slopes, bool bold);
    /// Only the noise.
    void learn_noise(const Stretch& stretch);

    const Complex* cut_samples() const { return cut_.data(); }
    /// Loud bands are turned down in both, so that the noise is white.
    const Complex* samples() const { return presented_; }
    const Complex* responses() const { return presented_responses_.data(); }

    double noise() const { return known_.noise.floor(); }
    double snr() const { return spectrum_.power * known_.power / noise(); }
    /// The last stretch's noise over the usual one.
    double growth() const;
    double speed() const { return known_.speed; }
    double error() const { return known_.error + lag_; }
    double predicted_error() const { return past_->error; }
    double predicted_slope_error() const { return past_->slope_error; }
    /// The product of the taps with the conjugates of their prediction, over their power.
    ComplexDouble overlap() const;
    double taps() const;
    double clicks() const { return static_cast<double>(clicks_.size()); }
    /// The sum of the streams' mean square Doppler shifts, which is zero while their taps hold
    /// still.
    double turning() const;
    bool surprised() const;
    bool wants_slopes(const Stretch& stretch) const;
    /// Adds each delay's SNR.
    void add_profile(const Stretch& stretch, std::vector<float>& powers) const;
    /// Adds the `count` samples before a window, unless the noise has loud bands or the taps are
    /// fast.
    void add_repeat(const Complex* raw, Delay count, size_t length, Repeat& sums) const;

private:
    template <class Value>
    double sum(const Value& value) const {
        double total = 0;
        for (const Fading& path : known_.paths)
            total += value(path);
        return total;
    }
    double relative_error(Order order) const;
    double power(const Stretch& stretch, const AlignedVector<Complex>& responses) const;
    void make_room(const Stretch& stretch);
    void resample(const Stretch& stretch, double rate);
    void transform_taps(const Stretch& stretch, size_t stream, Order order);
    void respond(const Stretch& stretch, bool slopes);
    Complex* response(const Stretch& stretch, size_t stream) {
        return &responses_[stream * stretch.pitch()];
    }
    void replace_clicks(const Stretch& stretch, const GainCurve& curve);
    void gather(const Stretch& stretch, size_t stream, bool slopes, Evidence& evidence);

    const Kernels& kernels_ = current_kernels();
    const Loops loops_ = current_loops();
    const Spectrum& spectrum_;
    Knowledge known_;
    const Knowledge* past_ = &known_;
    bool alive_ = false;
    Complex dc_;
    double usual_noise_ = 0, last_noise_ = 0, spill_ = 0;
    double ahead_ = 0, lag_ = 0; ///< the time that the taps have coasted, and its error

    /// Which stretch `responses_` are for, and the place of the delay 0 in it.
    const Stretch* responded_ = nullptr;
    size_t responded_place_ = 0;
    bool moved_ = false; ///< whether `movement_` is that of the present cut
    bool sloped_ = false, whitened_ = false;
    const Complex* presented_ = nullptr;
    std::vector<std::pair<size_t, Complex>> clicks_; ///< their places and what stood there
    AlignedVector<Complex> cut_, samples_, model_, model_spectrum_, movement_, residual_,
        residual_spectrum_, slope_spectrum_, first_, second_, responses_, slopes_,
        presented_responses_;
    AlignedVector<float> weights_, whitening_, bin_values_, ones_;
    std::vector<float> band_values_;
};

} // namespace gfdm_lmmse
