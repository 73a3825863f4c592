// SPDX-License-Identifier: GPL-3.0-or-later
// The tracker within one block: rounds of deciding the symbols and correcting the model.
#include "track/tracker.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gfdm_lmmse {
namespace {

/// Nearly all blocks that settle at all do so in half as many.
constexpr size_t max_rounds = 8;
/// Rounds end when they change the model by less than this share of the noise, or of the blur:
/// either leaves nearly all decisions as they were. Sure decisions, and taps that hold still, bear
/// three times as much.
constexpr double settled = 0.08, harmless = 0.004, sure = 0.05;
/// They also end if the symbols scatter like noise, and no less than before.
constexpr double hopeless = 0.4;
/// An error below this share of the noise costs under 0.1 dB, and is not worth a new filter.
constexpr double negligible = 0.025;
/// A misfit within a fifth of 1 is chance, or the error of the noise's estimate. Beyond twice that
/// a click or a step may be the cause.
constexpr double usual_misfit = 0.2;
/// Decisions hide a part of the noise, so it grows a little faster than their misfit.
constexpr double noise_exponent = 1.3;
/// Changes of the level up to these deviations, from block to block and within one, are left to the
/// taps. They are how fading starts, and too small to mislead most decisions.
constexpr double level_drift = 0.1, level_tilt = 0.05;
/// Moving taps are taken to be off by up to five of their deviations before the gain is blamed.
/// What the gain takes of a single path's motion, its tap lacks to predict a null.
constexpr double fading_first = 30;

} // namespace

void Tracker::cut() {
    for (size_t antenna = 0; antenna < antennas_.size(); ++antenna)
        antennas_[antenna].cut(*stretch_, raw_[antenna], assumed_gain_.phase_at(time_),
                               assumed_gain_.phase.rate);
}

/// Puts the clock's delay into the responses, if they are too far from it.
void Tracker::align() {
    const size_t place = stretch_->place(0);
    const double error = clock_.value - delay_;
    const bool stale =
        error * error * spectrum_.variance * snr() > negligible || std::abs(error) > 0.1;
    if (stale)
        delay_ = clock_.value;
    // A pilot's spectra are fixed, and its taps take up the delay's fraction.
    if (stretch_->pilot)
        clock_.value = delay_ = 0;
    stretch_->align(delay_, lead_);
    revision_ += stale || place != stretch_->place(0);
}

/// The clock's rate, or zero if it changes too little within the stretch to matter.
double Tracker::clock_rate() const {
    const double error = clock_.rate * clock_.rate * stretch_->spread() * spectrum_.variance;
    return error * snr() > 4 * negligible ? clock_.rate : 0;
}

/// `extra_noise` is the error of the prediction, relative to the signal.
void Tracker::tune(double extra_noise) {
    if (tuned_ == revision_ && extra_noise == 0)
        return;
    for (size_t antenna = 0; antenna < antennas_.size(); ++antenna) {
        AntennaTrack& track = antennas_[antenna];
        if (presented_ != revision_)
            track.present_responses(*stretch_);
        const double error = track.summary().error + extra_noise * track.summary().power;
        kind_->tune(antenna, track.responses(),
                    track.alive() ? track.noise() + spectrum_.power * spectrum_.crest * error : 0);
    }
    presented_ = revision_;
    tuned_ = extra_noise == 0 ? revision_ : 0;
}

Fit Tracker::decide(const Guess& guess) {
    const Complex* bodies[max_antennas];
    for (size_t antenna = 0; antenna < antennas_.size(); ++antenna) {
        antennas_[antenna].present_samples(*stretch_, curve_);
        bodies[antenna] = antennas_[antenna].samples();
    }
    kind_->equalize(bodies);
    return guess.symbols ? kind_->compare(*constellation_, guess.symbols)
                         : kind_->decide(*constellation_, guess.zeros);
}

// Taps that move also move the channel's mean delay, so they hide the clock and follow it as well.
void Tracker::correct_clock(const Fit& fit) {
    if (!(fit.delay_precision > 0) || moving())
        return;
    const double variance = std::max(fit.misfit - fit.turned, 1.0) / fit.delay_precision;
    clock_ = assumed_clock_;
    // Beyond a radian at the band's edge, the phases no longer tell the delay.
    clock_.correct(delay_ + std::clamp(fit.delay, -0.3, 0.3) - clock_.value, 1 / variance);
}

/// The taps' own errors in the level and the phase, less what they have taken up in earlier rounds.
/// A pilot's mean gain is not theirs, as it defines them.
std::array<Nuisance, 2> Tracker::tap_errors() const {
    const bool pilot = stretch_->pilot;
    std::array<Nuisance, 2> errors;
    for (size_t order = pilot ? slope : value; order <= slope; ++order) {
        errors[0].variances[order] = errors[1].variances[order] =
            mean([&](const AntennaTrack& track) {
                const Fading::Summary& sums = track.summary();
                const double depth = std::max(sums.usual_power / (sums.power + 1e-300), 1.0);
                return (track.moving() && !pilot ? fading_first * depth : 1) *
                       sums.gain_error[order] / (2 * models_.size());
            });
        const ComplexDouble taken =
            mean([&](const AntennaTrack& track) { return track.summary().gain_change[order]; });
        errors[0].means[order] = -taken.real();
        errors[1].means[order] = -taken.imag();
    }
    const bool stepped = stretch_->junk || std::abs(curve_.at(0).real()) > 3 * level_drift;
    errors[0].variances[value] += pilot || stepped ? 0 : level_drift * level_drift;
    // A pilot is where the fastest fading first shows.
    errors[0].variances[slope] += std::pow((pilot ? 4 : 1) * level_tilt / stretch_->length(), 2);
    return errors;
}

