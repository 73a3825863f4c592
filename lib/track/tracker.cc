// SPDX-License-Identifier: GPL-3.0-or-later
// The tracker from block to block. pilots.cc has its start, and rounds.cc and rescue.cc what it
// does within a block.
#include "track/tracker.h"

namespace gfdm_lmmse {
namespace {

/// The equalizer takes samples up to this.
constexpr double max_block_energy = 1e26;
/// Each sleep is twice as long as the last, up to so many blocks.
constexpr size_t max_sleep = 32;
/// Noise and errors of this share of the blur spoil one symbol in 100,000, and more in a fade.
constexpr double bearable = 0.15;
/// Chance takes a statistic so many deviations off in one block of 16,000.
constexpr double deviations = 4;
/// A misfit of n symbols has the deviation 1 / sqrt(n), and the noise is known to this share.
constexpr double noise_error = 0.1;
/// Decisions on noise scatter by about half the blur or more.
constexpr double noisy = 0.3;
/// A block is right while fewer of its symbols lie far from their decisions, or while clicks have
/// taken less of it than this share of the blur.
constexpr double max_far_share = 0.005, max_erased = 0.02;
/// The phase may have slipped unless the turn that was found is this much likelier than the next
/// that the symbols allow, as a logarithm. Steps have no such odds, so the turn must also be within
/// this share of half the symmetry.
constexpr double safe_odds = 5, safe_share = 0.7;
/// A first block whose level is 2.5 dB from its preamble's is not sent as this receiver expects.
constexpr double max_first_level = 0.29;
/// What the clock learnt before the taps began to move may have been their motion, unless it took
/// the many blocks that give this deviation.
constexpr double known_clock = 0.5e-6;
/// Paths drift by a small part of a sample in so many blocks.
constexpr size_t updates_between_placements = 8;

} // namespace

Tracker::Tracker(const Waveform& waveform, const Pilot& pilot, size_t antennas,
                 const std::vector<Complex>& points)
    : pilot_(pilot), spectrum_(waveform, points.empty() ? 1 : Demapper(points).power()),
      period_(waveform.samples_per_block()), preamble_(spectrum_, {pilot}), gain_fit_(period_) {
    for (size_t antenna = 0; antenna < antennas; ++antenna)
        antennas_.emplace_back(spectrum_);
}

double Tracker::snr() const {
    double sum = 1e-30;
    for (const AntennaTrack& track : antennas_)
        sum += track.alive() ? track.snr() : 0;
    return sum;
}

double Tracker::noise_variance(size_t antenna) const {
    const AntennaTrack& track = antennas_[antenna];
    return track.alive() ? track.noise() * (1 + track.snr() * track.error()) : 0;
}

void Tracker::save(Belief& belief) {
    belief.common = now_;
    belief.antennas.resize(antennas_.size());
    for (size_t antenna = 0; antenna < antennas_.size(); ++antenna)
        antennas_[antenna].save(belief.antennas[antenna]);
    loaded_ = &belief;
}

void Tracker::load(const Belief& belief) {
    now_ = belief.common;
    if (std::exchange(loaded_, &belief) == &belief)
        return;
    for (size_t antenna = 0; antenna < antennas_.size(); ++antenna)
        antennas_[antenna].load(belief.antennas[antenna]);
    ++revision_;
}

Position Tracker::window(Position body) const {
    return body - placement_ + std::lround(now_.clock.at(body + 0.5 * period_).value);
}

/// Moves on to a stretch, and returns whether its samples are finite.
bool Tracker::begin(Stretch& stretch, Position body, const History& samples) {
    revision_ += &stretch != stretch_ || now_.level != 0;
    if (const double level = std::exchange(now_.level, 0.0); level != 0)
        for_each_live([&](AntennaTrack& track) { track.scale(std::exp(level)); });
    stretch_ = &stretch;
    samples_ = &samples;
    body_ = body;
    loaded_ = nullptr;
    curve_ = {};
    turned_ = false;
    locate();
    stretch.centre_delays();
    for (size_t antenna = 0; antenna < antennas_.size(); ++antenna)
        if (antennas_[antenna].alive() &&
            !(kernels_.energy(samples.at(antenna, first_), stretch.length()) < max_block_energy))
            return false;
    return true;
}

// Moving taps that sleep lag, which lets faded bands slip unless the decisions have room to spare.
bool Tracker::asleep() const {
    if (slept_ >= sleep_ || !gain_fit_.calm(now_.phase))
        return false;
    const double error = mean([&](const AntennaTrack& track) {
        return track.error_after(time_ - now_.taps_time, stretch_->spread());
    });
    const double room = care_ == Care::quick ? bearable * constellation_->blur - 1 / snr() : 0;
    return error < (moving() ? room : negligible * antennas_.size() / snr());
}

/// The cheap way through a block: it corrects only phase and delay, from the symbols. Empty if they
/// say that more has changed.
std::optional<Tracker::Verdict> Tracker::glance(const Complex* sent) {
    if (moving()) {
        for_each_live([&](AntennaTrack& track) { track.coast(time_ - now_.taps_time, *stretch_); });
        ++revision_;
    }
    assumed_ = now_;
    cut();
    Guess guess;
    guess.symbols = sent;
    const Fit fit = decide(guess);
    Course phase = now_.phase.at(time_);

    const double misfit = fit.misfit - fit.turned, deviation = 1 / std::sqrt(kind_->count());
    const bool worse = misfit > 1 + noise_error + deviations * deviation ||
                       std::pow(fit.phase / deviations, 2) * fit.phase_precision >
                           1 + phase.value_variance * fit.phase_precision;
    // The noise cannot be measured below the rounding of floats.
    const bool better =
        misfit < 1 - 2 * noise_error - deviations * deviation && snr() < max_snr / 2;
    if (care_ != Care::glance && (worse || (better && !moving()) || hidden_turn({}) != 0))
        return {};

    const double before = phase.value;
    phase.correct(fit.phase, fit.phase_precision / std::max(misfit, 1.0));
    now_.phase = phase;
    now_.shifted = false;
    correct_clock(fit);
    kind_->correct(phase.value - before, worse ? std::max(misfit, 1.0) : 1);
    turned_ = true;
    ++slept_;
    if (care_ == Care::glance && worse && fit.scatter > 0.5 * noisy)
        return Verdict::noise;
    return now_.slipped ? Verdict::distrusted : Verdict::trusted;
}

/// Brings the taps up to the present block.
void Tracker::predict() {
    if (clock_may_be_fading() && now_.clock.rate_variance > known_clock * known_clock)
        now_.clock.rate = 0;
    const double passed = time_ - std::exchange(now_.taps_time, time_);
    for_each_live([&](AntennaTrack& track) { track.advance(passed, slept_ + 1, *stretch_); });
    ++revision_;
}

/// Says how far the block can be trusted, and readies what it has taught for the next.
Tracker::Verdict Tracker::judge(const Outcome& outcome) {
    const double hidden = hidden_turn(curve_), symmetry = constellation_->symmetry;
    const bool fits = outcome.growth < jump() && hidden == 0;
    const bool noise = !fits && outcome.fit.scatter > noisy;
    // Silence is sound after a sound block, and after a bad one the signal may have gone.
    if (fits && kind_->idle()) {
        kind_->correct(0, 1);
        return unfit_blocks_ > 0 ? std::max(verdict_, Verdict::distrusted) : verdict_;
    }
    // The next block starts from either belief, so both get the turn that they have missed.
    now_.phase.value += hidden;
    predicted_.common.phase.value += fits ? 0 : hidden_turn({});
    now_.level = noise ? 0 : curve_.at(stretch_->length()).real();

    // Within a block the symbols vouch for each step of the phase, but not for that to its start.
    const double by_taps = std::arg(mean(&AntennaTrack::overlap));
    const double turn = std::abs(now_.unvouched + by_taps + curve_.at(0).imag());
    const double variance = assumed_.phase.at(double(first_)).value_variance +
                            0.5 * stretch_->overconfidence * mean(&AntennaTrack::predicted_error);
    const double level = std::min(std::abs(curve_.at(0).real()),
                                  std::abs(curve_.at(0.5 * stretch_->length()).real()));
    now_.slipped |=
        !known_ && (symmetry * (symmetry - 2 * turn) < 2 * safe_odds * variance ||
                    turn > safe_share * symmetry / 2 || (blocks_ == 0 && level > max_first_level));
    now_.unvouched = fits ? 0 : now_.unvouched + by_taps + curve_.at(stretch_->length()).imag();

    unfit_blocks_ = fits ? 0 : unfit_blocks_ + 1;
    const bool surprised = !fits || any(&AntennaTrack::surprised);
    sleep_ = surprised ? 0 : std::clamp<size_t>(2 * sleep_, 3, max_sleep);
    slept_ = 0;
    if (!noise)
        for_each_live([&](AntennaTrack& track) { track.accept_noise(); });
    if (fits && (++updates_ % updates_between_placements == 0 || surprised))
        place_window();
    kind_->correct(0, std::max(outcome.fit.misfit, 1.0));
    // A click is replaced by its own model, which hides what the decisions have lost there.
    const bool erased =
        mean(&AntennaTrack::clicks) > max_erased * constellation_->blur * stretch_->length();
    if (noise)
        return Verdict::noise;
    return now_.slipped || erased || hidden != 0 ||
                   (!fits && kind_->far_share(*constellation_) > max_far_share)
               ? Verdict::distrusted
               : Verdict::trusted;
}

/// Puts the window where the paths suffer least from the blocks beside it.
void Tracker::place_window() {
    const DelaySpan delays = stretch_->delays();
    std::vector<float> powers(delays.count());
    for_each_live([&](AntennaTrack& track) { track.add_profile(*stretch_, powers); });
    if (std::all_of(powers.begin(), powers.end(), [](float power) { return power == 0; }))
        return;
    // A move must save interference, or restore the window's slack.
    const Delay wanted = gfdm_lmmse::place_window(powers.data(), delays, spectrum_.safe);
    const auto spill = [&](Delay lead) {
        return overhang(powers.data(), delays.moved(lead), spectrum_.safe) / period_;
    };
    if (std::abs(wanted - placement_) >= 3 || spill(placement_) - spill(wanted) > negligible)
        placement_ = wanted;
    // For those samples a path's own block is missing, and another one is there. They are so few
    // that chance may double their power.
    const double share = 4 * spill(placement_) / snr();
    for_each_live([&](AntennaTrack& track) { track.expect_spill(share); });
}

Tracker::Verdict Tracker::follow(Demodulator& kind, Position body, const History& samples,
                                 const Constellation& constellation, const Complex* hint,
                                 bool known) {
    kind_ = &kind;
    constellation_ = &constellation;
    known_ = known;
    if (!begin(kind.stretch, body, samples))
        return Verdict::not_finite;
    std::optional<Verdict> verdict;
    if (care_ == Care::glance || ((known || !hint) && asleep()))
        verdict = glance(known ? hint : nullptr);
    if (!verdict)
        verdict = judge(explain(hint));
    blocks_ += !known;
    const bool finite = std::isfinite(snr() + now_.phase.value + now_.level + now_.clock.value);
    return verdict_ = finite ? *verdict : Verdict::not_finite;
}

Tracker::Verdict Tracker::hold(Stretch& stretch, Position body, const History& samples) {
    if (!begin(stretch, body, samples))
        return Verdict::not_finite;
    // Without decisions to correct it, a clock rate that may be noise would only do harm.
    if (std::pow(now_.clock.rate / deviations, 2) < now_.clock.rate_variance)
        now_.clock.rate = rate_ = 0;
    assumed_ = now_;
    cut();
    // All that can be told is that the signal has gone, or that the carrier is no longer known.
    const double heard = mean([&](const AntennaTrack& track) {
        const double power = kernels_.energy(track.cut_samples(), stretch.length());
        return (power / (track.noise() * stretch.length()) - 1) / track.snr();
    });
    if (mean(&AntennaTrack::snr) > 4 && heard < 0.1)
        return Verdict::noise;
    // Whoever gives no constellation vouches for the radio, unless the preamble has shown it to
    // wander. The limit is an eighth of a turn.
    const double variance = gain_fit_.calm(now_.phase)
                                ? preamble_rate_variance_ * std::pow(time_ - now_.taps_time, 2)
                                : now_.phase.at(time_).value_variance;
    return deviations * std::sqrt(variance) > pi / 4 ? Verdict::distrusted : Verdict::trusted;
}

bool Tracker::present() {
    if (turned_) {
        // The samples get the very turn that the symbols have got.
        assumed_.phase.value += now_.phase.value - assumed_.phase.at(time_).value;
        cut();
    }
    for (AntennaTrack& track : antennas_) {
        if (presented_ != revision_)
            track.present_responses(*stretch_);
        track.present_samples(*stretch_, curve_);
    }
    presented_ = revision_;
    return std::exchange(handed_out_, revision_) != revision_;
}

} // namespace gfdm_lmmse
