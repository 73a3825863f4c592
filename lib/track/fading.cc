// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/fading.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace gfdm_lmmse {
namespace {

/// A filter's work grows with the cube of its taps, so it covers at most so many delays.
constexpr size_t max_width = 40;
/// Several filters take so many turns. After one, their seams would lag and start to swing.
constexpr size_t turns = 4;
/// A tap is followed from when its power is this many variances of a measurement until it is that.
constexpr double worth_adding = 2, worth_keeping = 0.6;
/// A tap forgets this share of a measurement's variance in each step, even on a still channel.
constexpr double forgetting = 0.02;
/// A miss of this many variances means that the model is wrong: about a tap that is followed, about
/// one that is not, and so much that the slopes must be measured.
constexpr double surprise = 7, new_surprise = 10, great_surprise = 20;
/// Wrong decisions in a faded band pull at all delays, and new taps could bend the response to fit
/// them. So a new tap takes this many more variances for each share of the information they lack.
constexpr double wariness = 2000;
/// No block sees the empty band. This share of the information says that the response is small
/// there. More would give it steep edges, and the taps long tails.
constexpr double ridge = 2e-6;
/// The curvature gets more than the ridge, to stay positive although it comes from floats.
constexpr double least_curvature = 3e-5;
/// The covariances are found again when the information has changed by this share of its energy.
constexpr double stale = 0.003;

} // namespace

void Fading::start(const Gram& gram, const Complex* taps, double variance) {
    gram_ = &gram;
    variance_ = variance;
    surprised_ = false;
    evidence_.lags.clear();
    model_.start(taps, gram.count);
    divide_delays();
    choose_taps();
    for (Taps& each : taps_)
        each.assign(gram.pitch, Complex());
    for (TapFilter& filter : filters_) {
        filter.hold();
        for (size_t tap = 0; tap < filter.size(); ++tap)
            taps_[value][filter.delay(tap)] = taps[filter.delay(tap)];
    }
    summary_ = {power(taps_[value], correlations_), 0, 0, 0, 0, 0};
}

// The filters know nothing of each other's errors, so they meet as far from any path as they can.
void Fading::divide_delays() {
    const size_t count = gram_->count;
    size_t used = 0;
    for (size_t first = 0, end = 0; first < count; first = end, ++used) {
        end = count;
        double least = std::numeric_limits<double>::infinity();
        const size_t longest = first + max_width;
        for (size_t cut = longest; longest < count && cut > longest - max_width / 2; --cut) {
            double near = 0;
            for (size_t delay = first; delay < std::min(cut + max_width, count); ++delay) {
                const double square = (delay + 0.5 - cut) * (delay + 0.5 - cut);
                near += model_.power(delay) / (square * square);
            }
            if (near < least) {
                least = near;
                end = cut;
            }
        }
        if (used == filters_.size())
            filters_.emplace_back();
        filters_[used].start(first, end);
    }
    filters_.resize(used);
}

void Fading::choose_taps() {
    for (TapFilter& filter : filters_) {
        for (size_t tap = filter.size(); tap-- > 0;)
            if (model_.power(filter.delay(tap)) < worth_keeping * variance_)
                filter.remove(tap);
        for (size_t delay = filter.first(); delay < filter.end(); ++delay)
            if (model_.power(delay) > worth_adding * variance_ &&
                filter.find(delay) == filter.size())
                filter.add(model_.unknown_tap(delay));
    }
}

void Fading::advance(double time) {
    model_.learn(values(), slopes(), time);
    choose_taps();
    OrderMatrix step, push;
    model_.motion(time, step, push);
    for (TapFilter& filter : filters_) {
        filter.advance(step);
        for (size_t tap = 0; tap < filter.size(); ++tap) {
            filter.loosen(tap, model_.power(filter.delay(tap)), push);
            filter.loosen(tap, forgetting * variance_, {{1}});
        }
        filter.hold();
    }
    step_ = time;
    surprised_ = false;
    evidence_.lags.clear();
    publish();
}

void Fading::undo() {
    for (TapFilter& filter : filters_)
        filter.undo();
    surprised_ = false;
    evidence_.lags.clear();
    publish();
}

// Once the fading is known, the values of two blocks say more of the slopes than one block does.
bool Fading::wants_slopes(double spread) const {
    const bool measured = !evidence_.lags.empty() && evidence_.spread > 0;
    return measured || surprised_ || model_.blocks() == 0 ||
           summary_.slope_error * summary_.power * spread > 0.4 * variance_;
}

/// Sets the evidence, and returns whether its curvature is new. A rough one leads to the same taps.
bool Fading::take(const Measurement& measurement) {
    const size_t count = gram_->count;
    const double precision = 1 / measurement.noise_variance;
    const double spread = measurement.slope_gradient ? measurement.spread : 0;
    const auto information = [&](size_t lag) {
        return precision * ComplexDouble(measurement.information[lag]);
    };
    bool fresh = evidence_.lags.empty() || spread != evidence_.spread;
    if (!fresh) {
        double change = 0;
        for (size_t lag = 0; lag < count; ++lag)
            change += std::norm(information(lag) - evidence_.information(lag, 0));
        fresh = change > stale * std::norm(information(0));
    }
    if (fresh) {
        variance_ = 1 / information(0).real();
        evidence_.spread = spread;
        evidence_.lags.resize(2 * count - 1);
        evidence_.lags[count - 1] = (1 + least_curvature) / variance_;
        for (size_t lag = 1; lag < count; ++lag) {
            evidence_.lags[count - 1 + lag] = information(lag);
            evidence_.lags[count - 1 - lag] = std::conj(information(lag));
        }
    }
    const Complex* gradients[] = {measurement.value_gradient, measurement.slope_gradient};
    for (size_t order = value; order < evidence_.measured(); ++order) {
        const double pull = ridge / variance_ * evidence_.weight(order);
        evidence_.points[order].assign(taps_[order].begin(), taps_[order].begin() + count);
        evidence_.gradients[order].resize(count);
        for (size_t delay = 0; delay < count; ++delay)
            evidence_.gradients[order][delay] = precision * ComplexDouble(gradients[order][delay]) -
                                                pull * evidence_.points[order][delay];
    }
    return fresh;
}

