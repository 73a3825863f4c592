// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/fading_model.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gfdm_lmmse {
namespace {

/// The Doppler shift that is assumed at first, and the least: 1.4e-5 and 2e-6 of the sample rate.
constexpr double first_turning = 4e-9, min_turning = 1e-10;
/// A path may move or spread, so each delay beside it is given this share of its power.
constexpr double nearness = 0.08;
/// The weights of a new block. A tap in a fade will come back, so its power is slow to fall.
constexpr double rising_weight = 0.1, falling_weight = 0.02;
/// Relative to the Doppler shift: how fast a tap forgets its past, and how hard chance drives it.
constexpr double damping = 0.1, drive = 1.5;
/// Enough terms of the exponential's series for the fastest fading that learn() admits.
constexpr int series_terms = 12;

} // namespace

void FadingModel::start(const Complex* values, size_t count) {
    seen_[value].resize(count);
    for (size_t delay = 0; delay < count; ++delay)
        seen_[value][delay] = std::norm(ComplexDouble(values[delay]));
    seen_[slope].assign(count, 0);
    turning_ = first_turning;
    blocks_ = 0;
    expect();
}

void FadingModel::learn(const Complex* values, const Complex* slopes, double time) {
    const double even_weight = 1.0 / ++blocks_;
    double sums[2] = {};
    for (const Order order : {value, slope})
        for (size_t delay = 0; delay < expected_.size(); ++delay) {
            double& mean = seen_[order][delay];
            const double now = std::norm(ComplexDouble((order == value ? values : slopes)[delay]));
            mean +=
                (now - mean) * std::max(even_weight, now > mean ? rising_weight : falling_weight);
            sums[order] += mean;
        }
    const double seen = sums[value] > 0 ? sums[slope] / sums[value] : 0;
    turning_ = std::min(std::max({seen, turning_ / 2, min_turning}), 1 / (time * time));
    expect();
}

// A tap that is weak but moves fast is passing through a fade.
void FadingModel::expect() {
    const size_t count = seen_[value].size();
    expected_.assign(count, 0);
    for (size_t delay = 0; delay < count; ++delay) {
        const double power = std::max(seen_[value][delay], seen_[slope][delay] / turning_);
        for (size_t near = delay ? delay - 1 : 0; near < std::min(delay + 2, count); ++near)
            expected_[near] = std::max(expected_[near], near == delay ? power : nearness * power);
    }
}

void FadingModel::scale(double factor) {
    for (std::vector<double>& means : seen_)
        for (double& mean : means)
            mean *= factor;
}

void FadingModel::shift(Delay samples) {
    for (std::vector<double>& means : seen_) {
        (samples > 0 ? means.front() : means.back()) = 0;
        std::rotate(means.begin(), samples > 0 ? means.begin() + 1 : means.end() - 1, means.end());
    }
}

double FadingModel::total_power() const {
    return std::accumulate(seen_[value].begin(), seen_[value].end(), 0.0);
}

// The moments of a Jakes spectrum.
TapFilter::Tap FadingModel::unknown_tap(size_t delay) const {
    const double power = expected_[delay], speed = power * turning_;
    return {delay, {}, {{power, 0, -speed}, {0, speed, 0}, {-speed, 0, 1.5 * speed * turning_}}};
}

// For a Jakes spectrum with the mean square shift w, the best guess of the third derivative is
// -1.5 w times the slope. Damping moves the three poles of that equation to the left, so that a
// tap returns to zero where no block sees it, as in the empty band.
void FadingModel::motion(double time, OrderMatrix& step, OrderMatrix& push) const {
    const double shift = std::sqrt(turning_), decay = damping * shift;
    const double square = 1.5 * turning_ + decay * decay;
    const double equation[orders] = {-decay * square, -square - 2 * decay * decay, -3 * decay};
    const double jolt[orders] = {time * time * time / 6, time * time / 2, time};
    for (size_t column = 0; column < orders; ++column) {
        double term[orders] = {};
        term[column] = 1;
        for (size_t row = 0; row < orders; ++row) {
            step[row][column] = term[row];
            push[row][column] =
                drive * shift * turning_ * turning_ / time * jolt[row] * jolt[column];
        }
        for (int index = 1; index < series_terms; ++index) {
            const double third = std::inner_product(equation, equation + orders, term, 0.0);
            for (size_t row = 0; row < orders; ++row) {
                term[row] = (row < bend ? term[row + 1] : third) * (time / index);
                step[row][column] += term[row];
            }
        }
    }
}

} // namespace gfdm_lmmse
