// SPDX-License-Identifier: GPL-3.0-or-later
// The tracker when a block does not fit its prediction: a few guesses at what has happened.
#include "track/tracker.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gfdm_lmmse {
namespace {

/// A guess replaces an earlier one only if it leaves clearly less noise.
constexpr double better = 0.8;
/// Guesses are made for so many bad blocks in a row: the one that was hit, and two that are whole.
constexpr size_t max_rescues = 3;
/// The most samples that may have been dropped or doubled at once.
constexpr Delay max_delay_step = 24;
/// The search for the phase expects at least this deviation from one group of symbols to the next,
/// so that it finds a carrier that has jumped by a tenth of a subcarrier.
constexpr double phase_stride = 0.25;
/// A level falls by at most 50 dB at once.
constexpr double most_fall = 5.8;
/// Symbols that scatter less than this have misled no decision, so no guess can improve on them.
/// Nor can one if the taps' own error is this share of the blur.
constexpr double least_scatter = 0.005, most_error = 0.2;
/// Hints are right if they leave the noise within a fifth of the usual.
constexpr double hint_growth = 1.2;

} // namespace

/// Noise that has grown by this factor is no chance: six deviations, and at least 2.3 dB.
double Tracker::jump() const {
    return std::max(1.7, 1 + 6 / std::sqrt(kind_->count()));
}

/// The misfit of a guess, before any round.
double Tracker::score(const Guess& guess) {
    assume(guess);
    tune(0);
    return decide(guess).misfit;
}

// Viterbi's algorithm finds the phase of each group of symbols, on a grid that is too fine to
// mislead a decision. The noise of each group is taken as unknown.
Tracker::Guess Tracker::with_phases(Guess guess) {
    score(guess);
    const auto& groups = kind_->groups();
    const double symmetry = constellation_->symmetry, length = stretch_->length();
    const auto count =
        static_cast<size_t>(std::clamp(symmetry / std::sqrt(constellation_->blur), 8.0, 48.0));
    const double spacing = symmetry / count;
    std::vector<double> distances(count * groups.size());
    for (size_t phase = 0; phase < count; ++phase)
        kind_->distances(*constellation_, phase * spacing, &distances[phase * groups.size()]);

    std::vector<double> costs(count, 1e30), next(count);
    std::vector<Delay> moves(distances.size());
    costs[0] = 0;
    double time = 0;
    for (size_t index = 0; index < groups.size(); ++index) {
        const double passed = groups[index].time - std::exchange(time, groups[index].time);
        const double variance =
            phase_stride * phase_stride + (index ? gain_.phase.value_walk * passed
                                                 : gain_.variance_at(time_ - 0.5 * length + time));
        std::fill(next.begin(), next.end(), 1e40);
        for (size_t turn = 0; turn < count; ++turn) {
            const Delay move = signed_bin(turn, count);
            const double penalty = 0.5 * spacing * spacing * double(move * move) / variance;
            for (size_t from = 0, to = turn; from < count; ++from, to = to + 1 < count ? to + 1 : 0)
                if (costs[from] + penalty < next[to]) {
                    next[to] = costs[from] + penalty;
                    moves[index * count + to] = move;
                }
        }
        for (size_t phase = 0; phase < count; ++phase)
            next[phase] +=
                groups[index].symbols * std::log(distances[phase * groups.size() + index] + 1e-30);
        std::swap(costs, next);
    }

    std::vector<double> phases(groups.size());
    auto phase = std::min_element(costs.begin(), costs.end()) - costs.begin();
    for (size_t index = groups.size(); index-- > 0;) {
        const Delay move = moves[index * count + wrap(phase, count)];
        phase -= move;
        for (size_t later = index; later < groups.size(); ++later)
            phases[later] += spacing * double(move);
    }
    if (std::all_of(phases.begin(), phases.end(), [](double value) { return value == 0; }))
        return guess;
    // Beyond the groups the phase goes on at about their rate, and starts nearest to its
    // prediction.
    const size_t last = groups.size() - 1, span = std::min<size_t>(last, 2);
    const auto beyond = [&](size_t outer, size_t inner, double place) {
        const double rate =
            span ? (phases[outer] - phases[inner]) / (groups[outer].time - groups[inner].time) : 0;
        return phases[outer] + 0.8 * rate * (place - groups[outer].time);
    };
    const double start = beyond(0, span, 0), turns = symmetry * std::round(start / symmetry);
    GainCurve curve{{{0, {0, start - turns}}}};
    for (size_t index = 0; index <= last; ++index)
        curve.knots.push_back(
            {static_cast<size_t>(groups[index].time), {0, phases[index] - turns}});
    curve.knots.push_back({stretch_->length(), {0, beyond(last, last - span, length) - turns}});
    guess.curve = guess.curve.times(curve);
    return guess;
}

