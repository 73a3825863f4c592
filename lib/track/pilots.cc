// SPDX-License-Identifier: GPL-3.0-or-later
// The tracker on known samples: the preamble, and the training of several streams.
#include "track/tracker.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

/// The clocks of two plain crystals differ by about this much. The variance of their wander in a
/// block is in samples squared.
constexpr double clock_error = 60e-6, delay_variance = 6e-7;
/// Each round leaves about a tenth of the error, so these reach the limit of floats twice over.
constexpr size_t max_pilot_rounds = 12;
/// After so many rounds the streams' own taps show, and two new starts from them gain all there is.
constexpr size_t first_restart = 3, restarts = 2;
/// Training is that of other streams if it leaves so many times the preamble's noise, and an
/// antenna less than this SNR.
constexpr double max_training_growth = 10, min_training_snr = 10;

} // namespace

// Each body is continued cyclically into the space between the windows, as it is on the air.
Stretch Tracker::training_stretch(const Waveform& waveform, const Training& training,
                                  size_t period) const {
    const size_t N = waveform.bins(), length = (training.blocks - 1) * period + N;
    const DelaySpan delays = spectrum_.safe.widened(2 * spectrum_.margin);
    const auto before = static_cast<Delay>(period),
               suffix = std::max<Delay>(-spectrum_.safe.first, 0);
    const std::vector<Complex> symbols = training.symbols();
    Modulator modulator(waveform.with_extension(0));
    std::vector<Complex> bodies(training.blocks * training.streams * N);
    modulator.modulate(symbols.data(), training.blocks * training.streams, bodies.data());
    std::vector<Pilot> pilots(training.streams, {{}, before, length, delays});
    for (size_t stream = 0; stream < training.streams; ++stream)
        for (Delay n = -before; n < static_cast<Delay>(length) - delays.first; ++n) {
            const Delay block = std::clamp<Delay>((n + 2 * before - Delay(N) - suffix) / before - 1,
                                                  0, training.blocks - 1);
            pilots[stream].samples.push_back(
                bodies[(block * training.streams + stream) * N + wrap(n - block * before, N)]);
        }
    return {spectrum_, pilots, N, period};
}

void Tracker::start(const Acquisition& acquisition, const History& samples, Care care) {
    const double length = pilot_.length;
    const Position first = acquisition.arrival + pilot_.start;
    const double power = kernels_.energy(&pilot_.samples[pilot_.start], pilot_.length) / length;
    for (size_t antenna = 0; antenna < antennas_.size(); ++antenna)
        antennas_[antenna].start(acquisition.channel.antennas[antenna], pilot_.delays, power);
    care_ = care;
    time_ = taps_time_ = first + 0.5 * length;
    gain_ = Gain(acquisition.channel.frequency, time_, period_);
    coasted_.reset();
    clock_ = {};
    clock_.rate_variance = clock_error * clock_error;
    clock_.value_walk = delay_variance / period_;
    delay_ = 0;
    blocks_ = updates_ = sleep_ = slept_ = unfit_blocks_ = 0;
    mean_misfit_ = excess_ = 1;
    slipped_ = false;
    unseen_phase_ = 0;
    verdict_ = Verdict::trusted;
    kind_ = nullptr;
    ++revision_;
    placement_ = acquisition.lead;
    // The Cramer-Rao bounds of the preamble.
    const double energy = acquisition.channel.snr * length;
    preamble_rate_variance_ = 6 / (energy * length * length);
    if (care == Care::glance) {
        gain_.phase.value_variance = 0.5 / energy;
        gain_.phase.rate_variance = preamble_rate_variance_ + gain_.least_walk / length;
    } else {
        // The preamble is measured again, so nothing but its rough phase may be taken for known.
        gain_.phase.value = gain_.phase_at(double(first));
        gain_.time = double(first);
        gain_.phase.value_variance = gain_.level.value_variance = 1;
        gain_.phase.rate_variance = 1 / (length * length);
        lead_ = 0;
        begin(preamble_, first, samples);
        study();
    }
    move_window();
}

Tracker::Verdict Tracker::train(const Training& training, Stretch& stretch, Position body,
                                const History& samples) {
    if (!begin(stretch, window(body), samples))
        return Verdict::not_finite;
    kind_ = nullptr;
    settle_level();
    for (AntennaTrack& track : antennas_)
        track.split(training, stretch.delays());
    // The new taps take up whatever the phase and the delay are now.
    clock_.value_variance = clock_.covariance = 0;
    placement_ = lead_;
    gain_.phase.advance(time_ - 0.5 * stretch.length() - gain_.time);
    gain_.time = time_ - 0.5 * stretch.length();
    gain_.phase.value_variance = gain_.level.value_variance = gain_.phase.covariance = 0;
    const auto noise = [&] {
        return mean([](const AntennaTrack& track) { return track.noise(); });
    };
    const double before = noise();
    study();
    slipped_ |=
        noise() > max_training_growth * before && snr() < min_training_snr * antennas_.size();
    move_window();
    return std::isfinite(snr()) ? Verdict::trusted : Verdict::not_finite;
}

/// The rounds for a pilot. They end when neither the model nor the noise changes by a tenth or so.
void Tracker::study() {
    taps_time_ = time_;
    for_each_live([](AntennaTrack& track) { track.hold(); });
    predicted_gain_ = assumed_gain_ = gain_;
    assumed_clock_ = clock_;
    cut();
    stretch_->rough = stretch_->sent.size() > 1;
    for (size_t round = 0; stretch_->rough; ++round) {
        double change = 0;
        for_each_live([&](AntennaTrack& track) {
            if (round >= first_restart && round < first_restart + restarts)
                track.restart();
            track.model(*stretch_, curve_, clock_rate());
            track.measure(*stretch_, curve_, false);
            change = std::max(change, track.learn(*stretch_, evidence_, false));
        });
        // Half the noise leaves a twentieth.
        stretch_->rough =
            (change > 0.5 || round + 1 < first_restart + restarts) && round < max_pilot_rounds;
    }
    for (size_t round = 0; round < max_pilot_rounds; ++round) {
        const double noise = snr();
        if (correct(true) < 0.1 + 0.02 * round && std::abs(std::log(snr() / noise)) < 0.3)
            break;
    }
    if (moving())
        clock_ = assumed_clock_;
    for_each_live([&](AntennaTrack& track) { track.accept_noise(true); });
    sleep_ = slept_ = 0;
    place_window();
}

} // namespace gfdm_lmmse