/// Corrects gain, taps and noise from the stretch's reference. Returns the model's change, in noise
/// variances.
double Tracker::correct(bool slopes) {
    Stretch& stretch = *stretch_;
    const double rate = clock_rate();
    models_.clear();
    for_each_live(
        [&](AntennaTrack& track) { models_.push_back(track.model(stretch, curve_, rate)); });
    if (models_.empty())
        return 0;

    const double count = models_.size();
    double change = snr() / count *
                    gain_fit_.fit(models_, stretch.length(), !stretch.amiss && gain_.calm(), time_,
                                  tap_errors(), assumed_gain_, gain_, curve_);

    for_each_live([&](AntennaTrack& track) { slopes |= track.wants_slopes(stretch.spread()); });
    for_each_live([&](AntennaTrack& track) { track.measure(stretch, curve_, slopes); });
    ++revision_;
    touched_ = true;
    // What all paths share comes first, lest the taps take it for their own. Without a carrier
    // offset they can mimic the image of a preamble that repeats, so the first blocks show it too.
    bool again = false;
    if (updates_ < 2 && stretch.sent.size() == 1)
        for_each_live([&](AntennaTrack& track) {
            again |= track.correct_image(stretch, assumed_gain_.phase_at(time_),
                                         assumed_gain_.phase.rate);
        });
    if (again)
        cut();
    if (stretch_ == &preamble_) {
        double pull = 0, precision = 0;
        for_each_live([&](AntennaTrack& track) { track.measure_clock(stretch, pull, precision); });
        clock_ = assumed_clock_;
        clock_.correct_rate(rate + pull / (precision + 1e-30), precision);
        // A rate that the prior all but forbids is fading.
        if (moving() || std::abs(clock_.rate) > max_clock_error / 3)
            clock_ = assumed_clock_;
        // Four deviations of change call for a new model.
        again |= std::pow(clock_rate() - rate, 2) * precision > 16;
        stretch.junk = false;
    }
    stretch.junk |= again;
    change += again;
    double largest = 0;
    for_each_live([&](AntennaTrack& track) {
        largest = std::max(largest, track.learn(stretch, evidence_, slopes && !again));
    });
    return change + largest;
}

/// Returns to the block's prediction, changed by a guess.
void Tracker::assume(const Guess& guess) {
    if (std::exchange(touched_, false)) {
        for_each_live([](AntennaTrack& track) { track.undo(); });
        ++revision_;
    }
    assumed_gain_ = predicted_gain_;
    assumed_gain_.phase.value += guess.phase;
    assumed_clock_ = predicted_clock_;
    assumed_clock_.value += static_cast<double>(guess.delay);
    gain_ = assumed_gain_;
    clock_ = assumed_clock_;
    curve_ = guess.curve;
    align();
    cut();
}

Tracker::Outcome Tracker::converge(const Guess& guess) {
    assume(guess);
    const double spread = stretch_->spread(), blur = constellation_->blur;
    // Until the first round has modelled it, the movement within the block is noise.
    const double movement =
        std::pow(clock_rate(), 2) * spread * spectrum_.variance +
        mean([&](const AntennaTrack& track) {
            return track.summary().slope_power * spread / (track.summary().power + 1e-300);
        });
    // The movement is modelled from the posterior means where the extrinsic ones leave much of it.
    const double harmless_doubt = 2 * negligible / (movement * snr() + 1e-30);
    double unknown = movement;
    if (!gain_.calm())
        unknown +=
            std::min((gain_.phase.value_walk + gain_.level.value_walk) * period_, 0.1 * blur);
    Fit fit{};
    double scatter_before = 0;
    for (size_t round = 0; round < max_rounds; ++round) {
        tune(unknown);
        fit = decide(guess);
        correct_clock(fit);
        align();
        // Decisions that are surer than they should be, or less sure, would mislead the taps. With
        // more noise than the blur they would say nothing.
        if (!guess.symbols && std::abs(std::log(fit.misfit)) > usual_misfit)
            kind_->decide(*constellation_, guess.zeros,
                          std::min(std::pow(fit.misfit + 1e-9, noise_exponent),
                                   std::max(fit.misfit / fit.scatter, 1.5)));
        kind_->refer(harmless_doubt);
        stretch_->junk = !guess.symbols && !moving() && fit.scatter > 0.2 * hopeless &&
                         growth() * fit.misfit > 2 * jump();
        stretch_->amiss = (round > 0 && stretch_->amiss) || !guess.curve.flat() ||
                          fit.misfit - fit.turned > 1 + 2 * usual_misfit;
        const double before = snr(), each = before / antennas_.size();
        // The decisions have yet to gain from what is no longer unknown, though only a fifth as
        // much.
        const double change = correct(false) + 0.2 * std::exchange(unknown, 0.0) * each;
        if (round >= 2 && fit.scatter > hopeless && fit.scatter > 0.9 * scatter_before)
            break;
        scatter_before = fit.scatter;
        const bool same_noise = std::abs(std::log(snr() / before)) < 2 * usual_misfit;
        if (same_noise && (change < settled * (stretch_->doubt < sure || !moving() ? 3 : 1) ||
                           change < harmless * blur * each))
            break;
    }
    return {growth(), fit};
}

} // namespace gfdm_lmmse
