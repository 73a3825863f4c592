// SPDX-License-Identifier: GPL-3.0-or-later
// The tracker when a block does not fit its prediction: a few guesses at what has happened.
#include "track/tracker.h"

namespace gfdm_lmmse {
namespace {

/// A guess replaces an earlier one only if it leaves clearly less noise.
constexpr double better = 0.8;
/// Guesses are made for so many bad blocks in a row: the one that was hit, and two that are whole.
constexpr size_t max_rescues = 3;
/// Symbols that scatter less than this have misled no decision, so no guess can improve on them.
/// Nor can one if the taps' own error and movement are this share of the blur.
constexpr double least_scatter = 0.005, most_error = 0.2;
/// Symbols that scatter less than this are mostly right, which even one dropped sample rules out.
constexpr double clear_scatter = 0.1;
/// Hints are right if they leave the noise within a fifth of the usual. Still taps cannot bend to
/// wrong ones, so there they are taken up to 4 dB, which clipping can add.
constexpr double hint_growth = 1.2, still_hint_growth = 2.5;
/// A prediction is dropped when its error is half the signal.
constexpr double useless = 0.5;
/// The logarithm of a likelihood ratio that noise gives in one block of 100,000.
constexpr double clear_evidence = 12;
/// A repeat that the clock has moved by this part of a sample is off by under an eighth of a turn.
constexpr double max_repeat_drift = 0.2;

} // namespace

/// Noise that has grown by this factor is no chance: six deviations, and at least 2.3 dB.
double Tracker::jump() const {
    return std::max(1.7, 1 + 6 / std::sqrt(kind_->count()));
}

/// The misfit of a guess, before any round.
double Tracker::score(const Guess& guess) {
    assume(guess);
    return decide(guess).misfit;
}

/// The turn within the block, beyond the carrier's and a curve's, that no decision can notice. The
/// prefix shows it, as it repeats the block's end. So would a new neighbour after a bad block.
double Tracker::hidden_turn(const GainCurve& curve) const {
    const size_t length = stretch_->length();
    if (unfit_blocks_ > 0 || std::abs(rate_) * length > max_repeat_drift)
        return 0;
    const Delay count =
        std::min({spectrum_.safe.last - placement_, max_repeat, first_ - samples_->begin()});
    AntennaTrack::Repeat sums;
    for (size_t antenna = 0; antenna < antennas_.size(); ++antenna)
        antennas_[antenna].add_repeat(samples_->at(antenna, first_), count, length, sums);
    const double turn = std::remainder(std::arg(sums.product) - assumed_.phase.rate * length -
                                           (curve.at(length) - curve.at(0)).imag(),
                                       2 * pi);
    if (!(std::abs(turn) > pi / 4))
        return 0;
    const double unlike = 1 - std::norm(sums.product) / (sums.early * sums.late);
    return (1 - count / spectrum_.crest) * std::log(unlike + 1e-9) > clear_evidence ? turn : 0;
}

// Beyond the groups of symbols the phase goes on at about their rate, and it starts nearest to its
// prediction.
Tracker::Guess Tracker::with_phases(Guess guess) {
    assume(guess);
    equalize(0);
    GainCurve curve{kind_->phases(*constellation_)};
    auto& knots = curve.knots;
    const size_t span = std::min<size_t>(knots.size() - 1, 2);
    const auto beyond = [](GainCurve::Knot outer, GainCurve::Knot inner, size_t place) {
        const double width = double(outer.place) - double(inner.place);
        const ComplexDouble rate = width ? (outer.value - inner.value) / width : 0;
        return GainCurve::Knot{place, outer.value + 0.8 * rate * (double(place) - outer.place)};
    };
    knots.push_back(beyond(knots.back(), knots.end()[-1 - Delay(span)], stretch_->length()));
    knots.insert(knots.begin(), beyond(knots[0], knots[span], 0));
    guess.curve = guess.curve.times(curve);
    guess.curve.start_nearest(constellation_->symmetry);
    return guess;
}

// At some eighth of the block the phase has stepped, or the carrier has, in either direction.
Tracker::Guess Tracker::with_turn(double turn) {
    const size_t length = stretch_->length();
    Guess best, guess;
    double least = std::numeric_limits<double>::infinity();
    for (size_t eighth = 0; eighth < 8; ++eighth)
        for (const auto& [whole, ramps] :
             {std::pair(turn, false), {turn, true}, {turn - std::copysign(2 * pi, turn), true}}) {
            const size_t place = eighth * length / 8;
            guess.curve = {{{0, 0}}};
            for (size_t part = 0; part <= 16; ++part)
                guess.curve.knots.push_back({place + part * (length - place) / 16,
                                             {0, ramps || part == 0 ? whole * part / 16 : whole}});
            if (const double misfit = score(guess); misfit < least) {
                least = misfit;
                best = guess;
            }
        }
    return best;
}

// The samples are taken for Gaussian noise, whose power steps once.
Tracker::Guess Tracker::with_level_step() {
    assume({});
    const size_t length = stretch_->length();
    Guess guess;
    double sum = 0, evidence = clear_evidence;
    for (size_t count = 1; count <= length; ++count) {
        for_each_live([&](AntennaTrack& track) {
            sum += std::norm(track.cut_samples()[length - count]) /
                   (track.noise() * (1 + track.snr()) * models_.size());
        });
        const double mean = sum / count + 1e-9, likelihood = count * (mean - 1 - std::log(mean));
        if (count >= 4 && likelihood > evidence) {
            evidence = likelihood;
            guess.curve = GainCurve::step(length, length - count, 0, 0.5 * std::log(mean));
        }
    }
    return guess;
}

// Samples that a receiver drops take their part of the carrier's turn with them, and those that a
// transmitter drops do not.
Tracker::Guess Tracker::with_delay_step(double unchanged) {
    const auto reach = std::clamp<Delay>(kind_->waveform.subcarriers() / 4, 3, max_delay_step);
    const double rate = predicted_.common.phase.rate;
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

// A phase that is uncertain misleads decisions, so it is searched for at once if the SNR allows.
Tracker::Guess Tracker::from(const Belief& belief) {
    const double variance = belief.common.phase.at(time_ + 0.5 * period_).value_variance;
    const double blur = constellation_->blur;
    return variance - 3 * gain_fit_.least_walk * period_ > 0.25 * blur && snr() * blur > 1
               ? with_phases({&belief})
               : Guess{&belief};
}

/// Hands the guesses to `fits`, from the cheapest on, until it says that one does.
bool Tracker::rescue(double scatter, const std::function<bool(const Guess&)>& fits) {
    const double unchanged = score({}), turn = hidden_turn({});
    if (turn != 0 && fits(with_turn(turn)))
        return true;
    Guess guess;
    guess.zeros = true;
    if (score(guess) < std::min(better * unchanged, 2 * jump()) && fits(guess))
        return true;
    if (unfit_blocks_ >= max_rescues)
        return false;
    if (guess = with_level_step(); !guess.curve.flat() && fits(guess))
        return true;
    // The phases show better once most of their movement is gone.
    if (fits(guess = with_phases(guess)) || fits(with_phases(guess)))
        return true;
    // Blocks that are each out of place have another prefix, which the user should be told.
    return scatter > clear_scatter && !predicted_.common.shifted &&
           (guess = with_delay_step(unchanged)).delay != 0 && fits(guess);
}

/// Runs the rounds for one guess after another until the block fits, and leaves the best in force.
Tracker::Outcome Tracker::explain(const Complex* hint) {
    // What the last block has taught, if it did not fit, may be the new channel or an illusion.
    predict();
    bool two = unfit_blocks_ > 0;
    if (two) {
        save(learnt_);
        load(predicted_);
        predict();
        if (!(two = mean(&AntennaTrack::error) < useless))
            load(learnt_);
    }
    save(predicted_);
    const bool precise = mean([&](const AntennaTrack& track) {
                             return track.error_after(0, stretch_->spread());
                         }) < most_error * constellation_->blur;

    Guess best;
    if ((best.symbols = hint))
        if (const Outcome outcome = converge(best);
            known_ || outcome.growth < (moving() ? hint_growth : still_hint_growth))
            return outcome;
    Outcome outcome = converge(best = from(predicted_));
    if (outcome.growth < jump() || outcome.fit.scatter < least_scatter)
        return outcome;

    bool in_force = true;
    const auto fits = [&](const Guess& guess) {
        const Outcome other = converge(guess);
        // Taps that may do anything can explain junk too, so they must make the symbols clear.
        if ((in_force = other.growth < better * outcome.growth &&
                        (!guess.bold || other.fit.scatter < clear_scatter))) {
            outcome = other;
            best = guess;
        }
        return outcome.growth < jump();
    };
    Guess bold;
    bold.bold = true;
    if (!(precise && rescue(outcome.fit.scatter, fits)) && !(two && fits(from(learnt_))) &&
        !moving())
        fits(bold);
    return in_force && !loaded_ ? outcome : converge(best);
}

} // namespace gfdm_lmmse
