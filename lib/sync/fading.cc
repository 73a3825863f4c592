// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/fading.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

/// The square of the Doppler shift that is assumed before any is seen: 2e-6 of the sample rate.
constexpr double min_turning = 1e-10;
/// An estimate counts as signal from this many of its variances on.
constexpr double significant = 2.5;
/// An error of this many variances means that the filter is wrong about how the component moves.
constexpr double value_surprise = 6, slope_surprise = 8;
/// A still component forgets this share of a measurement's variance in each step.
constexpr double forgetting = 0.02;
constexpr double power_weight = 0.15, turning_weight = 0.4;

double wiener_weight(double square, double variance, double expected) {
    const double power = std::max(square - significant * variance, expected);
    return power > 0 ? power / (power + variance) : 0;
}

} // namespace

void Fading::start(const Gram& gram, const Complex* taps) {
    pitch_ = gram.pitch;
    values_.assign(pitch_, Complex());
    slopes_ = scratch_ = values_;
    current_loops().combine(gram.columns.data(), pitch_, taps, gram.count, scratch_.data(), pitch_);
    basis_.start(gram, scratch_.data());
    double total = 0;
    while (basis_.next_gain() >= 0) {
        const size_t index = basis_.size();
        values_[index] = basis_.extend(gram);
        total += std::norm(values_[index]);
    }
    predicted_.clear();
    for (size_t index = 0; index < basis_.size(); ++index)
        predicted_.push_back(
            {values_[index], 0, 1e3 * total, 0, min_turning * std::norm(values_[index]), 0});
    corrected_ = predicted_;
    turning_ = min_turning;
    step_ = 1;
    last_variance_ = 0;
    surprised_ = false;
    summary_ = {total, 0, 0, 0, 0, 0};
}

// The best guess of a fading tap's acceleration is that of an oscillator at the mean square Doppler
// shift. For a Jakes spectrum what is left has half the power times that shift to the fourth.
void Fading::advance(double time) {
    double power = 0;
    for (Component& part : corrected_) {
        const double seen =
            std::max(std::norm(part.value) - significant * part.value_variance, 0.0);
        part.power = part.power > 0 ? part.power + power_weight * (seen - part.power) : seen;
        power += part.power;
    }
    if (power > 0) {
        const double seen = summary_.slope_power / std::max(power, summary_.power);
        turning_ = std::max(turning_ + turning_weight * (seen - turning_), 0.7 * seen);
    }
    turning_ = std::min(std::max(turning_, min_turning), 1 / (time * time));
    const double rate = std::sqrt(turning_);
    const double keep = std::cos(rate * time), rise = std::sin(rate * time) / rate;
    const double pull = -turning_ * rise;
    for (size_t index = 0; index < corrected_.size(); ++index) {
        const Component& old = corrected_[index];
        const double vv = old.value_variance, vs = old.covariance, ss = old.slope_variance;
        const double push = old.power * turning_ * turning_ * time * time;
        predicted_[index] = {keep * old.value + rise * old.slope,
                             pull * old.value + keep * old.slope,
                             keep * keep * vv + 2 * keep * rise * vs + rise * rise * ss +
                                 push * time * time / 3 + forgetting * last_variance_,
                             keep * pull * vv + (keep * keep + rise * pull) * vs +
                                 rise * keep * ss + push * time / 2,
                             pull * pull * vv + 2 * pull * keep * vs + keep * keep * ss + push,
                             old.power};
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
    const auto update = [](ComplexDouble& seen, ComplexDouble& other, double& seen_variance,
                           double& other_variance, double& covariance, ComplexDouble measured,
                           double noise) {
        const double weight = 1 / (seen_variance + noise);
        const ComplexDouble error = measured - seen;
        seen += seen_variance * weight * error;
        other += covariance * weight * error;
        other_variance = std::max(other_variance - covariance * covariance * weight, 0.0);
        covariance *= noise * weight;
        seen_variance *= noise * weight;
    };
    surprised_ = false;
    last_variance_ = measurement.value_variance;
    for (size_t index = 0; index < corrected_.size(); ++index) {
        Component part = predicted_[index];
        const ComplexDouble value = values_[index] + measurement.value_errors[index];
        const double miss = std::norm(value - part.value);
        if (miss > value_surprise * (part.value_variance + measurement.value_variance)) {
            // It has either jumped or begun to move.
            part.value_variance += miss;
            part.covariance += 0.7 * miss / step_;
            part.slope_variance += miss / (step_ * step_);
            surprised_ |= miss > 20 * measurement.value_variance;
        }
        update(part.value, part.slope, part.value_variance, part.slope_variance, part.covariance,
               value, measurement.value_variance);
        if (measurement.slope_errors) {
            const ComplexDouble slope = slopes_[index] + measurement.slope_errors[index];
            const double off = std::norm(slope - part.slope);
            if (off > slope_surprise * (part.slope_variance + measurement.slope_variance))
                part.slope_variance += off;
            update(part.slope, part.value, part.slope_variance, part.value_variance,
                   part.covariance, slope, measurement.slope_variance);
        }
        corrected_[index] = part;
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
        const double weight = wiener_weight(std::norm(part.value), part.value_variance, part.power);
        const ComplexDouble value = weight * part.value;
        const double power = std::norm(value);
        const ComplexDouble slope =
            part.slope * wiener_weight(std::norm(part.slope), part.slope_variance,
                                       turning_ * std::max(power, part.power));
        values_[index] = Complex(value);
        slopes_[index] = Complex(slope);
        sums.power += power;
        sums.slope_power += std::norm(slope);
        sums.error += weight * part.value_variance;
        sums.gain_error += power * part.value_variance;
        sums.slope_error += power * part.slope_variance;
        sums.rotation += (std::conj(value) * slope).imag();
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
    for (auto* parts : {&predicted_, &corrected_})
        for (Component& part : *parts) {
            part.slope = gain * (part.slope + ComplexDouble(0, rate) * part.value);
            part.value *= gain;
            for (double* square :
                 {&part.value_variance, &part.covariance, &part.slope_variance, &part.power})
                *square *= power;
        }
    publish();
}

void Fading::shift(Delay samples) {
    const auto count = static_cast<Delay>(corrected_.size());
    Taps moved(pitch_);
    for (Taps* components : {&values_, &slopes_}) {
        basis_.to_taps(components->data(), scratch_.data());
        for (Delay tap = 0; tap < count; ++tap)
            moved[tap] = tap + samples >= 0 && tap + samples < count ? scratch_[tap + samples] : 0;
        basis_.to_components(moved.data(), components->data());
    }
    // The errors have moved too, to components that are not known.
    double value_variance = 0, slope_variance = 0;
    for (const Component& part : corrected_) {
        value_variance = std::max(value_variance, part.value_variance);
        slope_variance = std::max(slope_variance, part.slope_variance);
    }
    for (Delay index = 0; index < count; ++index)
        corrected_[index] = {values_[index], slopes_[index],           value_variance, 0,
                             slope_variance, std::norm(values_[index])};
    publish();
}

} // namespace gfdm_lmmse
