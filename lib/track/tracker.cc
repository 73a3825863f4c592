// SPDX-License-Identifier: GPL-3.0-or-later
// The tracker from block to block. tracker_rounds.cc has what it does within one.
#include "track/tracker.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

/// Noise that has grown by this factor may be a gain or a carrier that the decisions missed.
constexpr double alarm = 1.7;
constexpr double max_block_energy = 1e26;
constexpr size_t blocks_between_moves = 4;
constexpr float profile_weight = 0.4f;

double mean_power(const std::vector<Complex>& points) {
    return points.empty() ? 1 : Demapper(points).power();
}

} // namespace

Tracker::Kind::Kind(const Waveform& waveform, const Spectrum& spectrum, size_t antennas,
                    const std::vector<Complex>& points)
    : stretch(waveform.bins(), spectrum), demodulator(waveform, antennas, points),
      modulator(waveform), symbols(demodulator.pitch()), samples(waveform.bins()) {
    for (const size_t subcarrier : demodulator.subcarriers())
        symbol_bands.push_back(
            static_cast<std::uint16_t>(spectrum.band_of(subcarrier, waveform.subcarriers())));
    band_symbols.resize(spectrum.bands());
    for (const size_t band : symbol_bands)
        ++band_symbols[band];
}

Tracker::Tracker(const std::vector<Waveform>& kinds, const Pilot& pilot, size_t antennas,
                 const std::vector<Complex>& points)
    : pilot_(pilot), safe_(safe_delays(kinds[0])),
      delays_(
          DelaySpan{std::min<Delay>(safe_.first, 0), std::min<Delay>(kinds[0].cp_len(), max_echo)}
              .widened(tap_margin(kinds[0]))),
      spectrum_(kinds[0], delays_), symbol_power_(mean_power(points)),
      power_(symbol_power_ * kinds[0].symbols_per_block() / kinds[0].bins()),
      preamble_(pilot, spectrum_), noise_variances_(antennas) {
    size_t size = preamble_.reference.size();
    for (const Waveform& waveform : kinds) {
        kinds_.emplace_back(waveform.with_extension(0), spectrum_, antennas, points);
        size = std::max(size, waveform.bins());
    }
    for (size_t antenna = 0; antenna < antennas; ++antenna)
        antennas_.emplace_back(spectrum_, size);
    preamble_.measure_information(loops_);
    preamble_.energy = kernels_.energy(&pilot.samples[pilot.start], pilot.length);
}

double Tracker::snr(bool past) const {
    double sum = 0;
    for (const AntennaTrack& track : antennas_)
        if (track.alive())
            sum += power_ * track.fading.summary().power /
                   (past ? track.noise.past_floor() : track.noise.floor());
    return sum;
}

/// The noise at which all decisions would look alike, over the noise that there is.
double Tracker::clarity(const Constellation& constellation, bool past) const {
    return constellation.blur * snr(past) * spectrum_.highest;
}

void Tracker::start(const Acquisition& acquisition, const History& samples) {
    lead_ = acquisition.lead;
    carrier_ = acquisition.carrier(pilot_);
    usual_walk_ = carrier_.value_walk;
    time_ = acquisition.arrival + pilot_.start + 0.5 * pilot_.length;
    blocks_ = 0;
    slip_budget_ = 1;
    doubtful_ = false;
    delay_profile_.clear();
    curve_ = {};
    for (size_t antenna = 0; antenna < antennas_.size(); ++antenna) {
        antennas_[antenna].start(acquisition.channel.antennas[antenna], pilot_.delays,
                                 delays_.moved(-lead_), preamble_.energy);
        raw_[antenna] = samples.at(antenna, acquisition.arrival + pilot_.start);
    }
    // The preamble is the first block: it also gives the slopes, the noise in each band, and any
    // step of the gain. What it says of the carrier must not count twice.
    const Drift measured = predicted_carrier_ = carrier_;
    step_ = pilot_.length;
    cut(preamble_);
    moving_ = true;
    settle(preamble_);
    carrier_.value_variance = measured.value_variance;
    carrier_.rate_variance = measured.rate_variance;
    carry_over(preamble_);
    good_signal_ = 0;
    for_each_live([&](AntennaTrack& track, size_t) {
        track.delays = delays_;
        good_signal_ += track.fading.summary().power;
    });
    good_snr_ = snr(false);
}

