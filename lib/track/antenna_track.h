// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/estimator.h"
#include "track/bands.h"
#include "track/fading.h"
#include "track/gain.h"

namespace gfdm_lmmse {

/// What the tracker knows of one antenna, and that antenna's side of each step. The model of a
/// block is (taps + t slopes) convolved with what was sent, for the time t from its middle.
class AntennaTrack {
public:
    /// Has room for stretches up to `size`.
    AntennaTrack(const Spectrum& spectrum, size_t size);

    /// The estimate's taps span `from`, counted as `delays` are, and come from a pilot of this
    /// `energy`. A dead antenna gives zeros.
    void start(const AntennaEstimate& estimate, DelaySpan from, DelaySpan delays, double energy);
    bool alive() const { return alive_; }

    /// Takes the samples, without DC and the carrier's phase + rate t.
    void cut(const Stretch& stretch, const Complex* samples, double phase, double rate);
    /// Leaves in samples() and response() what an equalizer needs: the gain curve is undone, the
    /// channel's movement is cancelled if `moving`, and loud bands are turned down in both.
    void prepare(Stretch& stretch, const GainCurve& curve, bool moving);
    /// Only the samples, for another curve.
    void prepare_samples(Stretch& stretch, const GainCurve& curve, bool moving);
    /// Computes the model of the samples, from the stretch's reference.
    GainFit::Antenna model(Stretch& stretch, bool moving);
    /// Corrects noise and channel from what the model leaves. Returns the power by which that
    /// changed the model.
    double learn(Stretch& stretch, const GainCurve& curve, bool moving);

    /// Must follow any change of `fading`.
    void forget_response() { responds_ = false; }
    const Complex* raw_samples() const { return cut_.data(); }
    const Complex* samples() const { return samples_.data(); }
    const Complex* response() const { return white_ ? response_.data() : whitened_.data(); }

    Fading fading;
    NoiseProfile noise;
    DelaySpan delays{};

private:
    void respond(Stretch& stretch);
    void undo_gain(const Stretch& stretch, const GainCurve& curve, Complex* samples) const;
    void measure_noise(const Stretch& stretch);
    void weigh_bins(const Stretch& stretch);
    /// Weighs the bins of `second_`, and gives its transform at some delays.
    void to_taps(Stretch& stretch, DelaySpan span, Taps& taps);

    const Kernels& kernels_ = current_kernels();
    const Loops loops_ = current_loops();
    const Spectrum& spectrum_;
    bool alive_ = false, responds_ = false, white_ = true;
    Complex dc_;
    Taps taps_, information_, value_gradient_, slope_gradient_;
    AlignedVector<Complex> cut_, samples_, response_, whitened_, model_, movement_, first_, second_;
    AlignedVector<float> weights_, bin_values_;
    std::vector<float> band_values_, excuses_;
};

} // namespace gfdm_lmmse
