// SPDX-License-Identifier: GPL-3.0-or-later
// The tracker on known samples: the preamble, and the training of several streams.
#include "track/tracker.h"

namespace gfdm_lmmse {
namespace {

/// The clocks of two plain crystals differ by about this much. The variance of their wander in a
/// block is in samples squared.
constexpr double clock_error = 60e-6, delay_variance = 6e-7;
/// A preamble that shows a faster clock than this, which the prior all but forbids, is fading.
constexpr double most_rate = max_clock_error / 3;
/// Each round leaves about a tenth of the error, so these reach the limit of floats twice over.
constexpr size_t max_pilot_rounds = 12;
/// After so many rounds the streams' own taps show, and two new starts from them gain all there is.
constexpr size_t first_restart = 3, restarts = 2;
/// Training is that of other streams if it leaves so many times the preamble's noise, and an
/// antenna less than this SNR.
constexpr double max_training_growth = 10, min_training_snr = 10;

} // namespace

void Tracker::start(const Acquisition& acquisition, const History& samples, Care care) {
    const double length = pilot_.length;
    const Position first = acquisition.arrival + pilot_.start;
    const double power = kernels_.energy(&pilot_.samples[pilot_.start], pilot_.length) / length;
    for (size_t antenna = 0; antenna < antennas_.size(); ++antenna)
        antennas_[antenna].start(acquisition.channel.antennas[antenna], pilot_.delays, power);
    care_ = care;
    now_ = {};
    now_.clock.time = now_.taps_time = first + 0.5 * length;
    now_.clock.rate_variance = clock_error * clock_error;
    now_.clock.value_walk = delay_variance / period_;
    Course& phase = now_.phase = gain_fit_.start(acquisition.channel.frequency, now_.taps_time);
    delay_ = 0;
    blocks_ = updates_ = sleep_ = slept_ = unfit_blocks_ = 0;
    verdict_ = Verdict::trusted;
    ++revision_;
    // The Cramer-Rao bounds of the preamble.
    const double energy = acquisition.channel.snr * length;
    preamble_rate_variance_ = 6 / (energy * length * length);
    phase.value_variance = 0.5 / energy;
    phase.rate_variance = preamble_rate_variance_ + phase.value_walk / length;
    placement_ = acquisition.lead;
    if (care == Care::glance)
        return;
    // The preamble is measured again, so nothing but its rough phase may be taken for known.
    phase = phase.at(double(first));
    phase.value_variance = 1;
    phase.covariance = 0;
    phase.rate_variance = 1 / (length * length);
    placement_ = 0;
    begin(preamble_, first, samples);
    placement_ = acquisition.lead;
    study();
}

Tracker::Verdict Tracker::train(const Training& training, Stretch& stretch, Position body,
                                const History& samples) {
    // The new taps take up whatever the phase and the delay are now.
    placement_ = body - window(body);
    now_.clock.time = body + 0.5 * stretch.length();
    now_.phase = now_.phase.at(double(body - placement_));
    now_.clock.value = delay_ = 0;
    for (Course* course : {&now_.phase, &now_.clock})
        course->value_variance = course->covariance = 0;
    if (!begin(stretch, body, samples))
        return Verdict::not_finite;
    for (AntennaTrack& track : antennas_)
        track.split(training, stretch.delays());
    const double before = mean(&AntennaTrack::noise);
    study();
    now_.slipped |= mean(&AntennaTrack::noise) > max_training_growth * before &&
                    snr() < min_training_snr * antennas_.size();
    return std::isfinite(snr()) ? Verdict::trusted : Verdict::not_finite;
}

/// From the preamble's residuals. Returns whether the samples must be cut again.
bool Tracker::correct_clock_rate() {
    AntennaTrack::ClockSums sums;
    for_each_live([&](AntennaTrack& track) { track.measure_clock(preamble_, sums); });
    // The carrier has taken up the turn of the mean frequency that is heard.
    const auto& [pull, moments] = sums;
    const double precision = moments[2] - moments[1] * moments[1] / moments[0];
    if (!(precision > 0))
        return false;
    now_.clock = assumed_.clock;
    now_.clock.correct_rate(rate_ + pull / precision, precision);
    now_.clock.rate = std::clamp(now_.clock.rate, -most_rate, most_rate);
    // Three deviations would soon pass for slopes of the taps.
    const bool changed = std::pow(now_.clock.rate - rate_, 2) * precision > 9;
    if (changed)
        rate_ = now_.clock.rate;
    return changed;
}

/// The rounds for a pilot. They end when neither the model nor the noise changes by a tenth or so.
void Tracker::study() {
    now_.taps_time = time_;
    save(predicted_);
    assumed_ = now_;
    cut();
    stretch_->rough = stretch_->sent.size() > 1;
    for (size_t round = 0; stretch_->rough; ++round) {
        double change = 0;
        for_each_live([&](AntennaTrack& track) {
            if (round >= first_restart && round < first_restart + restarts)
                track.restart();
            track.model(*stretch_, curve_, false);
            track.measure(*stretch_, curve_, false);
            change = std::max(change, track.learn(*stretch_, evidence_, false, false));
        });
        // Half the noise leaves a twentieth.
        stretch_->rough =
            (change > 0.5 || round + 1 < first_restart + restarts) && round < max_pilot_rounds;
    }
    // The taps need a round to get over a step of the clock's rate, or they would seem to move.
    bool bold = true;
    for (size_t round = 0; round < max_pilot_rounds; ++round) {
        const double snr_before = snr(), rate = rate_;
        const double change = correct({true, true, bold});
        const bool whole = std::exchange(bold, !matters(rate_ - rate));
        if (clock_may_be_fading() && stretch_ == &preamble_) {
            now_.clock = assumed_.clock;
            if (std::exchange(rate_, 0.0) != 0) {
                cut();
                continue;
            }
        }
        if (whole && change < 0.1 + 0.02 * round && std::abs(std::log(snr() / snr_before)) < 0.3)
            break;
    }
    now_.level = curve_.at(stretch_->length()).real();
    for_each_live([&](AntennaTrack& track) { track.accept_noise(true); });
    sleep_ = slept_ = unfit_blocks_ = 0;
    place_window();
}

} // namespace gfdm_lmmse