/// Moves the carrier on, and cuts out the block. Returns whether its samples are finite.
bool Tracker::begin(Stretch& stretch, Position body, const History& samples) {
    const size_t length = stretch.reference.length();
    step_ = window(body) + 0.5 * length - time_;
    time_ += step_;
    carrier_.advance(step_);
    predicted_carrier_ = carrier_;
    curve_ = {};
    level_ = 0;
    movement_known_ = false;
    bool finite = true;
    for_each_live([&](AntennaTrack& track, size_t antenna) {
        raw_[antenna] = samples.at(antenna, window(body));
        finite &= kernels_.energy(raw_[antenna], length) < max_block_energy;
        track.forget_response();
    });
    if (finite)
        cut(stretch);
    return finite;
}

/// Slopes are measured only where they matter, or where the last block could not tell.
void Tracker::predict(const Stretch& stretch) {
    moving_ = false;
    for_each_live([&](AntennaTrack& track, size_t) {
        moving_ |= track.fading.surprised();
        track.fading.advance(step_);
        moving_ |= power_ * track.fading.summary().slope_power * stretch.spread() >
                   0.03 * track.noise.floor();
    });
}

/// Carries what a stretch has taught into the next block.
void Tracker::carry_over(const Stretch& stretch) {
    const size_t length = stretch.reference.length();
    const double total = snr(false) + 1e-30;
    double rotation = 0;
    for_each_live([&](AntennaTrack& track, size_t) {
        track.noise.keep();
        const Fading::Summary& sums = track.fading.summary();
        rotation += sums.rotation * power_ * sums.power / track.noise.floor() / total;
    });
    carrier_.value_walk += 0.3 * (std::max(curve_.phase_walk, usual_walk_) - carrier_.value_walk);
    if (!curve_.flat()) {
        const double rate = curve_.rate + curve_.mean_rate * std::max(1.0 / (blocks_ + 2), 0.15);
        carrier_.value += curve_.last.imag() - 0.5 * rate * length;
        carrier_.rate += rate;
        carrier_.rate_variance = std::min(carrier_.rate_variance, 1.0 / length / length);
        carrier_.value_variance = 8.0 / (total * length);
        carrier_.covariance = 0;
    }
    // A turn that the taps keep up together is the carrier's, and costs less there.
    carrier_.rate += 0.25 * rotation;
    for_each_live([&](AntennaTrack& track, size_t) {
        track.fading.turn(std::exp(curve_.last.real()), -0.25 * rotation);
    });
}

/// Writes the block's output, and moves on.
void Tracker::finish(Stretch& stretch) {
    std::fill(noise_variances_.begin(), noise_variances_.end(), 0.0);
    for_each_live([&](AntennaTrack& track, size_t antenna) {
        track.prepare(stretch, curve_, movement_known_);
        noise_variances_[antenna] = track.noise.floor() + power_ * track.fading.summary().error;
    });
    carry_over(stretch);
    ++blocks_;
    slip_budget_ = std::min(slip_budget_ + max_clock_error * step_, 2.0);
    if (blocks_ % std::max<size_t>(
                      1, std::min(blocks_between_moves, 4096 / stretch.reference.length())) ==
        0)
        move_window(stretch.reference.length());
}