// The samples are taken for Gaussian noise, whose power steps once. `evidence` is the logarithm of
// that step's likelihood.
Tracker::Guess Tracker::with_level_step(double& evidence) {
    assume({});
    const size_t length = stretch_->length();
    std::vector<double> powers(length);
    double antennas = 0;
    for_each_live([&](AntennaTrack& track) {
        const double expected = spectrum_.power * track.summary().power + track.noise();
        for (size_t n = 0; n < length; ++n)
            powers[n] += std::norm(track.cut_samples()[n]) / expected;
        ++antennas;
    });
    Guess guess;
    double sum = evidence = 0;
    for (size_t count = 1; count <= length; ++count) {
        sum += powers[length - count];
        const double mean = sum / (count * antennas) + 1e-9,
                     likelihood = count * (mean - 1 - std::log(mean));
        if (count >= 4 && likelihood > evidence) {
            evidence = likelihood;
            guess.curve = GainCurve::step(length, length - count, 0, 0.5 * std::log(mean));
        }
    }
    return guess;
}

// A step of the phase by the constellation's symmetry shows only in the symbols that straddle it.
Tracker::Guess Tracker::with_slip() {
    const auto length = static_cast<Delay>(stretch_->length());
    const auto width = static_cast<Delay>(kind_->waveform.interpolation());
    Guess found, best, guess;
    found.curve = curve_;
    double least = better * score(found);
    const auto& groups = kind_->groups();
    std::vector<double> distances(groups.size());
    kind_->distances(*constellation_, 0, distances.data());
    const auto worst = static_cast<Delay>(
        groups[std::max_element(distances.begin(), distances.end()) - distances.begin()].time);
    const auto turns = std::lround(2 * pi / constellation_->symmetry);
    for (Delay eighths = -4; eighths <= 4; ++eighths)
        for (long turn = 1; turn < std::min(turns, 4L); ++turn) {
            const double phase = std::remainder(turn * constellation_->symmetry, 2 * pi);
            const size_t place = wrap(worst + eighths * width / 8, length);
            guess.curve = GainCurve::step(length, place, 0, {0, phase}).times(found.curve);
            if (const double misfit = score(guess); misfit < least) {
                least = misfit;
                best = guess;
            }
        }
    return best;
}

// Samples that a receiver drops take their part of the carrier's turn with them, and those that a
// transmitter drops do not.
Tracker::Guess Tracker::with_delay_step(double unchanged) {
    const auto reach = std::clamp<Delay>(kind_->waveform.subcarriers() / 4, 3, max_delay_step);
    const double rate = predicted_gain_.phase.rate;
    Guess best, guess;
    double least = better * unchanged;
    for (Delay size = 1; size <= reach && least > jump(); ++size)
        for (const Delay delay : {-size, size})
            for (const bool at_receiver : {true, false}) {
                if (!at_receiver && std::pow(rate * size, 2) < 0.02 * constellation_->blur)
                    continue;
                guess.delay = delay;
                guess.phase = -(spectrum_.centre + (at_receiver ? rate : 0)) * delay;
                if (const double misfit = score(guess); misfit < least) {
                    least = better * misfit;
                    best = guess;
                }
            }
    return best;
}

