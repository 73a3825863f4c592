// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/fading.h"

#include <algorithm>
#include <cmath>
#include <cstring>

namespace gfdm_lmmse {
namespace {

/// The square of the Doppler shift that is assumed before any is seen: 2e-6 of the sample rate.
constexpr double min_turning = 1e-10;
/// An estimate counts as signal from this many of its variances on.
constexpr double significant = 2.5;
/// An error of this many variances means that the filter is wrong about how the component moves.
constexpr double value_surprise = 6, slope_surprise = 10;
/// Wrong decisions in a faded band pull at all components, and weak ones at far delays could bend
/// the response to fit them. So for a component that is not trusted, a surprise takes this many
/// more variances for each share of the information that the decisions lack.
constexpr double wariness = 40000;
/// Trust comes from lying near a path, each sample further cutting its power by this factor, to
/// no less than a share of the whole. It also comes from known symbols, or from being strong.
constexpr double nearness = 0.08, near_share = 3e-3, known_trust = 200, strong_share = 0.02;
/// A component with less novelty lies mostly in the empty band. A block corrects it by far less
/// than it seems to, so a filter that gave it a slope would run away.
constexpr float min_novelty = 0.02f;
/// A still component forgets this share of a measurement's variance in each step.
constexpr double forgetting = 0.02;
constexpr double power_weight = 0.15, turning_weight = 0.4;

double wiener_weight(double square, double variance, double expected) {
    const double power = std::max(square - significant * variance, expected);
    return power > 0 ? power / (power + variance) : 0;
}

} // namespace

void Fading::Component::update(Order order, ComplexDouble measured, double noise) {
    const double weight = 1 / (variance(order) + noise);
    const ComplexDouble error = measured - state[order];
    const double column[orders] = {covariance[0][order], covariance[1][order],
                                   covariance[2][order]};
    for (size_t row = 0; row < orders; ++row) {
        state[row] += column[row] * weight * error;
        for (size_t other = 0; other < orders; ++other)
            covariance[row][other] -= column[row] * column[other] * weight;
        covariance[row][row] = std::max(covariance[row][row], 0.0);
    }
    for (size_t row = 0; row < orders; ++row)
        covariance[row][order] = covariance[order][row] = column[row] * noise * weight;
}

// The delays near the paths come next after them, since the paths will move or spread there.
void Fading::order_basis(const Gram& gram, const Complex* taps,
                         const std::vector<double>& envelope) {
    Taps likely(pitch_);
    for (size_t tap = 0; tap < gram.count; ++tap)
        likely[tap] = taps[tap] != Complex() ? taps[tap]
                                             : Complex(0, tap % 4 < 2 ? 0.03f : -0.03f) *
                                                   std::sqrt(float(envelope[tap]));
    scratch_.assign(pitch_, Complex());
    loops_.combine(gram.columns.data(), pitch_, likely.data(), gram.count, scratch_.data(), pitch_);
    basis_.start(gram, scratch_.data());
    while (basis_.next_gain() >= 0)
        basis_.extend(gram);
}

void Fading::start(const Gram& gram, const Complex* taps) {
    pitch_ = gram.pitch;
    std::vector<double> envelope;
    double energy = 0;
    for (size_t tap = 0; tap < gram.count; ++tap) {
        energy += std::norm(taps[tap]);
        envelope.push_back(
            std::max<double>(std::norm(taps[tap]), tap ? nearness * envelope.back() : 0));
    }
    for (size_t tap = gram.count - 1; tap-- > 0;)
        envelope[tap] = std::max(envelope[tap], nearness * envelope[tap + 1]);
    order_basis(gram, taps, envelope);

    values_.assign(pitch_, Complex());
    slopes_ = values_;
    basis_.to_components(taps, values_.data());
    double total = 0;
    for (const Complex part : values_)
        total += std::norm(part);
    predicted_.assign(basis_.size(), {});
    for (size_t index = 0; index < basis_.size(); ++index) {
        Component& part = predicted_[index];
        part.state[value] = values_[index];
        part.covariance[value][value] = 1e3 * total;
        part.covariance[slope][slope] = min_turning * std::norm(values_[index]);
        part.trusted = envelope[basis_.pivot(index)] > near_share * energy;
    }
    corrected_ = predicted_;
    turning_ = min_turning;
    step_ = 1;
    last_variance_ = 0;
    surprised_ = false;
    summary_ = {total, 0, 0, 0, 0, 0};
}

void Fading::learn_statistics(double time) {
    double power = 0;
    for (Component& part : corrected_) {
        const double seen =
            std::max(std::norm(part.state[value]) - significant * part.variance(value), 0.0);
        part.power = part.power > 0 ? part.power + power_weight * (seen - part.power) : seen;
        power += part.power;
    }
    const double before = turning_;
    if (power > 0) {
        const double seen = summary_.slope_power / std::max(power, summary_.power);
        turning_ = std::max(turning_ + turning_weight * (seen - turning_), 0.7 * seen);
    }
    turning_ = std::min(std::max(turning_, min_turning), 1 / (time * time));
    for (Component& part : corrected_) {
        part.trusted |= part.power > strong_share * power;
        // A fading tap bends like an oscillator on average, so news of faster fading is news of
        // that.
        if (turning_ > 2 * before) {
            part.state[bend] -= (turning_ - before) * part.state[value];
            part.covariance[bend][bend] += part.power * turning_ * turning_;
        }
    }
}

// For a Jakes spectrum with the mean square shift w, the best guess of the third derivative is
// -1.5 w times the slope. What is left has a quarter of the power times w cubed.
void Fading::advance(double time) {
    learn_statistics(time);
    const double rate = std::sqrt(1.5 * turning_), half = std::sin(0.5 * rate * time) / rate;
    const double keep = std::cos(rate * time), rise = std::sin(rate * time) / rate;
    const double step[orders][orders] = {
        {1, rise, 2 * half * half}, {0, keep, rise}, {0, -rate * rate * rise, keep}};
    const double jerk[orders] = {time * time * time / 6, time * time / 2, time};
    for (size_t index = 0; index < corrected_.size(); ++index) {
        const Component& old = corrected_[index];
        Component part{{}, {}, old.power, old.trusted};
        const double push = (old.trusted ? 1 : 0.1) * old.power * turning_ * turning_ * turning_;
        for (size_t row = 0; row < orders; ++row) {
            double moved[orders] = {};
            for (size_t from = 0; from < orders; ++from) {
                part.state[row] += step[row][from] * old.state[from];
                for (size_t other = 0; other < orders; ++other)
                    moved[other] += step[row][from] * old.covariance[from][other];
            }
            for (size_t other = 0; other <= row; ++other)
                part.covariance[row][other] = part.covariance[other][row] =
                    moved[0] * step[other][0] + moved[1] * step[other][1] +
                    moved[2] * step[other][2] + push * jerk[row] * jerk[other];
        }
        if (basis_.novelty(index) < min_novelty)
            part = {{old.state[value]},
                    {{old.variance(value) + old.power * turning_ * time * time}},
                    old.power,
                    old.trusted};
        part.covariance[value][value] += forgetting * last_variance_;
        predicted_[index] = part;
    }
    step_ = time;
    undo();
}

void Fading::undo() {
    corrected_ = predicted_;
    surprised_ = false;
    publish();
}

double Fading::correct(const Measurement& measurement, double spread) {
    const double noise = measurement.value_variance, slope_noise = measurement.slope_variance;
    surprised_ = false;
    last_variance_ = noise;
    for (size_t index = 0; index < corrected_.size(); ++index) {
        Component& part = corrected_[index] = predicted_[index];
        const bool moves = basis_.novelty(index) >= min_novelty;
        const double margin = part.trusted ? 0 : wariness * measurement.missing;
        const ComplexDouble measured = values_[index] + measurement.value_errors[index];
        const double miss = std::norm(measured - part.state[value]);
        if (miss > value_surprise * part.variance(value) + (value_surprise + margin) * noise) {
            // It has either jumped or begun to move.
            const double start[orders] = {1, moves / step_, moves * 0.5 / (step_ * step_)};
            for (size_t row = 0; row < orders; ++row)
                for (size_t other = 0; other < orders; ++other)
                    part.covariance[row][other] +=
                        (row == other ? 1 : 0.7) * miss * start[row] * start[other];
            surprised_ |= moves && miss > 20 * noise;
        }
        part.update(value, measured, noise);
        if (measurement.slope_errors && moves) {
            const ComplexDouble rise = slopes_[index] + measurement.slope_errors[index];
            const double off = std::norm(rise - part.state[slope]);
            if (off >
                slope_surprise * part.variance(slope) + (slope_surprise + margin) * slope_noise)
                part.covariance[slope][slope] += off;
            part.update(slope, rise, slope_noise);
        }
        part.trusted |=
            measurement.missing < 1e-4 && std::norm(part.state[value]) > known_trust * noise;
    }

    double change = 0;
    const size_t count = corrected_.size();
    scratch_.assign(values_.begin(), values_.end());
    scratch_.insert(scratch_.end(), slopes_.begin(), slopes_.end());
    publish();
    for (size_t index = 0; index < count; ++index)
        change += std::norm(values_[index] - scratch_[index]) +
                  spread * std::norm(slopes_[index] - scratch_[pitch_ + index]);
    return change;
}

void Fading::publish() {
    Summary sums{};
    double usual = 0;
    for (size_t index = 0; index < corrected_.size(); ++index) {
        const Component& part = corrected_[index];
        const double weight =
            wiener_weight(std::norm(part.state[value]), part.variance(value), part.power);
        const ComplexDouble level = weight * part.state[value];
        const double power = std::norm(level);
        const ComplexDouble rise =
            part.state[slope] * wiener_weight(std::norm(part.state[slope]), part.variance(slope),
                                              turning_ * std::max(power, part.power));
        values_[index] = Complex(level);
        slopes_[index] = Complex(rise);
        sums.power += power;
        sums.slope_power += std::norm(rise);
        sums.error += weight * part.variance(value);
        sums.gain_error += power * part.variance(value);
        sums.slope_error += power * part.variance(slope);
        sums.rotation += (std::conj(level) * rise).imag();
        usual += part.power;
    }
    if (sums.power > 0) {
        sums.gain_error /= sums.power * sums.power;
        sums.slope_error /= sums.power * sums.power;
        // In a fade the channel turns fast, but only for a moment.
        sums.rotation /= std::max(sums.power, usual);
    }
    summary_ = sums;
}

void Fading::turn(ComplexDouble gain, double rate) {
    const double power = std::norm(gain);
    const ComplexDouble spin(0, rate);
    for (auto* parts : {&predicted_, &corrected_})
        for (Component& part : *parts) {
            auto& [level, rise, curve] = part.state;
            curve = gain * (curve + spin * (2.0 * rise + spin * level));
            rise = gain * (rise + spin * level);
            level *= gain;
            part.power *= power;
            for (auto& row : part.covariance)
                for (double& entry : row)
                    entry *= power;
        }
    publish();
}

void Fading::shift(Delay samples) {
    const auto count = static_cast<Delay>(corrected_.size());
    Taps moved(pitch_), components(pitch_);
    for (const Order order : {value, slope, bend}) {
        // What is shrunk away stays away: among the taps it would be very large.
        for (Delay index = 0; index < count; ++index)
            components[index] = order == value              ? values_[index]
                                : order == slope            ? slopes_[index]
                                : corrected_[index].trusted ? Complex(corrected_[index].state[bend])
                                                            : 0;
        basis_.to_taps(components.data(), scratch_.data());
        for (Delay tap = 0; tap < count; ++tap)
            moved[tap] = tap + samples >= 0 && tap + samples < count ? scratch_[tap + samples] : 0;
        basis_.to_components(moved.data(), components.data());
        for (Delay index = 0; index < count; ++index)
            corrected_[index].state[order] = components[index];
    }
    // A component that the shift has made stronger is as uncertain as the first one.
    const Component first = corrected_[0];
    for (Component& part : corrected_)
        if (const double power = std::norm(part.state[value]);
            power > 2 * part.power + first.variance(value)) {
            std::memcpy(part.covariance, first.covariance, sizeof part.covariance);
            part.power = power;
        }
    publish();
}

} // namespace gfdm_lmmse
