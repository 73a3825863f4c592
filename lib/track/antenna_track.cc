// SPDX-License-Identifier: GPL-3.0-or-later
// What is known of one antenna. residual.cc has its samples.
#include "track/antenna_track.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {

void AntennaTrack::start(const AntennaEstimate& estimate, DelaySpan delays, double pilot_energy) {
    dc_ = estimate.dc;
    known_.image = 0;
    responded_ = nullptr;
    alive_ = std::isnormal(kernels_.energy(estimate.taps.data(), delays.count()));
    known_.paths.resize(1);
    known_.paths[0].start(estimate.taps.data(), delays);
    known_.noise.start(spectrum_.bands(), estimate.noise_variance);
    usual_noise_ = last_noise_ = estimate.noise_variance;
    known_.power = estimate.signal_power / pilot_energy;
    known_.speed = known_.error = known_.slope_error = ahead_ = lag_ = spill_ = 0;
    // Large taps that cancel each other in the band mimic a path just beyond the delays searched.
    if (Fading& path = known_.paths[0]; path.power() > 4 * known_.power)
        path.restart(known_.power / path.count());
}

void AntennaTrack::split(const Training& training, DelaySpan delays) {
    const Fading together = known_.paths[0];
    known_.paths.resize(training.streams);
    for (size_t stream = 0; stream < training.streams; ++stream)
        known_.paths[stream].start_like(together, static_cast<Delay>(training.delay(stream)),
                                        delays);
    responded_ = nullptr;
}

void AntennaTrack::restart() {
    for (Fading& path : known_.paths)
        path.restart(HUGE_VAL);
    responded_ = nullptr;
}

double AntennaTrack::taps() const {
    return sum([](const Fading& path) { return path.count(); });
}

double AntennaTrack::turning() const {
    return sum([](const Fading& path) { return path.turning(); });
}

bool AntennaTrack::surprised() const {
    return sum([](const Fading& path) { return path.surprised(); }) > 0;
}

// A block's slopes add to what the values of several blocks say only in fast fading.
bool AntennaTrack::wants_slopes(const Stretch& stretch) const {
    const double measured = sum([](const Fading& path) { return path.stretch_error(); });
    return turning() > 0 &&
           (surprised() || past_->slope_error * stretch.spread() * known_.power > measured);
}

ComplexDouble AntennaTrack::overlap() const {
    ComplexDouble sum = 0;
    for (const Fading& path : known_.paths)
        path.for_each_tap([&](const TapFilter::Tap& tap) {
            sum += std::conj(tap.predicted[value]) * tap.estimate[value];
        });
    return sum / (known_.power + 1e-300);
}

// A tap of under 20 variances may be noise, or make up for the others' errors.
void AntennaTrack::add_profile(const Stretch& stretch, std::vector<float>& powers) const {
    for (const Fading& path : known_.paths)
        path.for_each_tap([&](const TapFilter::Tap& tap) {
            const double snr = spectrum_.power * std::norm(tap.estimate[value]) / noise();
            powers[tap.delay - stretch.delays().first] +=
                float(std::max(snr - 20.0 / stretch.observed, 0.0));
        });
}

// Taps that move by a third of their size in a block could turn it themselves.
void AntennaTrack::add_repeat(const Complex* raw, Delay count, size_t length, Repeat& sums) const {
    if (!alive_ || !past_->noise.white() || past_->speed * length * length > 0.1)
        return;
    const double weight = 1 / noise();
    for (Delay n = -count; n < 0; ++n) {
        const ComplexDouble early = raw[n] - dc_, late = raw[n + Delay(length)] - dc_;
        sums.product += weight * std::conj(early) * late;
        sums.early += weight * std::norm(early);
        sums.late += weight * std::norm(late);
    }
}

void AntennaTrack::save(Knowledge& knowledge) {
    past_ = &(knowledge = known_);
}

void AntennaTrack::load(const Knowledge& knowledge) {
    known_ = *(past_ = &knowledge);
    responded_ = nullptr;
}

/// The error of the taps' values or slopes, over their power.
double AntennaTrack::relative_error(Order order) const {
    return sum([&](const Fading& path) { return path.error(spectrum_, order); }) /
           (known_.power + 1e-300);
}

/// The mean power of the streams' responses, or of their slopes.
double AntennaTrack::power(const Stretch& stretch, const AlignedVector<Complex>& responses) const {
    double sum = 0;
    for (size_t stream = 0; stream < stretch.sent.size(); ++stream)
        sum += loops_.weighted_energy(stretch.shares.data(), &responses[stream * stretch.pitch()],
                                      stretch.size());
    return sum;
}

void AntennaTrack::advance(double time, size_t blocks, const Stretch& stretch) {
    for (Fading& path : known_.paths)
        path.advance(time, blocks, stretch.delays());
    ahead_ = lag_ = 0;
    responded_ = nullptr;
    respond(stretch, true);
    known_.power = power(stretch, responses_);
    known_.error = relative_error(value);
    known_.slope_error = relative_error(slope);
}

// A parabola is off by the cube of the time. The factor is measured, on Jakes fading.
double AntennaTrack::error_after(double time, double spread) const {
    return known_.error + known_.slope_error * time * time + known_.speed * spread +
           20 * std::pow(turning() * time * time, 3);
}

void AntennaTrack::coast(double time, const Stretch& stretch) {
    ahead_ = time;
    lag_ = error_after(time, stretch.spread()) - known_.error;
    responded_ = nullptr;
}

// The noise comes before a receiver's gain and after a transmitter's, so either may be usual.
void AntennaTrack::scale(double gain) {
    for (Fading& path : known_.paths)
        path.scale(gain);
    known_.power *= gain * gain;
    for (double* noise : {&usual_noise_, &last_noise_})
        *noise *= std::max(gain * gain, 1.0);
    responded_ = nullptr;
}

// An error beyond the noise is no fit either.
double AntennaTrack::growth() const {
    return (known_.noise.seen() + noise() * std::max(snr() * error() - 1, 0.0)) /
           (usual_noise_ + spill_ * noise() * snr());
}

void AntennaTrack::accept_noise(bool at_once) {
    const double seen = known_.noise.seen();
    usual_noise_ =
        at_once ? seen : std::max(std::min(seen, last_noise_), std::min(noise(), usual_noise_));
    last_noise_ = seen;
}

} // namespace gfdm_lmmse
