// SPDX-License-Identifier: GPL-3.0-or-later
// The tracker from block to block. pilots.cc has its start, and rounds.cc and rescue.cc what it
// does within a block.
#include "track/tracker.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gfdm_lmmse {
namespace {

/// The equalizer takes samples up to this.
constexpr double max_block_energy = 1e26;
/// Still taps sleep once their error is below this share of the noise, which costs 0.1 dB. Each
/// sleep is twice as long as the last, up to so many blocks.
constexpr double settled_error = 0.025;
constexpr size_t max_sleep = 32;
/// A misfit of n symbols has the deviation 1 / sqrt(n). It wakes the taps beyond four of those,
/// and beyond this share of the noise, which is not known any better.
constexpr double tolerance = 0.1;
/// The weight of a block in the mean misfit, which then has 0.38 times a block's deviation.
constexpr double misfit_weight = 0.25;
/// Decisions on noise scatter by about half the blur or more, and no error is made below this.
constexpr double noisy = 0.3, clear = 0.02;
/// A phase slips if its error is half the constellation's symmetry. It may have if that is under
/// four deviations, since a fade's errors have long tails, or if it was found seven tenths of the
/// way there.
constexpr double safe_deviations = 4, safe_share = 0.7;
/// A first block whose level is 2.5 dB from its preamble's is not sent as this receiver expects.
constexpr double max_first_level = 0.29;
/// Paths drift by a small part of a sample in so many blocks.
constexpr size_t updates_between_placements = 8;
/// Moving taps follow a sound radio's phase too, so the carrier gets this share of its wander.
constexpr double wander_in_fading = 0.03;
/// A clock rate counts as known with this deviation, which takes many still blocks.
constexpr double known_clock = 0.5e-6;
/// The least weight of a block in the taps' mean rotation: several fades then count.
constexpr double rotation_weight = 0.02;

double mean_power(const std::vector<Complex>& points) {
    return points.empty() ? 1 : Demapper(points).power();
}

} // namespace

Tracker::Tracker(const Waveform& waveform, const Pilot& pilot, size_t antennas,
                 const std::vector<Complex>& points)
    : pilot_(pilot), spectrum_(waveform, mean_power(points)), period_(waveform.samples_per_block()),
      preamble_(spectrum_, {pilot}), gain_(0, 0, period_), predicted_gain_(gain_),
      assumed_gain_(gain_) {
    for (size_t antenna = 0; antenna < antennas; ++antenna)
        antennas_.emplace_back(spectrum_);
}

double Tracker::snr() const {
    double sum = 1e-30;
    for (const AntennaTrack& track : antennas_)
        if (track.alive())
            sum += spectrum_.power * track.summary().power / track.noise();
    return sum;
}

/// The noise over the usual one.
double Tracker::growth() const {
    return mean([&](const AntennaTrack& track) {
        return (track.seen_noise() +
                std::max(spectrum_.power * track.summary().error - track.noise(), 0.0)) /
               track.usual_noise();
    });
}

bool Tracker::moving() const {
    return std::any_of(antennas_.begin(), antennas_.end(),
                       [](const AntennaTrack& track) { return track.alive() && track.moving(); });
}

double Tracker::noise_variance(size_t antenna) const {
    const AntennaTrack& track = antennas_[antenna];
    return track.alive() ? excess_ * track.noise() + spectrum_.power * track.summary().error : 0;
}

/// Moves on to a stretch, and returns whether its samples are finite.
bool Tracker::begin(Stretch& stretch, Position first, const History& samples) {
    const auto length = static_cast<Position>(stretch.length());
    const double step = first + 0.5 * length - time_;
    if (&stretch != stretch_ || excess_ != 1)
        ++revision_;
    stretch_ = &stretch;
    time_ += step;
    clock_.advance(step);
    curve_ = {};
    excess_ = 1;
    touched_ = turned_ = false;
    // A window that a false clock has taken beyond the samples gets others, which will not fit.
    first = std::clamp(first, samples.begin(), samples.end() - length);
    heard_ = 0;
    bool finite = true;
    for (size_t antenna = 0; antenna < antennas_.size(); ++antenna) {
        raw_[antenna] = samples.at(antenna, first);
        if (!antennas_[antenna].alive())
            continue;
        const double energy = kernels_.energy(raw_[antenna], length);
        finite &= energy < max_block_energy;
        heard_ += energy / (length * antennas_[antenna].noise());
    }
    align();
    stretch.centre_delays();
    return finite;
}

bool Tracker::asleep() const {
    return slept_ < sleep_ && steady() && clock_rate() == 0;
}

