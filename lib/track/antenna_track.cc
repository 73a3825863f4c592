// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/antenna_track.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

constexpr double max_snr = 1e6;
/// Taps cannot truly have this many times the power that is heard, even with the empty band.
constexpr double max_growth = 1e3;
/// The errors of a band's few decisions may be this many times what their variances say.
constexpr float max_excuse = 3;
/// As noise in a bin, they count for this many times what their variances say.
constexpr double error_weight = 1.5;

} // namespace

AntennaTrack::AntennaTrack(const Spectrum& spectrum, size_t size)
    : spectrum_(spectrum), taps_(spectrum.gram.pitch), information_(taps_), value_gradient_(taps_),
      slope_gradient_(taps_), cut_(size), samples_(size), response_(size), whitened_(size),
      model_(size), movement_(size), first_(size), second_(size), weights_(size), bin_values_(size),
      band_values_(spectrum.bands()), excuses_(spectrum.bands()) {}

void AntennaTrack::start(const AntennaEstimate& estimate, DelaySpan from, DelaySpan own,
                         double energy) {
    delays = own;
    dc_ = estimate.dc;
    responds_ = false;
    white_ = true;
    std::fill(taps_.begin(), taps_.end(), Complex());
    for (Delay delay = std::max(from.first, own.first); delay <= std::min(from.last, own.last);
         ++delay)
        taps_[delay - own.first] = estimate.taps[delay - from.first];
    alive_ = std::isnormal(kernels_.energy(taps_.data(), taps_.size()));
    noise.start(spectrum_.bands(), estimate.noise_variance);
    if (alive_) {
        fading.start(spectrum_.gram, taps_.data(), estimate.noise_variance / energy);
    } else {
        std::fill(samples_.begin(), samples_.end(), Complex());
        std::fill(response_.begin(), response_.end(), Complex());
    }
}

void AntennaTrack::cut(const Stretch& stretch, const Complex* samples, double phase, double rate) {
    const size_t length = stretch.reference.length();
    kernels_.rotate(samples, dc_, 0.5 * rate * length - phase, -rate, cut_.data(), length);
}

void AntennaTrack::respond(Stretch& stretch) {
    if (responds_)
        return;
    stretch.reference.respond(fading.values(), delays, response_.data());
    responds_ = true;
}

void AntennaTrack::undo_gain(const Stretch& stretch, const GainCurve& curve,
                             Complex* samples) const {
    if (curve.flat())
        std::copy_n(cut_.begin(), stretch.reference.length(), samples);
    else
        kernels_.multiply(cut_.data(), curve.inverse.data(), samples, stretch.reference.length());
}

void AntennaTrack::prepare(Stretch& stretch, const GainCurve& curve, bool moving) {
    respond(stretch);
    white_ = noise.white();
    if (!white_) {
        const size_t size = stretch.reference.size();
        for (size_t band = 0; band < spectrum_.bands(); ++band)
            band_values_[band] = std::sqrt(noise.weights()[band]);
        stretch.to_bins(band_values_, weights_.data());
        loops_.weigh(weights_.data(), response_.data(), whitened_.data(), size);
        for (size_t bin = 0; bin < size; ++bin)
            weights_[bin] /= size;
    }
    prepare_samples(stretch, curve, moving);
}

void AntennaTrack::prepare_samples(Stretch& stretch, const GainCurve& curve, bool moving) {
    const Reference& reference = stretch.reference;
    undo_gain(stretch, curve, samples_.data());
    if (moving)
        loops_.add_weighted(-1, reference.times(), movement_.data(), samples_.data(),
                            reference.size());
    if (white_)
        return;
    reference.forward(samples_.data(), first_.data());
    loops_.weigh(weights_.data(), first_.data(), first_.data(), reference.size());
    reference.inverse(first_.data(), samples_.data());
}

GainFit::Antenna AntennaTrack::model(Stretch& stretch, bool moving) {
    Reference& reference = stretch.reference;
    respond(stretch);
    reference.convolve(response_.data(), model_.data());
    if (moving) {
        reference.respond(fading.slopes(), delays, first_.data());
        reference.convolve(first_.data(), movement_.data());
        loops_.add_weighted(1, reference.times(), movement_.data(), model_.data(),
                            reference.length());
    }
    return {cut_.data(), model_.data(), noise.floor(),
            loops_.weighted_energy(stretch.doubt.data(), response_.data(), reference.size())};
}