// After a block that did not fit, its gain may have been the new one or an illusion.
void Tracker::settle_level() {
    if (coasted_ && kind_ && !known_) {
        const Gain learnt = gain_;
        predicted_clock_ = clock_;
        double misfits[2];
        for (const bool coasted : {false, true}) {
            predicted_gain_ = coasted ? *coasted_ : learnt;
            Guess guess;
            guess.curve = GainCurve::step(stretch_->length(), 0, 0, predicted_gain_.level.value);
            misfits[coasted] = score(guess);
        }
        const bool fits = misfits[false] < 4 * jump();
        const bool still = (!moving() && coasted_->calm()) || verdict_ == Verdict::noise;
        // If the new gain fits no worse and is nearer to another turn of the constellation, nothing
        // can tell which is right.
        const double apart =
            std::remainder(learnt.phase_at(learnt.time) - coasted_->phase_at(learnt.time), 2 * pi);
        slipped_ |= may_slip(apart) && better * misfits[false] < misfits[true] && fits;
        gain_ = (verdict_ == Verdict::noise && !fits) ||
                        misfits[true] * (still ? better : 1 / better) < misfits[false]
                    ? *coasted_
                    : learnt;
        curve_ = {};
    }
    coasted_.reset();
    // A level that is as good as 1 stays where it is, which spares the filter.
    if (gain_.level.value * gain_.level.value * snr() < 0.01)
        return;
    // Decisions on junk may have found a level that the samples do not have.
    const double most = 0.5 * std::log(std::max(4 * heard_ / snr(), 1.0));
    for_each_live([&](AntennaTrack& track) {
        track.scale(std::exp(std::clamp(gain_.level.value, -most_fall, most)));
    });
    gain_.level.value = 0;
    ++revision_;
}

/// Runs the rounds for one guess after another until the block fits, and leaves the best in force.
Tracker::Outcome Tracker::explain(const Complex* hint) {
    Guess best;
    best.symbols = hint;
    if (hint)
        if (const Outcome outcome = converge(best); known_ || outcome.growth < hint_growth)
            return outcome;
    best = {};
    // A phase that is this uncertain misleads decisions, so it is searched for at once.
    const double end = time_ + 0.5 * stretch_->length();
    const double error = mean([](const AntennaTrack& track) {
        return track.summary().error / (track.summary().power + 1e-300);
    });
    const bool searched =
        gain_.variance_at(end) - 3 * gain_.least_walk * period_ > 0.25 * constellation_->blur;
    if (searched)
        best = with_phases({});
    Outcome outcome = converge(best);
    if (outcome.growth < jump() || outcome.fit.scatter < least_scatter ||
        error > most_error * constellation_->blur)
        return outcome;

    bool in_force = true;
    const auto attempt = [&](const Guess& guess) {
        const Outcome other = converge(guess);
        if ((in_force = other.growth < better * outcome.growth)) {
            outcome = other;
            best = guess;
        }
        return outcome.growth < jump();
    };
    const auto finish = [&] { return in_force && touched_ ? outcome : converge(best); };

    Guess zeros;
    zeros.zeros = true;
    const double unchanged = score({});
    if (score(zeros) < std::min(better * unchanged, 2 * jump()) && attempt(zeros))
        return finish();
    if (unfit_blocks_ >= max_rescues)
        return finish();
    double evidence;
    const Guess stepped = with_level_step(evidence);
    // Noise alone has a step with an evidence of 3 in every other block, and of 12 in none.
    if (evidence > 12 && (attempt(stepped) || attempt(with_phases(stepped))))
        return finish();
    if (!searched)
        if (const Guess turned = with_phases({});
            !turned.curve.flat() && (attempt(turned) || attempt(with_phases(turned))))
            return finish();
    if (evidence > 3 && evidence <= 12 && attempt(stepped))
        return finish();
    // Even one sample turns the band's edges by over a radian, so the symbols scatter widely.
    if (outcome.fit.scatter > 0.1)
        if (const Guess delayed = with_delay_step(unchanged);
            delayed.delay != 0 && attempt(delayed))
            return finish();
    outcome = finish();
    in_force = true;
    if (unfit_blocks_ == 0 && !moving())
        if (const Guess slipped = with_slip(); !slipped.curve.flat())
            attempt(slipped);
    return finish();
}

} // namespace gfdm_lmmse