/// The cheap way through a block: it corrects only phase and delay, from the symbols. Empty if they
/// say that more has changed.
std::optional<Tracker::Verdict> Tracker::glance(const Complex* sent) {
    predicted_gain_ = assumed_gain_ = gain_;
    cut();
    tune(0);
    Guess guess;
    guess.symbols = sent;
    const Fit fit = decide(guess);
    Drift phase = gain_.phase;
    phase.advance(time_ - gain_.time);

    const double misfit = fit.misfit - fit.turned, deviation = 1 / std::sqrt(kind_->count());
    mean_misfit_ += misfit_weight * (misfit - mean_misfit_);
    const bool worse = misfit > 1 + tolerance + 4 * deviation ||
                       mean_misfit_ > 1 + tolerance + 1.2 * deviation ||
                       fit.phase * fit.phase * fit.phase_precision >
                           16 * (1 + phase.value_variance * fit.phase_precision);
    // The noise cannot be measured below the rounding of floats.
    const bool better = misfit < 0.8 - 4 * deviation && snr() < 5e5;
    if (care_ == Care::thorough && (worse || better))
        return {};

    const double before = phase.value;
    phase.correct(fit.phase, fit.phase_precision / std::max(misfit, 1.0));
    gain_.phase = phase;
    gain_.time = time_;
    assumed_clock_ = clock_;
    correct_clock(fit);
    kind_->correct(phase.value - before, worse ? std::max(misfit, 1.0) : 1);
    turned_ = true;
    ++slept_;
    if (care_ == Care::glance && worse && fit.scatter > 0.5 * noisy)
        return Verdict::noise;
    return slipped_ ? Verdict::distrusted : Verdict::trusted;
}

/// Brings the taps up to the present block, and remembers that prediction.
void Tracker::predict() {
    gain_.expect(moving() ? wander_in_fading : 1);
    if (moving()) {
        // What the clock learnt while the taps were thought to hold still may have been their
        // motion.
        if (clock_.rate_variance > known_clock * known_clock ||
            clock_.rate * clock_.rate < 16 * clock_.rate_variance)
            clock_.rate = 0;
        // A turn that the taps keep up together is the carrier's, and costs less there. In a fade
        // they turn fast, but only for a moment.
        const double rate =
            std::max(1 / (updates_ + 4.0), rotation_weight) * mean([](const AntennaTrack& track) {
                return track.summary().rotation /
                       (std::max(track.summary().power, track.summary().usual_power) + 1e-300);
            });
        for_each_live([&](AntennaTrack& track) { track.turn(-rate); });
        gain_.phase.value += rate * (gain_.time - taps_time_);
        gain_.phase.rate += rate;
    }
    for_each_live([&](AntennaTrack& track) {
        track.advance(time_ - taps_time_, slept_ + 1, stretch_->delays());
        track.hold();
    });
    taps_time_ = time_;
    predicted_gain_ = gain_;
    predicted_clock_ = clock_;
    ++revision_;
}

bool Tracker::may_slip(double step) const {
    return std::abs(step) > safe_share * constellation_->symmetry / 2;
}

/// Keeps what the block has taught, unless its symbols are noise.
Tracker::Verdict Tracker::judge(const Outcome& outcome) {
    const bool fits = outcome.growth < jump(), idle = kind_->idle();
    const double slip = constellation_->symmetry / 2;
    if ((!fits && outcome.fit.scatter > noisy) || idle) {
        Gain learnt = gain_;
        learnt.phase.value -= assumed_gain_.phase.value - predicted_gain_.phase.value;
        assume({});
        if (!idle)
            coasted_ = std::exchange(gain_, learnt);
        excess_ = std::max(outcome.growth / growth(), 1.0);
        kind_->correct(0, idle ? 1 : std::max(outcome.fit.misfit, 1.0));
        unfit_blocks_ += !idle;
        // Silence is sound after a sound block, and after a bad one the signal may have gone.
        return idle ? verdict_ : Verdict::noise;
    }

    const double first = time_ - 0.5 * stretch_->length();
    // The taps' covariance is the same in all directions, though a faint block shows only their
    // size.
    const double variance =
        unseen_phase_ + predicted_gain_.variance_at(first) +
        mean([](const AntennaTrack& track) { return track.summary().gain_error[value] / 2; });
    slipped_ |= std::pow(safe_deviations, 2) * variance > slip * slip;
    unseen_phase_ = variance / (1 + variance * outcome.fit.phase_precision);
    // Within a block the symbols vouch for each step of the phase, but not for that to its start.
    slipped_ |= !known_ && may_slip(curve_.at(0).imag());
    slipped_ |= blocks_ == 0 && !known_ && std::abs(curve_.at(0).real()) > max_first_level;

    // After dropped samples the window ends in the next block, which looks like a step of the gain.
    if (assumed_clock_.value < predicted_clock_.value - 0.5)
        gain_ = assumed_gain_;
    coasted_.reset();
    if (!fits)
        coasted_ = assumed_gain_;
    unfit_blocks_ = fits ? 0 : unfit_blocks_ + 1;
    bool surprised = !fits;
    for_each_live([&](AntennaTrack& track) {
        track.accept_noise();
        for (const Fading& path : track.paths())
            surprised |= path.surprised();
    });
    const bool settled = mean([&](const AntennaTrack& track) {
                             return spectrum_.power * track.summary().error / track.noise();
                         }) < settled_error;
    sleep_ = surprised || !settled ? 0 : std::clamp<size_t>(2 * sleep_, 3, max_sleep);
    slept_ = 0;
    mean_misfit_ = 1;
    if (++updates_ % updates_between_placements == 0 || surprised)
        place_window();
    // A click is replaced by its own model, which hides what the decisions have lost there.
    const double erased = mean([&](const AntennaTrack& track) { return track.erased(*stretch_); });
    excess_ += 0.5 * erased * snr() / antennas_.size();
    kind_->correct(0, std::max(outcome.fit.misfit, excess_));
    return slipped_ || (!fits && outcome.fit.scatter > clear) ||
                   erased > clear * constellation_->blur
               ? Verdict::distrusted
               : Verdict::trusted;
}