double Fading::correct(const Measurement& measurement) {
    surprised_ = false;
    if (!(measurement.information[0].real() > 0))
        return 0;
    const bool fresh = take(measurement);
    for (size_t turn = 0; turn < (filters_.size() > 1 ? turns : 1); ++turn)
        for (TapFilter& filter : filters_)
            filter.correct(evidence_, fresh && turn == 0);

    // A tap that is far off has either jumped or begun to move.
    const double rate = model_.blocks() ? 1 / step_ : 0, start[orders] = {1, rate, rate * rate / 2};
    OrderMatrix jump;
    for (size_t row = 0; row < orders; ++row)
        for (size_t column = 0; column < orders; ++column)
            jump[row][column] = (row == column ? 1 : 0.7) * start[row] * start[column];
    const double new_limit = new_surprise + wariness * measurement.missing;
    for (TapFilter& filter : filters_) {
        const double miss = filter.find_surprises(evidence_, surprise, new_limit, jump);
        if (miss > 0)
            filter.correct(evidence_, false);
        surprised_ |= miss > great_surprise;
    }

    std::copy_n(taps_, 2, earlier_);
    publish();
    double change = 0;
    for (size_t order = value; order < evidence_.measured(); ++order) {
        for (size_t delay = 0; delay < gram_->count; ++delay)
            earlier_[order][delay] -= taps_[order][delay];
        change += evidence_.weight(order) * power(earlier_[order], scratch_);
    }
    return change;
}

/// The taps' power gain. It leaves the Gram matrix times them in `correlations`.
double Fading::power(const Taps& taps, Taps& correlations) const {
    const size_t pitch = gram_->pitch;
    size_t first = 0, end = gram_->count;
    while (first < end && taps[first] == Complex())
        ++first;
    while (first < end && taps[end - 1] == Complex())
        --end;
    correlations.assign(pitch, Complex());
    loops_.combine(gram_->columns.data() + first * pitch, pitch, taps.data() + first, end - first,
                   correlations.data(), pitch);
    return kernels_.dot(taps.data(), correlations.data(), pitch).real();
}

void Fading::sum_variances(const TapFilter& filter, Summary& sums) const {
    for (size_t tap = 0; tap < filter.size(); ++tap) {
        const Complex* gram = &gram_->columns[filter.delay(tap) * gram_->pitch];
        ComplexDouble gain, rise;
        for (size_t other = 0; other < filter.size(); ++other) {
            const ComplexDouble entry = filter.covariance(value, tap, other),
                                seen = correlations_[filter.delay(other)];
            sums.error += (entry * ComplexDouble(gram[filter.delay(other)])).real();
            gain += entry * seen;
            rise += filter.covariance(slope, tap, other) * seen;
        }
        const ComplexDouble seen = std::conj(correlations_[filter.delay(tap)]);
        sums.gain_error += (seen * gain).real();
        sums.slope_error += (seen * rise).real();
    }
}

void Fading::publish() {
    for (const Order order : {value, slope}) {
        std::fill(taps_[order].begin(), taps_[order].end(), Complex());
        for (const TapFilter& filter : filters_)
            for (size_t tap = 0; tap < filter.size(); ++tap)
                taps_[order][filter.delay(tap)] = Complex(filter.state(order, tap));
    }
    Summary sums{power(taps_[value], correlations_), power(taps_[slope], scratch_), 0, 0, 0, 0};
    for (const TapFilter& filter : filters_)
        sum_variances(filter, sums);
    for (double* variance : {&sums.error, &sums.gain_error, &sums.slope_error})
        *variance = std::max(*variance, 0.0);
    if (sums.power > 0) {
        sums.gain_error /= sums.power * sums.power;
        sums.slope_error /= sums.power * sums.power;
        // In a fade the channel turns fast, but only for a moment.
        sums.rotation = kernels_.dot(correlations(), slopes(), gram_->pitch).imag() /
                        std::max(sums.power, model_.total_power());
    }
    summary_ = sums;
}

void Fading::turn(ComplexDouble gain, double rate) {
    for (TapFilter& filter : filters_)
        filter.turn(gain, rate);
    model_.scale(std::norm(gain));
    publish();
}

void Fading::shift(Delay samples) {
    const auto holds = [](const TapFilter& filter, size_t delay) {
        return delay >= filter.first() && delay < filter.end();
    };
    std::vector<TapFilter::Tap> strays;
    for (TapFilter& filter : filters_) {
        filter.move(-samples);
        for (size_t tap = filter.size(); tap-- > 0;)
            if (!holds(filter, filter.delay(tap)))
                strays.push_back(filter.remove(tap));
    }
    for (TapFilter& filter : filters_) {
        for (const TapFilter::Tap& tap : strays)
            if (holds(filter, tap.delay))
                filter.add(tap);
        filter.hold();
    }
    model_.shift(samples);
    publish();
}

} // namespace gfdm_lmmse