// A sample clock's error moves all paths together, until they would leave the window.
void Tracker::move_window(size_t length) {
    delay_profile_.resize(delays_.count());
    for (float& power : delay_profile_)
        power *= 1 - profile_weight;
    for_each_live([&](AntennaTrack& track, size_t) {
        // The fewest paths that explain the channel have none of the band's sidelobes.
        paths_.start(spectrum_.gram, track.fading.correlations());
        const double scale = power_ / track.noise.floor();
        while (paths_.next_gain() * scale * length > 30) {
            const double power = std::norm(paths_.extend(spectrum_.gram)) * scale;
            delay_profile_[paths_.pivot(paths_.size() - 1)] +=
                static_cast<float>(profile_weight * power);
        }
    });
    for (float& power : delay_profile_)
        power = power * length > 1 ? power : 0;

    // A move costs some accuracy, so it must save interference or restore the window's slack.
    const Delay wanted = place_window(delay_profile_.data(), delays_, safe_);
    const double saved = overhang(delay_profile_.data(), delays_, safe_) -
                         overhang(delay_profile_.data(), delays_.moved(wanted), safe_);
    if (wanted == 0 || slip_budget_ < 1 || (std::abs(wanted) < 3 && saved < 0.03 * length))
        return;
    const Delay shift = wanted > 0 ? 1 : -1;
    lead_ += shift;
    slip_budget_ -= 1;
    for_each_live([&](AntennaTrack& track, size_t) { track.fading.shift(-shift); });
    std::rotate(delay_profile_.begin(),
                shift > 0 ? delay_profile_.end() - 1 : delay_profile_.begin() + 1,
                delay_profile_.end());
}

Tracker::Verdict Tracker::follow(size_t index, Position body, const History& samples,
                                 const Constellation& constellation, const Complex* hint) {
    Kind& kind = kinds_[index];
    if (!begin(kind.stretch, body, samples))
        return Verdict::not_finite;
    predict(kind.stretch);
    const double expected = clarity(constellation, true);
    find_carrier(kind, constellation);
    if (hint)
        take_hint(kind, constellation, hint);
    converge(kind, constellation);
    const auto noise_grew = [&] { return snr(true) > alarm * snr(false); };
    // Errors that are small beside the constellation's spacing have misled no decision.
    if ((noise_grew() || !converged_) && expected > 1.8 && clarity(constellation, false) < 40 &&
        !doubtful_)
        search(kind, constellation);
    finish(kind.stretch);

    double signal = 0;
    for_each_live([&](AntennaTrack& track, size_t) { signal += track.fading.summary().power; });
    const double now = snr(false);
    if (!std::isfinite(now + carrier_.value + carrier_.rate))
        return Verdict::not_finite;
    if (clarity(constellation, false) > 1.4 && signal > 1e-3 * good_signal_) {
        doubtful_ = false;
        good_signal_ = signal;
        good_snr_ = now;
    } else {
        doubtful_ |= now < 0.25 * good_snr_ || signal < 0.1 * good_signal_;
    }
    return doubtful_ ? Verdict::doubtful : Verdict::followed;
}

Tracker::Verdict Tracker::learn(size_t index, Position body, const History& samples,
                                const Complex* symbols) {
    Kind& kind = kinds_[index];
    if (!begin(kind.stretch, body, samples))
        return Verdict::not_finite;
    predict(kind.stretch);
    set_reference(kind, symbols);
    settle(kind.stretch);
    finish(kind.stretch);
    return std::isfinite(snr(false) + carrier_.value) ? Verdict::followed : Verdict::not_finite;
}

Tracker::Verdict Tracker::hold(size_t index, Position body, const History& samples) {
    Stretch& stretch = kinds_[index].stretch;
    if (!begin(stretch, body, samples))
        return Verdict::not_finite;
    double heard = 0, expected = 0;
    std::fill(noise_variances_.begin(), noise_variances_.end(), 0.0);
    for_each_live([&](AntennaTrack& track, size_t antenna) {
        track.prepare(stretch, curve_, false);
        const double noise = track.noise.floor();
        noise_variances_[antenna] = noise + power_ * track.fading.summary().error;
        heard += kernels_.energy(track.raw_samples(), stretch.reference.length()) / noise;
        expected += stretch.reference.length();
    });
    // Without decisions, all that can be told is that the signal has gone.
    const double signal = snr(false) * stretch.reference.length();
    return signal > 4 * expected && heard < expected + 0.1 * signal ? Verdict::doubtful
                                                                    : Verdict::followed;
}

} // namespace gfdm_lmmse