/// Puts the window where the paths suffer least from the blocks beside it.
void Tracker::place_window() {
    const DelaySpan delays = stretch_->delays();
    std::vector<float> powers(delays.count());
    for_each_live([&](AntennaTrack& track) {
        const double scale = spectrum_.power / track.noise();
        for (const Fading& path : track.paths())
            path.for_each_tap([&](const TapFilter::Tap& tap) {
                // A tap of under 20 variances may be noise, or make up for the others' errors.
                powers[tap.delay - delays.first] += float(std::max(
                    scale * std::norm(tap.estimate[value]) - 20.0 / stretch_->observed, 0.0));
            });
    });
    if (std::all_of(powers.begin(), powers.end(), [](float power) { return power == 0; }))
        return;
    // A move must save interference, or restore the window's slack.
    const Delay wanted = gfdm_lmmse::place_window(powers.data(), delays, spectrum_.safe);
    const double saved = overhang(powers.data(), delays.moved(placement_), spectrum_.safe) -
                         overhang(powers.data(), delays.moved(wanted), spectrum_.safe);
    if (std::abs(wanted - placement_) >= 3 || saved > 0.02 * period_)
        placement_ = wanted;
}

/// Readies the next block: the level goes into the taps, and the window follows the clock.
void Tracker::move_window() {
    clock_.rate = std::clamp(clock_.rate, -max_clock_error, max_clock_error);
    lead_ = placement_ - std::lround(clock_.value + clock_.rate * period_);
}

Tracker::Verdict Tracker::track(Demodulator& kind, Position body, const History& samples,
                                const Constellation& constellation, const Complex* hint,
                                bool known) {
    kind_ = &kind;
    constellation_ = &constellation;
    known_ = known;
    if (!begin(kind.stretch, window(body), samples))
        return Verdict::not_finite;
    settle_level();
    std::optional<Verdict> verdict;
    if (care_ == Care::glance || (asleep() && (known || !hint)))
        verdict = glance(known ? hint : nullptr);
    if (!verdict) {
        predict();
        verdict = judge(explain(hint));
    }
    blocks_ += !known;
    move_window();
    return verdict_ = std::isfinite(snr() + gain_.phase.value + gain_.level.value + clock_.value)
                          ? *verdict
                          : Verdict::not_finite;
}

Tracker::Verdict Tracker::follow(Demodulator& kind, Position body, const History& samples,
                                 const Constellation& constellation, const Complex* hint) {
    return track(kind, body, samples, constellation, hint, false);
}

Tracker::Verdict Tracker::learn(Demodulator& kind, Position body, const History& samples,
                                const Constellation& constellation, const Complex* sent) {
    return track(kind, body, samples, constellation, sent, true);
}

Tracker::Verdict Tracker::hold(Stretch& stretch, Position body, const History& samples) {
    // Without decisions to correct it, a clock rate that may be noise would only do harm.
    if (clock_.rate * clock_.rate < 16 * clock_.rate_variance)
        clock_.rate = 0;
    if (!begin(stretch, window(body), samples))
        return Verdict::not_finite;
    settle_level();
    assumed_gain_ = gain_;
    cut();
    move_window();
    // All that can be told is that the signal has gone, or that the carrier is no longer known.
    double heard = 0, antennas = 0;
    for_each_live([&](AntennaTrack& track) {
        heard += kernels_.energy(track.cut_samples(), stretch.length()) /
                 (track.noise() * stretch.length());
        ++antennas;
    });
    if (snr() > 4 * antennas && heard < antennas + 0.1 * snr())
        return Verdict::noise;
    // Whoever gives no constellation vouches for the radio, unless the preamble has shown it to
    // wander.
    const double variance = gain_.calm() ? preamble_rate_variance_ * std::pow(time_ - taps_time_, 2)
                                         : gain_.variance_at(time_);
    // Four deviations from an eighth of a turn, as these errors are Gaussian.
    return 4 * std::sqrt(variance) > pi / 4 ? Verdict::distrusted : Verdict::trusted;
}

void Tracker::present() {
    if (turned_) {
        // The samples get the very turn that the symbols have got.
        const double rate = assumed_gain_.phase.rate;
        assumed_gain_ = gain_;
        assumed_gain_.phase.rate = rate;
        cut();
    }
    for (AntennaTrack& track : antennas_) {
        if (presented_ != revision_)
            track.present_responses(*stretch_);
        track.present_samples(*stretch_, curve_);
    }
    presented_ = revision_;
}

} // namespace gfdm_lmmse
