// SPDX-License-Identifier: GPL-3.0-or-later
#include "support/harness.h"

#include "track/fading.h"
#include "track/walk.h"

namespace {

constexpr double noise = 1e-5;

/// The autocorrelation of a signal that fills nine tenths of the band.
double correlation(Delay lag) {
    return lag == 0 ? 1 : std::sin(0.9 * pi * lag) / (0.9 * pi * lag);
}

/// What a block without noise says of the taps. Returns their error's power in the band.
double observe(const Samples& truth, const Fading& fading, Evidence& evidence) {
    const auto count = static_cast<Delay>(truth.size());
    Samples errors = truth;
    fading.for_each_tap(
        [&](const TapFilter::Tap& tap) { errors[tap.delay] -= Complex(tap.estimate[value]); });
    evidence.delays = {0, count - 1};
    evidence.noise = noise;
    evidence.usual_noise = 160 * noise;
    evidence.lags.assign(2 * count + max_lanes, 0);
    for (Delay lag = 1 - count; lag < count; ++lag)
        evidence.lags[count - 1 + lag] = static_cast<float>(correlation(lag) + 3e-5 * (lag == 0));
    Taps& gradients = evidence.gradients[value];
    gradients.assign(evidence.delays.pitch(), 0);
    double power = 0;
    for (Delay row = 0; row < count; ++row) {
        for (Delay column = 0; column < count; ++column)
            gradients[row] += evidence.lags[count - 1 + row - column] * errors[column];
        power += (std::conj(errors[row]) * gradients[row]).real();
    }
    return power;
}

/// Corrects the taps as a tracker's two rounds would, and returns the error before and after.
std::pair<double, double> learn(const Samples& truth, Fading& fading) {
    static const Spectrum spectrum(link_waveform(), 1);
    const Stretch stretch(spectrum, 160, 1);
    Evidence evidence;
    const double before = observe(truth, fading, evidence);
    double left = before;
    for (size_t round = 0; round < 2; ++round) {
        fading.correct(evidence, 160 + left / noise, stretch, true);
        left = observe(truth, fading, evidence);
    }
    return {before, left};
}

TEST(taps_that_begin_to_turn_are_predicted_across_several_filters) {
    Samples truth = gaussian(50, std::sqrt(1.0f / 50));
    truth.insert(truth.begin(), 10, 0);
    truth.resize(70 + below(10));
    const DelaySpan delays{0, static_cast<Delay>(truth.size()) - 1};
    Fading fading;
    fading.start(truth.data(), delays);
    for (size_t block = 0; block < 20; ++block) {
        const auto [predicted, corrected] = learn(truth, fading);
        // Holding the last block's taps would leave an error of 0.01.
        CHECK(block < 12 || (predicted < 2e-3 && corrected < 1e-3));
        CHECK(block != 2 || !fading.moving());
        fading.advance(600, 1, delays);
        for (Complex& tap : truth)
            tap *= std::polar(1.0f, block < 2 ? 0 : 0.1f);
    }
    CHECK(fading.moving());
}

TEST(a_new_path_gets_a_tap_and_its_neighbours_are_not_blamed) {
    Samples truth = gaussian(4);
    truth.resize(24);
    const DelaySpan delays{0, 23};
    Fading fading;
    fading.start(truth.data(), delays);
    learn(truth, fading);
    fading.advance(600, 1, delays);
    const auto delay = static_cast<Delay>(12 + below(10));
    truth[delay] = 0.03f;
    CHECK(learn(truth, fading).second < noise);
    size_t count = 0;
    fading.for_each_tap([&](const TapFilter::Tap& tap) {
        ++count;
        CHECK(tap.delay < 4 || tap.delay == delay);
    });
    CHECK(count == 5 && !fading.moving());
}

TEST(the_smoother_draws_the_least_squares_line_and_finds_how_fast_a_phase_walks) {
    Course prior{{}, -100};
    prior.value_variance = prior.rate_variance = 1e4;
    const Samples errors = gaussian(200, std::sqrt(2.0f));
    std::vector<Reading> readings;
    double mean = 0, moment = 0, spread = 0;
    for (size_t index = 0; index < errors.size(); ++index) {
        const double time = index - 99.5;
        readings.push_back({time, 3 + 0.02 * time + 0.005 * errors[index].real(), 1e4});
        mean += readings.back().value / errors.size();
        moment += time * readings.back().value;
        spread += time * time;
    }
    Walk walk;
    walk.fit(prior, readings, {}, 0, false);
    for (size_t index = 0; index < readings.size(); ++index)
        CHECK(std::abs(walk.values()[index] - mean - moment / spread * readings[index].time) <
              1e-4);

    double wander = 0;
    for (size_t index = 0; index < readings.size(); ++index)
        readings[index].value += wander += 0.05 * errors[index].imag();
    walk.fit(prior, readings, {}, 0, false);
    CHECK(std::abs(std::log(walk.posterior().value_walk / 0.0025)) < std::log(4));
}

} // namespace
