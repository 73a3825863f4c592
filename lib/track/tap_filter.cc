// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/tap_filter.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

constexpr size_t max_surprises = 8;
/// Less than this share of a tap's information is rounding.
constexpr double negligible = 1e-6;

} // namespace

void Evidence::move(size_t order, size_t delay, ComplexDouble to) {
    const ComplexDouble step = (to - points[order][delay]) * weight(order);
    points[order][delay] = to;
    for (size_t other = 0; other < gradients[order].size(); ++other)
        gradients[order][other] -= information(other, delay) * step;
}

void TapFilter::start(size_t first, size_t end) {
    first_ = first;
    end_ = end;
    delays_.clear();
    corrected_.states.clear();
    corrected_.covariance.reset(0, 0);
}

size_t TapFilter::find(size_t delay) const {
    return std::find(delays_.begin(), delays_.end(), delay) - delays_.begin();
}

/// Copies the covariance to one with the coming stride, without the tap `removed`.
void TapFilter::rearrange(Belief& belief, size_t removed, size_t stride) {
    rows_.reset(orders * stride, orders * stride);
    const size_t kept = size() - (removed < size());
    for (size_t order = 0; order < orders; ++order)
        for (size_t tap = 0; tap < kept; ++tap) {
            const size_t row = place(order, tap + (tap >= removed));
            for (size_t other = 0; other < orders; ++other)
                for (size_t column = 0; column < kept; ++column)
                    rows_.set(order * stride + tap, other * stride + column,
                              belief.covariance(row, place(other, column + (column >= removed))));
        }
    std::swap(rows_, belief.covariance);
}

/// Adds a tap that is certainly zero, to the estimate and perhaps to the prediction.
void TapFilter::append(size_t delay, bool predicted) {
    if (size() == stride()) {
        rearrange(corrected_, size(), stride() + SmallMatrix::group);
        if (predicted)
            rearrange(predicted_, size(), stride() + SmallMatrix::group);
    }
    delays_.push_back(delay);
    corrected_.states.emplace_back();
    if (predicted)
        predicted_.states.emplace_back();
}

void TapFilter::add(const Tap& tap) {
    append(tap.delay, false);
    corrected_.states.back() = tap.state;
    loosen(size() - 1, 1, tap.covariance);
}

TapFilter::Tap TapFilter::remove(size_t tap) {
    Tap removed{delays_[tap], corrected_.states[tap], {}};
    for (size_t row = 0; row < orders; ++row)
        for (size_t column = 0; column < orders; ++column)
            removed.covariance[row][column] =
                corrected_.covariance(place(row, tap), place(column, tap)).real();
    rearrange(corrected_, tap, round_up(size() - 1, SmallMatrix::group));
    delays_.erase(delays_.begin() + tap);
    corrected_.states.erase(corrected_.states.begin() + tap);
    return removed;
}

void TapFilter::loosen(size_t tap, double factor, const OrderMatrix& covariance) {
    for (size_t row = 0; row < orders; ++row)
        for (size_t column = 0; column < orders; ++column)
            corrected_.covariance.add(place(row, tap), place(column, tap),
                                      factor * covariance[row][column]);
}

void TapFilter::move(Delay samples) {
    for (size_t& delay : delays_)
        delay += samples;
}

void TapFilter::advance(const OrderMatrix& step) {
    for (auto& state : corrected_.states) {
        const auto old = state;
        for (size_t row = 0; row < orders; ++row)
            state[row] = step[row][value] * old[value] + step[row][slope] * old[slope] +
                         step[row][bend] * old[bend];
    }
    corrected_.covariance.transform(step, stride());
}

void TapFilter::hold() {
    predicted_ = corrected_;
    expected_ = size();
    surprises_.clear();
    weighed_ = false;
}

void TapFilter::undo() {
    corrected_ = predicted_;
    surprises_.clear();
    weighed_ = false;
}

// The covariance P becomes P - P_o^H (P_oo + I^-1)^-1 P_o, for the rows P_o of each order that was
// measured with the information I.
void TapFilter::weigh(const Evidence& evidence) {
    const size_t count = size();
    SmallMatrix& covariance = corrected_.covariance = predicted_.covariance;
    for (const Surprise& surprise : surprises_)
        loosen(surprise.tap, 1, surprise.covariance);

    const double diagonal = evidence.information(0, 0).real();
    gram_.reset(count, count);
    rows_.reset(count, count);
    for (size_t row = 0; row < count; ++row) {
        for (size_t column = row; column < count; ++column)
            gram_.set(row, column, evidence.information(delays_[row], delays_[column]));
        rows_.set(row, row, 1);
    }
    rows_.whiten(gram_, count, negligible * diagonal);
    noise_.reset(count, count);
    noise_.add_product(1, rows_, rows_, count);

    for (size_t order = value; order < evidence.measured(); ++order) {
        const double scale = 1 / evidence.weight(order);
        for (size_t row = 0; row < count; ++row)
            for (size_t column = row; column < count; ++column)
                gram_.set(row, column,
                          covariance(place(order, row), place(order, column)) +
                              scale * noise_(row, column));
        rows_.take_rows(covariance, place(order, 0), count);
        rows_.whiten(gram_, count, 0.5 * scale / diagonal);
        covariance.add_product(-1, rows_, rows_, count);
    }
    miss_precisions_.clear();
    weighed_ = true;
}

