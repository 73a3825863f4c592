// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/tap_filter.h"

#include <algorithm>
#include <utility>

namespace gfdm_lmmse {
namespace {

/// A covariance is found again when the information has changed by this share of its energy, which
/// is a sixth overall.
constexpr double stale = 0.03;

} // namespace

void Evidence::move(size_t order, Delay delay, ComplexDouble step) {
    const Complex factor(-weight(order) * step);
    loops.add_multiple(factor, &lags[delays.last - delay], gradients[order].data(), delays.pitch());
}

size_t TapFilter::find(Delay delay) const {
    const auto found = std::lower_bound(taps.begin(), taps.end(), delay,
                                        [](const Tap& tap, Delay at) { return tap.delay < at; });
    return found != taps.end() && found->delay == delay ? found - taps.begin() : size();
}

void TapFilter::accept() {
    if (weighed_)
        std::swap(predicted_, corrected_);
    // Empty, they cost nothing when the filter is copied.
    corrected_.reset(0, 0);
    information_.reset(0, 0);
    weighed_ = false;
    for (Tap& tap : taps)
        tap.predicted = tap.estimate;
}

void TapFilter::reshape(std::vector<Tap> wanted, size_t orders) {
    const size_t pitch = round_up(wanted.size(), SmallMatrix::group);
    std::vector<std::pair<size_t, size_t>> kept; // each row's new place and its old one
    for (size_t tap = 0; tap < wanted.size(); ++tap) {
        const size_t old = find(wanted[tap].delay);
        for (size_t order = 0; old < size() && order < std::min(orders, orders_); ++order)
            kept.emplace_back(order * pitch + tap, place(order, old));
        for (size_t order = orders; order < max_orders; ++order)
            wanted[tap].predicted[order] = wanted[tap].estimate[order] = 0;
    }
    corrected_.reset(orders * pitch, orders * pitch);
    for (const auto& [row, old_row] : kept)
        for (const auto& [column, old_column] : kept)
            corrected_.set(row, column, predicted_(old_row, old_column));
    std::swap(predicted_, corrected_);
    taps = std::move(wanted);
    orders_ = orders;
    weighed_ = false;
}

void TapFilter::loosen(size_t tap, double factor, const OrderMatrix& covariance) {
    for (size_t row = 0; row < orders_; ++row)
        for (size_t column = 0; column < orders_; ++column)
            predicted_.add(place(row, tap), place(column, tap), factor * covariance[row][column]);
    weighed_ = false;
}

void TapFilter::advance(const OrderMatrix& step) {
    predicted_.transform(step, stride());
    for (Tap& tap : taps) {
        for (size_t row = 0; row < max_orders; ++row)
            tap.estimate[row] = step[row][value] * tap.predicted[value] +
                                step[row][slope] * tap.predicted[slope] +
                                step[row][bend] * tap.predicted[bend];
        tap.predicted = tap.estimate;
    }
}

void TapFilter::scale(double gain) {
    predicted_.scale(gain * gain);
    corrected_.scale(gain * gain);
    for (Tap& tap : taps) {
        for (State* state : {&tap.predicted, &tap.estimate})
            for (ComplexDouble& part : *state)
                part *= gain;
        for (double& power : tap.seen)
            power *= gain * gain;
    }
}

bool TapFilter::outdated(const Evidence& evidence) const {
    if (!weighed_ || spread_ != evidence.spread)
        return true;
    double change = 0;
    for (size_t row = 0; row < size(); ++row)
        change +=
            std::norm(information_(row, 0) - evidence.information(taps[row].delay - taps[0].delay));
    return change > stale * std::norm(information_(0, 0));
}

// P - P J (J + J P J)^-1 J P, first for the values and then for the slopes. This form never inverts
// J, which is nearly singular for a signal with an empty band.
void TapFilter::weigh(Evidence& evidence) {
    const size_t count = size(), width = orders_ * stride();
    information_.reset(count, count);
    for (size_t row = 0; row < count; ++row)
        for (size_t column = 0; column < count; ++column)
            information_.set(row, column,
                             evidence.information(taps[row].delay - taps[column].delay));
    corrected_ = predicted_;
    spread_ = evidence.spread;
    auto& [rows, product, gram, gains] = evidence.scratch;
    for (size_t order = 0; order < std::min(evidence.measured(), orders_); ++order) {
        const double weight = evidence.weight(order);
        rows.take_rows(corrected_, place(order, 0), count);
        product.reset(count, count);
        product.add_product(weight, rows, information_, count, place(order, 0));
        gram = information_;
        gram.add_product(1, information_, product, count);
        gains.reset(count, width);
        gains.add_product(1, information_, rows, count);
        gains.whiten(gram, count, 1e-9 * information_(0, 0).real());
        corrected_.add_product(-weight, gains, gains, count);
    }
    weighed_ = true;
}

// x = x0 + P (g + J (x - x0)), with the gradient g at the old x and the corrected covariance P.
double TapFilter::correct(Evidence& evidence) {
    if (taps.empty())
        return 0;
    if (outdated(evidence))
        weigh(evidence);
    const size_t measured = std::min(evidence.measured(), orders_);
    SmallMatrix &moves = evidence.scratch[0], &pulls = evidence.scratch[1];
    SmallMatrix &steps = evidence.scratch[2], &column = evidence.scratch[3];
    // A product takes the conjugate of its left side, so these vectors are conjugates in rows.
    column.reset(measured * stride(), 1);
    for (size_t order = 0; order < measured; ++order) {
        moves.reset(size(), 1);
        for (size_t tap = 0; tap < size(); ++tap)
            moves.set(tap, 0, taps[tap].estimate[order] - taps[tap].predicted[order]);
        pulls.reset(1, size());
        pulls.add_product(evidence.weight(order), moves, information_, size());
        for (size_t tap = 0; tap < size(); ++tap)
            column.set(place(order, tap), 0,
                       std::conj(pulls(0, tap)) + evidence.gradient(order, taps[tap].delay));
    }
    steps.reset(1, orders_ * stride());
    steps.add_product(1, column, corrected_, measured * stride());

    double rise = 0;
    for (size_t index = 0; index < size(); ++index) {
        Tap& tap = taps[index];
        for (size_t order = 0; order < orders_; ++order) {
            const ComplexDouble next =
                tap.predicted[order] + std::conj(steps(0, place(order, index)));
            const ComplexDouble step = next - std::exchange(tap.estimate[order], next);
            if (order >= measured)
                continue;
            const ComplexDouble before = evidence.gradient(order, tap.delay);
            evidence.move(order, tap.delay, step);
            rise += (std::conj(step) * (before + evidence.gradient(order, tap.delay))).real();
        }
    }
    return rise;
}

// The diagonal of J - J P J.
double TapFilter::precision_left(const Evidence& evidence, Delay delay) const {
    const double whole = information_(0, 0).real(), scale = whole / evidence.information(0).real();
    std::vector<ComplexDouble> coupling;
    for (const Tap& tap : taps)
        coupling.push_back(scale * evidence.information(tap.delay - delay));
    double left = whole;
    for (size_t row = 0; row < size(); ++row) {
        ComplexDouble sum = 0;
        for (size_t column = 0; column < size(); ++column)
            sum += covariance(value, row, column) * coupling[column];
        left -= (std::conj(coupling[row]) * sum).real();
    }
    // The covariance may be that of slightly other evidence.
    return std::max(left, 0.1 * whole);
}

} // namespace gfdm_lmmse
