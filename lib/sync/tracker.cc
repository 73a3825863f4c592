// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/tracker.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gfdm_lmmse {
namespace {

constexpr size_t max_rounds = 12, max_rounds_in_noise = 3;
/// Rounds end when they change the model by less than this share of the noise.
constexpr double settled = 0.06;
/// An error of this many variances is a jump that the carrier's filter did not expect.
constexpr double surprise = 25;
/// Noise that has grown by this factor may be a gain or a carrier that the decisions missed.
constexpr double alarm = 1.7;
constexpr double max_block_energy = 1e26;
constexpr size_t blocks_between_moves = 4;
/// A hint is taken with the caution that decisions get which lack this share of the information.
constexpr double hint_missing = 0.05;
constexpr float profile_weight = 0.4f;

double mean_power(const std::vector<Complex>& points) {
    return points.empty() ? 1 : Demapper(points).power();
}

/// Sets the power in each bin from the reference.
void sum_up(Stretch& stretch, const Loops& loops) {
    const size_t size = stretch.reference.size();
    std::fill(stretch.power.begin(), stretch.power.end(), 0.0f);
    loops.add_power(static_cast<float>(size), nullptr, stretch.reference.spectrum(),
                    stretch.power.data(), size);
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
    sum_up(preamble_, loops_);
    preamble_.energy = kernels_.energy(&pilot.samples[pilot.start], pilot.length);
}

template <class Action>
void Tracker::for_each_live(const Action& action) {
    for (size_t antenna = 0; antenna < antennas_.size(); ++antenna)
        if (antennas_[antenna].alive())
            action(antennas_[antenna], antenna);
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
                                 delays_.moved(-lead_));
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

void Tracker::cut(const Stretch& stretch) {
    for_each_live([&](AntennaTrack& track, size_t antenna) {
        track.cut(stretch, raw_[antenna], carrier_.value, carrier_.rate);
    });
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

/// `extra_noise` is the error of the prediction, relative to the signal.
void Tracker::tune(Kind& kind, double extra_noise) {
    for (size_t antenna = 0; antenna < antennas_.size(); ++antenna) {
        AntennaTrack& track = antennas_[antenna];
        double noise = 0;
        if (track.alive()) {
            track.prepare(kind.stretch, curve_, movement_known_);
            const Fading::Summary& sums = track.fading.summary();
            const double movement = movement_known_ ? 0 : sums.slope_power * kind.stretch.spread();
            noise = track.noise.floor() +
                    power_ * spectrum_.highest * (sums.error + movement + extra_noise * sums.power);
        }
        kind.demodulator.tune(antenna, track.response(), noise_variances_[antenna] = noise);
    }
}

Agreement Tracker::decide(Kind& kind, const Constellation& constellation) {
    const Complex* bodies[max_antennas];
    for (size_t antenna = 0; antenna < antennas_.size(); ++antenna)
        bodies[antenna] = antennas_[antenna].samples();
    kind.demodulator.equalize(bodies, kind.symbols.data());
    return kind.demodulator.decide(constellation.demapper, kind.symbols.data());
}

/// The block is known, or as good as.
void Tracker::set_reference(Kind& kind, const Complex* symbols) {
    Stretch& stretch = kind.stretch;
    kind.modulator.modulate(symbols, 1, kind.samples.data());
    stretch.reference.set(kind.samples.data());
    std::fill(stretch.doubt.begin(), stretch.doubt.end(), 0.0f);
    stretch.energy = power_ * stretch.reference.size();
    stretch.missing = 0;
    stretch.decided = false;
    stretch.errors.clear();
    sum_up(stretch, loops_);
}

// A decision's variance times its SINR is the share of the information that it lacks. What is
// unknown of a bin arrives with that share of the bin's noise, however strong the channel is there.
void Tracker::add_doubt(Kind& kind, const Agreement& agreement) {
    Stretch& stretch = kind.stretch;
    const size_t count = kind.symbol_bands.size(), size = stretch.reference.size();
    stretch.decided = true;
    if (agreement.doubt < 1e-4f * count)
        return;
    stretch.missing = std::min(agreement.doubt / count, 1.0f);
    const size_t bands = spectrum_.bands();
    band_doubts_.assign(bands, 0);
    band_variances_.assign(bands, 0);
    const float *variances = kind.demodulator.variances(), *sinr = kind.demodulator.symbol_sinr();
    for (size_t symbol = 0; symbol < count; ++symbol) {
        band_doubts_[kind.symbol_bands[symbol]] += variances[symbol] * sinr[symbol];
        band_variances_[kind.symbol_bands[symbol]] += variances[symbol];
    }
    for (size_t band = 0; band < bands; ++band) {
        const float weight = 1 / std::max(kind.band_symbols[band], 1.0f);
        band_doubts_[band] *= weight * spectrum_.shares[band] / spectrum_.highest;
        band_variances_[band] *= weight * static_cast<float>(power_) * spectrum_.highest;
    }
    // A subcarrier reaches into its neighbours' bands.
    for (size_t band = 0; band < bands; ++band)
        stretch.errors.push_back(band_variances_[band] +
                                 0.5f * (band_variances_[band ? band - 1 : bands - 1] +
                                         band_variances_[band + 1 < bands ? band + 1 : 0]));

    // For now `doubt` takes each bin's SNR for a unit power, which is at least that of the prior.
    std::fill(stretch.doubt.begin(), stretch.doubt.end(),
              static_cast<float>(1 / (power_ * spectrum_.highest)));
    for_each_live([&](AntennaTrack& track, size_t antenna) {
        loops_.add_power(static_cast<float>(1 / noise_variances_[antenna]), nullptr,
                         track.response(), stretch.doubt.data(), size);
    });
    kind.bin_doubts.resize(size);
    stretch.to_bins(band_doubts_, kind.bin_doubts.data());
    for (size_t bin = 0; bin < size; ++bin)
        stretch.doubt[bin] = kind.bin_doubts[bin] / stretch.doubt[bin];
    for (size_t bin = 0; bin < size; ++bin)
        stretch.power[bin] += stretch.doubt[bin];
}

/// Corrects what all taps have in common, and returns the change in noise variances.
double Tracker::correct_carrier(const Stretch& stretch) {
    const size_t length = stretch.reference.length();
    gain_fit_.measure(models_, length);
    const GainFit::Line& line = gain_fit_.line();
    const GainCurve before = std::exchange(curve_, gain_fit_.curve());
    const double total = snr(false);
    if (!curve_.flat()) {
        double change = 0;
        for (size_t n = 0; n < length; ++n)
            change +=
                std::norm(curve_.inverse[n] - (before.flat() ? Complex(1) : before.inverse[n]));
        return total * change / length;
    }

    // What the taps may have done on their own says nothing about the carrier.
    double gain_error = 0, slope_error = 0;
    for_each_live([&](AntennaTrack& track, size_t) {
        const Fading::Summary& sums = track.fading.summary();
        const double share = power_ * sums.power / track.noise.floor() / (total + 1e-30);
        gain_error += share * share * sums.gain_error / 2;
        slope_error += share * share * sums.slope_error / 2;
    });
    const double variance = 1 / line.precision + gain_error;
    const double rate_variance =
        1 / (line.rate_precision + 1e-30) + slope_error + 1.2 * carrier_.value_walk / length;
    Drift filter = predicted_carrier_;
    const double phase = line.phase + carrier_.value - filter.value;
    const double rate = line.rate + carrier_.rate - filter.rate;
    if (phase * phase > surprise * (filter.value_variance + variance) ||
        rate * rate > surprise * (filter.rate_variance + rate_variance)) {
        filter.value_variance += phase * phase;
        filter.rate_variance += rate * rate + std::pow(0.5 * phase / step_, 2);
        moving_ = true;
    }
    filter.value = carrier_.value;
    filter.rate = carrier_.rate;
    filter.correct(line.phase, 1 / variance);
    filter.correct_rate(line.rate - (filter.rate - carrier_.rate), 1 / rate_variance);
    double change = std::pow(filter.value - carrier_.value, 2) +
                    std::pow(filter.rate - carrier_.rate, 2) * stretch.spread();
    carrier_ = filter;
    cut(stretch);

    if (line.level * line.level > std::max(surprise * variance, 0.002)) {
        level_ += line.level;
        change += line.level * line.level;
        moving_ = true;
        for_each_live([&](AntennaTrack& track, size_t) {
            track.fading.turn(std::exp(line.level), 0);
            track.forget_response();
        });
        models_.clear();
    }
    return total * change + !before.flat();
}

/// One round's corrections from the stretch's reference. Returns the change in noise variances.
double Tracker::correct(Stretch& stretch) {
    const auto make_models = [&] {
        // A short preamble cannot tell a tap's slope from the values of other taps.
        moving_ &= &stretch != &preamble_ || pilot_.length >= 8 * delays_.count();
        models_.clear();
        for_each_live(
            [&](AntennaTrack& track, size_t) { models_.push_back(track.model(stretch, moving_)); });
        movement_known_ = moving_;
    };
    make_models();
    double change = models_.empty() ? 0 : correct_carrier(stretch);
    if (models_.empty() || moving_ != movement_known_)
        make_models();
    double largest = 0;
    for_each_live([&](AntennaTrack& track, size_t) {
        const double moved = track.learn(stretch, curve_, movement_known_);
        largest =
            std::max(largest, moved / std::min(track.noise.floor(), track.noise.past_floor()));
        moving_ |= track.fading.surprised();
    });
    return change + largest;
}

/// The rounds for samples that are known.
void Tracker::settle(Stretch& stretch) {
    for (size_t round = 0; round < max_rounds; ++round)
        if (correct(stretch) < 3 * settled)
            break;
}

/// How far the symbols are from the constellation under a gain curve, in noise variances.
double Tracker::misfit(Kind& kind, const Constellation& constellation, const GainCurve& curve) {
    for_each_live(
        [&](AntennaTrack& track, size_t) { track.prepare_samples(kind.stretch, curve, false); });
    const Agreement agreement = decide(kind, constellation);
    return agreement.error / symbol_power_ + agreement.doubt;
}

/// After a short preamble the carrier may be too far off for any decisions. Then its error is
/// tried in steps that are too small to mislead them.
void Tracker::find_carrier(Kind& kind, const Constellation& constellation) {
    const double length = kind.stretch.reference.length(),
                 tolerance = std::sqrt(constellation.blur);
    const double deviation = std::sqrt(carrier_.rate_variance) * (step_ + 0.5 * length);
    if (blocks_ > 0 || deviation < 0.25 * tolerance)
        return;
    const double stride = std::max(0.8 * tolerance, deviation / 8);
    tune(kind, 0.1 * constellation.blur);
    double best = 0, least = std::numeric_limits<double>::infinity();
    const auto widest = std::lround(3.8 * deviation / stride);
    for (auto index = -widest; index <= widest; ++index) {
        const double phase = index * stride;
        const GainCurve curve =
            GainCurve::bend(kind.stretch.reference.length(), 0.5 * length - step_, phase);
        const double cost =
            misfit(kind, constellation, curve) + 0.5 * std::pow(phase / deviation, 2);
        if (cost < least) {
            least = cost;
            best = curve.rate;
        }
    }
    carrier_.value += best * step_;
    carrier_.rate += best;
    cut(kind.stretch);
}

/// Corrects the prediction as if the hint had been sent, unless the symbols clearly say otherwise.
void Tracker::take_hint(Kind& kind, const Constellation& constellation, const Complex* hint) {
    tune(kind, 0);
    decide(kind, constellation);
    const Agreement agreement = kind.demodulator.compare(hint, kind.symbols.data());
    if (!(agreement.moments[0].real() > 0.5 * symbol_power_ * kind.demodulator.total_sinr()))
        return;
    set_reference(kind, hint);
    kind.stretch.decided = true;
    kind.stretch.missing = hint_missing;
    correct(kind.stretch);
    correct(kind.stretch);
}

void Tracker::converge(Kind& kind, const Constellation& constellation) {
    double extra_noise =
        std::min(carrier_.value_variance + carrier_.rate_variance * kind.stretch.spread(),
                 0.2 * constellation.blur);
    const size_t rounds = clarity(constellation, true) < 1.4 ? max_rounds_in_noise : max_rounds;
    converged_ = false;
    double before = 0;
    for (size_t round = 0; round < rounds && !converged_; ++round) {
        tune(kind, extra_noise);
        const Agreement agreement = decide(kind, constellation);
        set_reference(kind, kind.demodulator.means());
        add_doubt(kind, agreement);
        const double change = correct(kind.stretch);
        // Where no decision was in doubt, another round would find the same ones.
        const bool certain = clarity(constellation, false) > 30 * std::max(change, 1.0);
        // Noise above the usual that is still falling comes from decisions that are still
        // improving.
        const double now = snr(false);
        const bool falling = !certain && 1.3 * now < snr(true) && now > 1.07 * before;
        converged_ = change < (certain ? 1 : settled) && !falling;
        before = now;
        extra_noise = 0;
    }
}

/// Returns to the block's prediction.
void Tracker::restart(const Stretch& stretch) {
    carrier_ = predicted_carrier_;
    curve_ = {};
    movement_known_ = false;
    for_each_live([&](AntennaTrack& track, size_t) {
        track.fading.turn(std::exp(-level_), 0);
        track.fading.undo();
        track.noise.undo();
        track.forget_response();
    });
    level_ = 0;
    cut(stretch);
}

/// Starts the block again, from the gain curve under which its symbols are clearest.
void Tracker::search(Kind& kind, const Constellation& constellation) {
    Stretch& stretch = kind.stretch;
    restart(stretch);
    tune(kind, 0);
    std::vector<float> power(stretch.reference.length());
    for_each_live([&](AntennaTrack& track, size_t) {
        const double expected = power_ * track.fading.summary().power + track.noise.floor();
        loops_.add_power(static_cast<float>(1 / (expected * models_.size())), nullptr,
                         track.raw_samples(), power.data(), power.size());
    });
    curve_ = search_gain(
        power, step_, [&](const GainCurve& curve) { return misfit(kind, constellation, curve); });
    converge(kind, constellation);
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
    Taps correlations(delays_.pitch());
    delay_profile_.resize(delays_.count());
    for (float& power : delay_profile_)
        power *= 1 - profile_weight;
    for_each_live([&](AntennaTrack& track, size_t) {
        // The fewest paths that explain the channel have none of the band's sidelobes.
        std::fill(correlations.begin(), correlations.end(), Complex());
        track.fading.basis().add_correlations(track.fading.values(), correlations.data());
        paths_.start(spectrum_.gram, correlations.data());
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
