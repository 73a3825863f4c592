// SPDX-License-Identifier: GPL-3.0-or-later
// The tracker within one block: rounds of deciding the symbols and correcting the model.
#include "track/tracker.h"

namespace gfdm_lmmse {
namespace {

/// Nearly all blocks that settle at all do so in half as many.
constexpr size_t max_rounds = 12;
/// Rounds end when they change the model by less than this share of the noise, or of the blur:
/// either leaves nearly all decisions as they were. Sure decisions, and taps that hold still, bear
/// three times as much.
constexpr double settled = 0.08, harmless = 0.004, sure = 0.05;
/// Doubt in a moving channel lies in its faded bands, which have only about this share of a change
/// and slip if their rounds end early.
constexpr double faded_share = 0.125;
/// Symbols that scatter less than this give few wrong decisions. Beyond the second limit they are
/// like noise, and the rounds end when they gain nothing.
constexpr double doubtful = 0.1, hopeless = 0.4;
/// A misfit within a fifth of 1 is chance, or the error of the noise's estimate. Beyond twice that
/// a click or a step may be the cause.
constexpr double usual_misfit = 0.2;
/// Decisions hide a part of the noise, so it grows a little faster than their misfit.
constexpr double noise_exponent = 1.3;
/// Changes of the level up to these deviations, from block to block and within one, are left to the
/// taps. They are how fading starts, and too small to mislead most decisions.
constexpr double level_drift = 0.1, level_tilt = 0.05;
/// Moving taps are taken to be off by this many times one tap's variance before the gain is blamed.
/// What the gain takes of a single path's motion, its tap lacks to predict a null.
constexpr double fading_first = 300;

} // namespace

/// Puts the window where the clock says. One that a false clock would take beyond the samples gets
/// others, which will not fit.
void Tracker::locate() {
    const auto length = static_cast<Position>(stretch_->length());
    first_ = std::clamp(window(body_), samples_->begin(), samples_->end() - length);
    time_ = first_ + 0.5 * length;
    now_.clock = now_.clock.at(time_);
    rate_ = matters(now_.clock.rate) ? now_.clock.rate : 0;
    align();
}

/// Puts the clock's delay into the responses, if they are too far from it. A pilot's spectra are
/// fixed, so its taps take up the delay's fraction.
void Tracker::align() {
    const size_t place = stretch_->place(0);
    const double error = now_.clock.value - delay_;
    const bool stale =
        !stretch_->pilot &&
        (error * error * spectrum_.variance * snr() > negligible || std::abs(error) > 0.1);
    if (stale)
        delay_ = now_.clock.value;
    stretch_->align(delay_, body_ - first_);
    revision_ += stale || place != stretch_->place(0);
}

void Tracker::cut() {
    for (size_t antenna = 0; antenna < antennas_.size(); ++antenna)
        antennas_[antenna].cut(*stretch_, samples_->at(antenna, first_), assumed_.phase.at(time_),
                               rate_);
}

/// Whether a clock of this rate changes the delay enough within the stretch.
bool Tracker::matters(double clock_rate) const {
    return clock_rate * clock_rate * stretch_->spread() * spectrum_.variance * snr() >
           4 * negligible;
}

/// Taps that move also move the channel's mean delay, though seldom by twice their own motion.
bool Tracker::clock_may_be_fading() const {
    return std::pow(now_.clock.rate, 2) * spectrum_.variance < 2 * mean(&AntennaTrack::turning);
}

/// `extra_noise` is what the model lacks, relative to the signal.
void Tracker::equalize(double extra_noise) {
    const Complex* bodies[max_antennas];
    for (size_t antenna = 0; antenna < antennas_.size(); ++antenna) {
        AntennaTrack& track = antennas_[antenna];
        if (presented_ != revision_)
            track.present_responses(*stretch_);
        const double error = spectrum_.crest * (track.error() + extra_noise);
        if (tuned_ != revision_ || extra_noise != 0)
            kind_->tune(antenna, track.responses(),
                        track.alive() ? track.noise() * (1 + track.snr() * error) : 0);
        track.present_samples(*stretch_, curve_);
        bodies[antenna] = track.samples();
    }
    presented_ = revision_;
    tuned_ = extra_noise == 0 ? revision_ : 0;
    kind_->equalize(bodies);
}

Fit Tracker::decide(const Guess& guess, double extra_noise) {
    equalize(extra_noise);
    return guess.symbols ? kind_->compare(*constellation_, guess.symbols)
                         : kind_->decide(*constellation_, guess.zeros);
}

// Taps that move also move the channel's mean delay, so they hide the clock and follow it as well.
void Tracker::correct_clock(const Fit& fit) {
    if (!(fit.delay_precision > 0) || moving())
        return;
    Course& clock = now_.clock = assumed_.clock;
    // Beyond a radian at the band's edge, the phases no longer tell the delay.
    clock.correct(delay_ + std::clamp(fit.delay, -0.3, 0.3) - clock.value,
                  fit.delay_precision / std::max(fit.misfit - fit.turned, 1.0));
    clock.rate = std::clamp(clock.rate, -max_clock_error, max_clock_error);
}

/// Corrects phase and curve from `models_`. The taps' own errors look like a gain, except for a
/// pilot's mean gain, which defines them. A pilot is also where the fastest fading first shows.
double Tracker::correct_gain(const Signs& signs) {
    const bool pilot = stretch_->pilot;
    const double factor =
        moving() ? fading_first / (models_.size() * (1 + mean(&AntennaTrack::taps))) : 0;
    const Nuisance in_phase{pilot ? 0 : factor * mean(&AntennaTrack::predicted_error),
                            factor * mean(&AntennaTrack::predicted_slope_error)};
    const Nuisance in_level{in_phase.height + (signs.stepped ? 0 : level_drift * level_drift),
                            in_phase.slope +
                                std::pow((pilot ? 4 : 1) * level_tilt / stretch_->length(), 2)};
    now_.phase = assumed_.phase;
    return gain_fit_.fit(models_, {stretch_->length(), time_, signs.amiss, stretch_ == &preamble_},
                         in_level, in_phase, now_.phase, curve_);
}

/// Corrects gain, taps and noise. Returns the model's change, in noise variances.
double Tracker::correct(const Signs& signs) {
    Stretch& stretch = *stretch_;
    models_.clear();
    for_each_live(
        [&](AntennaTrack& track) { models_.push_back(track.model(stretch, curve_, signs.amiss)); });
    if (models_.empty())
        return 0;
    loaded_ = nullptr;
    ++revision_;
    const double change = correct_gain(signs) * snr() / models_.size();

    const bool slopes = stretch.pilot ||
                        any([&](const AntennaTrack& track) { return track.wants_slopes(stretch); });
    bool again = false;
    // What all paths share comes first, lest the taps take it for their own. Without a carrier
    // offset they can mimic the image of a preamble that repeats, so the first blocks show it too.
    for_each_live([&](AntennaTrack& track) {
        track.measure(stretch, curve_, slopes);
        if (updates_ < 2 && stretch.sent.size() == 1)
            again |= track.correct_image(stretch, assumed_.phase.at(time_));
    });
    if (stretch_ == &preamble_ && !moving())
        again |= correct_clock_rate();
    if (again)
        cut();
    double largest = again;
    for_each_live([&](AntennaTrack& track) {
        largest = std::max(largest,
                           track.learn(stretch, evidence_, slopes && !again, signs.bold && !again));
    });
    return change + largest;
}

/// Returns to a prediction, changed by a guess.
void Tracker::assume(const Guess& guess) {
    load(guess.from ? *guess.from : predicted_);
    now_.shifted = guess.delay != 0;
    now_.phase.value += guess.phase;
    now_.clock.value += static_cast<double>(guess.delay);
    locate();
    assumed_ = now_;
    curve_ = guess.curve;
    cut();
}

Tracker::Outcome Tracker::converge(const Guess& guess) {
    assume(guess);
    // Until the first round has modelled it, the movement within the block is noise.
    double unknown = stretch_->spread() * mean(&AntennaTrack::speed);
    // It is modelled from the posterior means where the extrinsic ones leave much of it.
    const double harmless_doubt = 2 * negligible / (unknown * snr() + 1e-30);
    Signs signs{!guess.curve.flat(), guess.curve.at(stretch_->length()).real() != 0, false};
    Fit fit{};
    for (size_t round = 0; round < max_rounds; ++round) {
        const double scatter_before = fit.scatter;
        fit = decide(guess, unknown);
        if (kind_->idle())
            return {mean(&AntennaTrack::growth) * fit.misfit, fit};
        correct_clock(fit);
        align();
        // Decisions that are surer than they should be, or less sure, would mislead the taps. With
        // more noise than the blur they would say nothing.
        if (!guess.symbols && std::abs(std::log(fit.misfit)) > usual_misfit)
            kind_->decide(*constellation_, guess.zeros,
                          std::min(std::pow(fit.misfit + 1e-9, noise_exponent),
                                   std::max(fit.misfit / fit.scatter, 1.5)));
        kind_->refer(harmless_doubt);
        signs.amiss |= fit.misfit - fit.turned > 1 + 2 * usual_misfit;
        // Decisions that are far off would show the taps what is not there.
        const bool far =
            fit.scatter > 0.8 * doubtful && mean(&AntennaTrack::growth) * fit.misfit > 2 * jump();
        signs.bold = guess.bold || guess.symbols || !far;
        signs.stepped |= (far && !moving()) || std::abs(curve_.at(0).real()) > 3 * level_drift;
        const double before = snr(), each = before / antennas_.size();
        // The decisions have yet to gain from what is no longer unknown, though only a fifth as
        // much.
        const double change = correct(signs) + 0.2 * std::exchange(unknown, 0.0) * each;

        if (!guess.symbols && fit.scatter < hopeless &&
            curve_.start_nearest(constellation_->symmetry))
            continue;
        if (round >= 3 && fit.scatter > std::max(hopeless, scatter_before))
            break;
        if (fit.scatter > doubtful && fit.scatter < 0.9 * scatter_before && stretch_->doubt > sure)
            continue;
        const bool fading = moving() && stretch_->doubt > sure;
        const double enough =
            std::max(settled * (fading ? 1 : 3), harmless * constellation_->blur * each);
        if (std::abs(std::log(snr() / before)) < 2 * usual_misfit &&
            change < enough * (fading && care_ == Care::thorough ? faded_share : 1))
            break;
        // Sure decisions have taught all there is, and only the noise is yet to show it.
        if (care_ == Care::quick && fit.scatter < 2 * doubtful && stretch_->doubt < sure) {
            for_each_live([&](AntennaTrack& track) {
                track.model(*stretch_, curve_, signs.amiss);
                track.measure(*stretch_, curve_, false);
                track.learn_noise(*stretch_);
            });
            break;
        }
    }
    return {mean(&AntennaTrack::growth), fit};
}

} // namespace gfdm_lmmse
