// SPDX-License-Identifier: GPL-3.0-or-later
// The tracker within one block: rounds of deciding the symbols and correcting the channel.
#include "track/tracker.h"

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
/// A hint is taken with the caution that decisions get which lack this share of the information.
constexpr double hint_missing = 0.05;
/// A band counts for at least this share of its information. With less, rounds would overshoot.
constexpr float min_information = 0.5f;

} // namespace

void Tracker::cut(const Stretch& stretch) {
    for_each_live([&](AntennaTrack& track, size_t antenna) {
        track.cut(stretch, raw_[antenna], carrier_.value, carrier_.rate);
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
    stretch.measure_information(loops_);
}

// A decision's variance times 1 + SINR is the share of the information that it lacks: all of it in
// a deep fade. What is unknown of a bin arrives with that share of the bin's noise, however strong
// the channel is there.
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
        band_doubts_[kind.symbol_bands[symbol]] += variances[symbol] * (sinr[symbol] + 1);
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
    kind.bin_values.resize(size);
    stretch.to_bins(band_doubts_, kind.bin_values.data());
    for (size_t bin = 0; bin < size; ++bin)
        stretch.doubt[bin] = kind.bin_values[bin] / stretch.doubt[bin];
    for (float& share : band_doubts_)
        share = std::max(1 - share, min_information);
    stretch.to_bins(band_doubts_, kind.bin_values.data());
    for (size_t bin = 0; bin < size; ++bin)
        stretch.information[bin] =
            (stretch.information[bin] + stretch.doubt[bin]) * kind.bin_values[bin];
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

} // namespace gfdm_lmmse