// What the decisions leave unknown is missing from the residual in `second_`, and is added here.
void AntennaTrack::measure_noise(const Stretch& stretch) {
    const size_t size = stretch.reference.size(), length = stretch.reference.length();
    std::fill_n(bin_values_.begin(), size, 0.0f);
    loops_.add_power(1.0f / length, nullptr, second_.data(), bin_values_.data(), size);
    if (stretch.missing > 0)
        loops_.add_power(1, stretch.doubt.data(), response_.data(), bin_values_.data(), size);
    stretch.to_bands(bin_values_.data(), band_values_);
    if (!stretch.errors.empty()) {
        std::fill_n(bin_values_.begin(), size, 0.0f);
        loops_.add_power(1, nullptr, response_.data(), bin_values_.data(), size);
        stretch.to_bands(bin_values_.data(), excuses_);
        for (size_t band = 0; band < spectrum_.bands(); ++band)
            excuses_[band] *= max_excuse * stretch.errors[band];
    }
    noise.measure(spectrum_, stretch, band_values_.data(),
                  stretch.errors.empty() ? nullptr : excuses_.data());
}

/// Sets how much each bin counts in correcting the taps.
void AntennaTrack::weigh_bins(const Stretch& stretch) {
    const size_t size = stretch.reference.size(), length = stretch.reference.length();
    // A band may be loud because the channel is wrong there, and must then go on correcting it.
    // Only interference comes near the signal's own power.
    const double signal = fading.summary().power * spectrum_.highest * stretch.energy / length;
    const auto allowance = static_cast<float>(std::max(0.3 * signal / noise.floor(), 1.0));
    for (size_t band = 0; band < spectrum_.bands(); ++band)
        band_values_[band] =
            spectrum_.used(band) ? std::min(allowance * noise.weights()[band], 1.0f) : 0;
    stretch.to_bins(band_values_, weights_.data());
    if (stretch.errors.empty())
        return;
    // A weak bin misleads the decisions of its whole subcarrier, and their errors are then far
    // above the noise in the strong bins beside it. Small errors are part of what the doubt allows
    // for.
    stretch.to_bins(stretch.errors, bin_values_.data());
    const auto scale = static_cast<float>(error_weight / noise.floor());
    for (size_t bin = 0; bin < size; ++bin)
        weights_[bin] /=
            std::max(0.5f + scale * bin_values_[bin] * std::norm(response_[bin]), 1.0f);
}

void AntennaTrack::to_taps(Stretch& stretch, DelaySpan span, Taps& taps) {
    loops_.weigh(weights_.data(), second_.data(), second_.data(), stretch.reference.size());
    stretch.reference.to_delays(second_.data(), span, taps.data());
}

// One step of Newton's method on the likelihood. With the decisions' means X and variances V, the
// gradient in each bin is conj(X) (Y - H X) - V H.
double AntennaTrack::learn(Stretch& stretch, const GainCurve& curve, bool moving) {
    Reference& reference = stretch.reference;
    const size_t size = reference.size(), length = reference.length();
    const size_t count = delays.count();
    const Complex minus = -1;
    undo_gain(stretch, curve, first_.data());
    loops_.combine(model_.data(), 0, &minus, 1, first_.data(), length);
    std::fill(first_.begin() + length, first_.begin() + size, Complex());
    reference.forward(first_.data(), second_.data());
    measure_noise(stretch);
    weigh_bins(stretch);
    reference.match(second_.data(), second_.data());
    if (stretch.missing > 0)
        loops_.add_weighted(-1, stretch.doubt.data(), response_.data(), second_.data(), size);
    to_taps(stretch, delays, value_gradient_);
    const double spread = stretch.spread();
    double explained = kernels_.energy(value_gradient_.data(), count);
    const bool with_slopes = moving && fading.wants_slopes(spread);
    if (with_slopes) {
        loops_.weigh(reference.times(), first_.data(), first_.data(), length);
        reference.forward(first_.data(), second_.data());
        reference.match(second_.data(), second_.data());
        to_taps(stretch, delays, slope_gradient_);
        explained += kernels_.energy(slope_gradient_.data(), count) / spread;
    }

    // What the taps can explain beyond noise's own share of it was the model's error.
    const double power = stretch.energy / length;
    const double excess = explained / stretch.energy - count * (1 + with_slopes) * noise.floor();
    noise.discount(std::max(excess, 0.0) / length, fading.summary().power * power / max_snr,
                   stretch.missing);

    std::copy_n(stretch.information.begin(), size, second_.begin());
    to_taps(stretch, {0, static_cast<Delay>(count) - 1}, information_);
    responds_ = false;
    const float before = kernels_.energy(fading.values(), count);
    const double change =
        fading.correct({value_gradient_.data(), with_slopes ? slope_gradient_.data() : nullptr,
                        information_.data(), noise.floor(), spread, stretch.missing});

    // Decisions on junk can drive the rounds apart, and must not take the taps out of range.
    const double heard = kernels_.energy(cut_.data(), length) / stretch.energy;
    const double after = kernels_.energy(fading.values(), count) +
                         spread * kernels_.energy(fading.slopes(), count) + fading.summary().error;
    if (!(after <= std::max<double>(max_growth * heard, before)))
        fading.undo();
    return power * change;
}

} // namespace gfdm_lmmse