void TapFilter::correct(Evidence& evidence, bool fresh) {
    if (fresh)
        surprises_.clear();
    if (fresh || !weighed_)
        weigh(evidence);
    const size_t count = size(), measured = evidence.measured();
    corrected_.states = predicted_.states;
    // The gradient at the prediction, times the corrected covariance, is the correction.
    pulls_.assign(orders * stride(), 0);
    for (size_t order = 0; order < measured; ++order)
        for (size_t tap = 0; tap < count; ++tap) {
            ComplexDouble pull;
            for (size_t other = 0; other < count; ++other)
                pull += evidence.information(delays_[tap], delays_[other]) *
                        (evidence.points[order][delays_[other]] - predicted_.states[other][order]);
            pull = evidence.gradients[order][delays_[tap]] + evidence.weight(order) * pull;
            for (size_t column = 0; column < pulls_.size(); ++column)
                pulls_[column] +=
                    std::conj(corrected_.covariance(place(order, tap), column)) * pull;
        }
    for (size_t order = 0; order < orders; ++order)
        for (size_t tap = 0; tap < count; ++tap)
            corrected_.states[tap][order] += pulls_[place(order, tap)];

    for (size_t order = 0; order < measured; ++order)
        for (size_t tap = 0; tap < count; ++tap)
            evidence.move(order, delays_[tap], corrected_.states[tap][order]);
}

// If the prediction is as good as it claims, the gradient that a correction leaves has the
// covariance I - I P I. That is also the precision with which the block measures a jump of a tap.
void TapFilter::find_miss_precisions(const Evidence& evidence) {
    const size_t count = size(), width = end_ - first_;
    couplings_.reset(count, width);
    for (size_t tap = 0; tap < count; ++tap)
        for (size_t index = 0; index < width; ++index)
            couplings_.set(tap, index, evidence.information(delays_[tap], first_ + index));
    explained_.reset(count, width);
    explained_.add_product(1, corrected_.covariance, couplings_, count);
    miss_precisions_.assign(width, evidence.information(0, 0).real());
    for (size_t tap = 0; tap < count; ++tap)
        for (size_t index = 0; index < width; ++index)
            miss_precisions_[index] -=
                (std::conj(couplings_(tap, index)) * explained_(tap, index)).real();
}

double TapFilter::find_surprises(const Evidence& evidence, double limit, double new_limit,
                                 const OrderMatrix& jump) {
    if (miss_precisions_.empty())
        find_miss_precisions(evidence);
    const size_t count = size(), width = end_ - first_;
    const double least = negligible * evidence.information(0, 0).real();
    pulls_.assign(&evidence.gradients[value][first_], &evidence.gradients[value][first_] + width);
    precisions_ = miss_precisions_;
    columns_.clear();
    double largest = 0;
    // A jump shows at the neighbouring delays too, so each is taken out before the next is sought.
    for (size_t found = 0; found < max_surprises; ++found) {
        size_t best = width;
        double most = 1;
        for (size_t index = 0; index < width; ++index) {
            const double square = std::norm(pulls_[index]), precision = precisions_[index];
            if (!(precision > least && square > most * limit * precision))
                continue;
            const double excess =
                square / precision / (find(first_ + index) < expected_ ? limit : new_limit);
            if (excess > most) {
                most = excess;
                best = index;
            }
        }
        if (best == width)
            break;
        const double precision = precisions_[best];
        const ComplexDouble miss = pulls_[best] / precision;
        largest = std::max(largest, std::norm(miss) * precision);
        Surprise& surprise = surprises_.emplace_back();
        surprise.tap = find(first_ + best);
        if (surprise.tap == size())
            append(first_ + best, true);
        for (size_t row = 0; row < orders; ++row)
            for (size_t column = 0; column < orders; ++column)
                surprise.covariance[row][column] = std::norm(miss) * jump[row][column];

        for (size_t index = 0; index < width; ++index) {
            ComplexDouble entry = evidence.information(first_ + index, first_ + best);
            for (size_t tap = 0; tap < count; ++tap)
                entry -= std::conj(couplings_(tap, index)) * explained_(tap, best);
            for (size_t start = 0; start < found * width; start += width)
                entry -= columns_[start + index] * std::conj(columns_[start + best]);
            pulls_[index] -= entry * miss;
            precisions_[index] -= std::norm(entry) / precision;
            columns_.push_back(entry / std::sqrt(precision));
        }
        weighed_ = false;
    }
    return largest;
}

void TapFilter::turn(ComplexDouble gain, double rate) {
    const ComplexDouble spin(0, rate);
    for (Belief* belief : {&predicted_, &corrected_}) {
        for (auto& [level, rise, curve] : belief->states) {
            curve = gain * (curve + spin * (2.0 * rise + spin * level));
            rise = gain * (rise + spin * level);
            level *= gain;
        }
        if (std::norm(gain) != 1)
            belief->covariance.scale(std::norm(gain));
    }
    weighed_ = false;
}

} // namespace gfdm_lmmse
