// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/antenna_track.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

constexpr double max_snr = 1e6;
/// Steps may be this much longer than the gradient's, which soft decisions make too short.
constexpr double max_boost = 1.4;
/// The errors of a band's few decisions may be this many times what their variances say.
constexpr float max_excuse = 3;

} // namespace

AntennaTrack::AntennaTrack(const Spectrum& spectrum, size_t size)
    : spectrum_(spectrum), taps_(spectrum.gram.pitch), value_taps_(taps_), slope_taps_(taps_),
      value_errors_(taps_), slope_errors_(taps_), cut_(size), samples_(size), response_(size),
      whitened_(size), model_(size), movement_(size), first_(size), second_(size), weights_(size),
      bin_values_(size), band_values_(spectrum.bands()), excuses_(spectrum.bands()) {}

void AntennaTrack::start(const AntennaEstimate& estimate, DelaySpan from, DelaySpan own) {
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
        fading.start(spectrum_.gram, taps_.data());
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
    fading.basis().to_taps(fading.values(), value_taps_.data());
    stretch.reference.respond(value_taps_.data(), delays, response_.data());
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
        fading.basis().to_taps(fading.slopes(), slope_taps_.data());
        reference.respond(slope_taps_.data(), delays, first_.data());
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

    // A band may be loud because the channel is wrong there, and must then go on correcting it.
    // Only interference comes near the signal's own power.
    const double signal = fading.summary().power * spectrum_.highest * stretch.energy / length;
    const auto allowance = static_cast<float>(std::max(0.3 * signal / noise.floor(), 1.0));
    for (size_t band = 0; band < spectrum_.bands(); ++band)
        band_values_[band] =
            spectrum_.used(band) ? std::min(allowance * noise.weights()[band], 1.0f) : 0;
    stretch.to_bins(band_values_, weights_.data());
}

void AntennaTrack::solve(Stretch& stretch, double energy, const Taps& present, Taps& errors) {
    loops_.weigh(weights_.data(), second_.data(), second_.data(), stretch.reference.size());
    stretch.reference.to_delays(second_.data(), delays, taps_.data());
    // No block sees the empty band. Without the ridge's pull the response there would wander off.
    for (size_t tap = 0; tap < taps_.size(); ++tap)
        taps_[tap] =
            taps_[tap] * static_cast<float>(1 / energy) - spectrum_.gram.floor * present[tap];
    fading.basis().solve(taps_.data(), errors.data());
}

/// The basis is orthonormal for the mean spectrum. For this block's own, which may be far from it,
/// this is the best multiple of the step in `value_errors_`.
double AntennaTrack::step_length(Stretch& stretch) {
    const size_t size = stretch.reference.size();
    fading.basis().to_taps(value_errors_.data(), taps_.data());
    stretch.reference.respond(taps_.data(), delays, second_.data());
    for (size_t bin = 0; bin < size; ++bin)
        bin_values_[bin] = weights_[bin] * stretch.power[bin];
    const double curvature =
        loops_.weighted_energy(bin_values_.data(), second_.data(), size) +
        stretch.energy * spectrum_.gram.floor * kernels_.energy(taps_.data(), taps_.size());
    const double gradient =
        stretch.energy * kernels_.energy(value_errors_.data(), value_errors_.size());
    return curvature > 0 ? std::min(gradient / curvature, max_boost) : 0;
}

// One step of expectation maximization. With the decisions' means X and variances V, the gradient
// in each bin is conj(X) (Y - H X) - V H.
double AntennaTrack::learn(Stretch& stretch, const GainCurve& curve, bool moving) {
    Reference& reference = stretch.reference;
    const size_t size = reference.size(), length = reference.length();
    const size_t count = fading.basis().size();
    const Complex minus = -1;
    undo_gain(stretch, curve, first_.data());
    loops_.combine(model_.data(), 0, &minus, 1, first_.data(), length);
    std::fill(first_.begin() + length, first_.begin() + size, Complex());
    reference.forward(first_.data(), second_.data());
    measure_noise(stretch);
    reference.match(second_.data(), second_.data());
    if (stretch.missing > 0)
        loops_.add_weighted(-1, stretch.doubt.data(), response_.data(), second_.data(), size);
    solve(stretch, stretch.energy, value_taps_, value_errors_);
    const double step = step_length(stretch), spread = stretch.spread();
    double explained = kernels_.energy(value_errors_.data(), count);
    if (moving) {
        loops_.weigh(reference.times(), first_.data(), first_.data(), length);
        reference.forward(first_.data(), second_.data());
        reference.match(second_.data(), second_.data());
        solve(stretch, stretch.energy * spread, slope_taps_, slope_errors_);
        explained += spread * kernels_.energy(slope_errors_.data(), count);
    }

    // What the step explains beyond noise's own share of it was the model's error.
    const double power = stretch.energy / length;
    const double excess = step * explained * stretch.energy - count * (1 + moving) * noise.floor();
    noise.discount(std::max(excess, 0.0) * spectrum_.highest / length,
                   fading.summary().power * power / max_snr, stretch.missing);

    const auto boost = static_cast<float>(
        std::min(step / (1 - std::min(stretch.missing, 0.5)), max_boost * std::min(step, 1.0)));
    for (size_t index = 0; index < count; ++index) {
        value_errors_[index] *= boost;
        slope_errors_[index] *= std::min(boost, 1.0f);
    }
    const double variance = noise.floor() / (stretch.energy * std::max(1 - stretch.missing, 0.2));
    responds_ = false;
    return power *
           fading.correct({value_errors_.data(), variance, moving ? slope_errors_.data() : nullptr,
                           variance / spread, stretch.missing},
                          moving ? spread : 0);
}

} // namespace gfdm_lmmse
