// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/estimator.h"
#include "acquire/training.h"
#include "track/fading.h"
#include "track/gain.h"
#include "track/noise.h"

namespace gfdm_lmmse {

/// What the tracker knows of one antenna, and that antenna's samples in the present stretch.
class AntennaTrack {
public:
    explicit AntennaTrack(const Spectrum& spectrum) : spectrum_(spectrum) {}

    void start(const AntennaEstimate& estimate, DelaySpan delays, double pilot_energy);
    /// Gives each stream taps of its own, which are yet to be learnt.
    void split(const Training& training, DelaySpan delays);
    /// Takes the taps' present powers for their variances, before the stretch is measured again.
    void restart();
    /// Whether it carried anything in the preamble. If not, its samples and responses are zeros.
    bool alive() const { return alive_; }

    /// Predicts the taps `time` samples on.
    void advance(double time, size_t blocks, DelaySpan delays);
    /// Multiplies the channel and the noise by a gain.
    void scale(double gain);
    /// Turns the taps by `rate` radians per sample from now on.
    void turn(double rate);
    /// Remembers what is known now, and returns to that.
    void hold() { held_ = known_; }
    void undo();
    /// Takes the stretch's noise for sound, so that it becomes the usual one if it lasts, or
    /// `at_once`.
    void accept_noise(bool at_once = false);

    /// Takes a stretch's samples without DC and image, turned back by a phase at their middle.
    void cut(const Stretch& stretch, const Complex* raw, double phase, double rate);
    /// Makes samples() from those, without the gain and the movement that model() found.
    void present_samples(const Stretch& stretch, const GainCurve& curve);
    /// Makes responses(). Call it before present_samples() if the noise has changed.
    void present_responses(const Stretch& stretch);
    /// What the stretch's reference should have given. Clicks are replaced by it. `clock_rate` is
    /// how fast the delay grows, if that matters within the stretch.
    GainFit::Antenna model(const Stretch& stretch, const GainCurve& curve, double clock_rate);
    /// After model(): forms the residual, and measures its slopes if `slopes`.
    void measure(const Stretch& stretch, const GainCurve& curve, bool slopes);
    /// After measure() of a pilot, with slopes: adds the residual's pull on the clock's rate.
    void measure_clock(const Stretch& stretch, double& pull, double& precision);
    /// After measure(): corrects the image, and returns whether that needs a new cut().
    bool correct_image(const Stretch& stretch, double phase, double rate);
    /// After measure(): corrects taps and noise. Returns the model's change, in noise variances.
    double learn(const Stretch& stretch, Evidence& evidence, bool slopes);

    const Complex* cut_samples() const { return cut_.data(); }
    /// Loud bands are turned down in both, so that the noise is white.
    const Complex* samples() const { return presented_; }
    const Complex* responses() const { return presented_responses_.data(); }

    /// Over all streams. The errors along the response are those of the prediction.
    const Fading::Summary& summary() const { return known_.summary; }
    const std::vector<Fading>& paths() const { return known_.paths; }
    double noise() const { return known_.noise.floor(); }
    /// The share of the samples that were clicks.
    double erased(const Stretch& stretch) const {
        return double(clicks_.size()) / stretch.length();
    }

    double seen_noise() const { return known_.noise.seen(); }
    double usual_noise() const { return usual_noise_; }
    bool moving() const;
    bool wants_slopes(double spread) const;

private:
    struct Knowledge {
        std::vector<Fading> paths; ///< from each stream
        Noise noise;
        Fading::Summary summary;
        Complex image; ///< the share of the samples' conjugate that an imbalance of I and Q adds
    };

    void make_room(const Stretch& stretch);
    void summarize(bool predicted);
    void transform_taps(const Stretch& stretch, size_t stream, Order order, Complex* result);
    void respond(const Stretch& stretch);
    Complex* response(const Stretch& stretch, size_t stream) {
        return &responses_[stream * stretch.pitch()];
    }
    void replace_clicks(const Stretch& stretch, const GainCurve& curve);
    void gather(const Stretch& stretch, size_t stream, bool slopes, Evidence& evidence);

    const Kernels& kernels_ = current_kernels();
    const Loops loops_ = current_loops();
    const Spectrum& spectrum_;
    Knowledge known_, held_;
    bool alive_ = false;
    Complex dc_;
    double usual_noise_ = 0, last_noise_ = 0;

    /// Which stretch `responses_` are for, and the place of the delay 0 in it.
    const Stretch* responded_ = nullptr;
    size_t responded_place_ = 0;
    bool moved_ = false; ///< whether `movement_` is that of the present cut
    bool whitened_ = false;
    const Complex* presented_ = nullptr;
    std::vector<std::pair<size_t, Complex>> clicks_; ///< their places and what stood there
    AlignedVector<Complex> cut_, samples_, model_, model_spectrum_, movement_, residual_,
        residual_spectrum_, slope_spectrum_, first_, second_, responses_, presented_responses_;
    AlignedVector<float> weights_, whitening_, bin_values_, ones_;
    std::vector<float> band_values_;
};

} // namespace gfdm_lmmse
