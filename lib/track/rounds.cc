// SPDX-License-Identifier: GPL-3.0-or-later
// The tracker within one block: rounds of deciding the symbols and correcting the model.
#include "track/tracker.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gfdm_lmmse {
namespace {

constexpr size_t max_rounds = 8;
/// Rounds end when they change the model by less than this share of the noise, or of the blur:
/// either leaves nearly all decisions as they were.
constexpr double settled = 0.08, harmless = 0.004;
/// An error below this share of the noise costs under 0.1 dB, and is not worth a new filter.
constexpr double negligible = 0.025;
/// Changes of the level up to these deviations, from block to block and within one, are left to the
/// taps. They are how slow fading starts, and too small to mislead a decision.
constexpr double level_drift = 0.1, level_tilt = 0.05;

/// Rounds also end if the symbols scatter like noise, and no less than before.
constexpr double hopeless = 0.4;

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

/// Corrects gain, taps and noise from the stretch's reference. Returns the model's change, in noise
/// variances.
double Tracker::correct(bool slopes) {
    Stretch& stretch = *stretch_;
    const double rate = clock_rate(), length = stretch.length();
    models_.clear();
    for_each_live(
        [&](AntennaTrack& track) { models_.push_back(track.model(stretch, curve_, rate)); });
    if (models_.empty())
        return 0;

    // The taps' own errors along the response, less what they have taken up in earlier rounds.
    Nuisance taps[2];
    const double count = models_.size();
    for (const Order order : {value, slope}) {
        const double variance =
            stretch.pilot && order == value ? 0 : mean([&](const AntennaTrack& track) {
                const Fading::Summary& sums = track.summary();
                const double doubt =
                    track.moving() && !stretch.pilot
                        ? 30 * std::max(1 * sums.usual_power / (sums.power + 1e-300), 1.0)
                        : 1;
                return doubt * sums.gain_error[order] / (2 * count);
            });
        taps[0].variances[order] = taps[1].variances[order] = variance;
        if (stretch.pilot && order == value)
            continue;
        taps[0].means[order] = -mean(
            [&](const AntennaTrack& track) { return track.summary().gain_change[order].real(); });
        taps[1].means[order] = -mean(
            [&](const AntennaTrack& track) { return track.summary().gain_change[order].imag(); });
    }
    taps[0].variances[value] += stretch.pilot || stretch.junk ? 0 : level_drift * level_drift;
    taps[0].variances[slope] += std::pow((stretch.pilot ? 4 : 1) * level_tilt / length, 2);
    double change = snr() / count *
                    gain_fit_.fit(models_, stretch.length(), !stretch.amiss && gain_.calm(), time_,
                                  taps, assumed_gain_, gain_, curve_);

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
    const double harmless_doubt = 0.05 / (movement * snr() + 1e-30);
    double unknown = movement;
    if (!gain_.calm())
        unknown +=
            std::min((gain_.phase.value_walk + gain_.level.value_walk) * period_, 0.1 * blur);
    // If it would mislead many decisions, rough ones serve to take it out first.
    if (movement > 0.03 * blur && movement * snr() > 0.5) {
        tune(unknown);
        decide(guess);
        kind_->refer(harmless_doubt);
        stretch_->amiss = false;
        for_each_live([&](AntennaTrack& track) { track.model(*stretch_, curve_, clock_rate()); });
        unknown -= 0.9 * movement;
    }
    Fit fit{};
    double scatter_before = 0;
    for (size_t round = 0; round < max_rounds; ++round) {
        tune(unknown);
        fit = decide(guess);
        correct_clock(fit);
        align();
        // Decisions that are surer than they should be, or less sure, would mislead the taps.
        if (!guess.symbols && std::abs(std::log(fit.misfit)) > 0.2)
            kind_->decide(*constellation_, guess.zeros,
                          std::min(std::pow(fit.misfit + 1e-9, 1.3),
                                   std::max(1 * fit.misfit / fit.scatter, 1.5)));
        kind_->refer(harmless_doubt);
        stretch_->junk = !guess.symbols && !moving() && fit.scatter > 0.2 * hopeless &&
                         growth() * fit.misfit > 2 * jump();
        stretch_->amiss =
            (round > 0 && stretch_->amiss) || !guess.curve.flat() || fit.misfit - fit.turned > 1.4;
        const double before = snr(), each = before / antennas_.size();
        const double change = correct(false) + (round ? 0 : 0.2 * unknown * each);
        unknown = 0;
        if (round >= 2 && fit.scatter > hopeless && fit.scatter > 0.9 * scatter_before)
            break;
        scatter_before = fit.scatter;
        const bool same_noise = std::abs(std::log(snr() / before)) < 0.4;
        if (same_noise && (change < settled * (stretch_->doubt < 0.05 ? 3 : 1) ||
                           change < harmless * blur * each))
            break;
    }
    return {growth(), fit};
}

} // namespace gfdm_lmmse
