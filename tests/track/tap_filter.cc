// SPDX-License-Identifier: GPL-3.0-or-later
// TapFilter against the Kalman filter of the textbooks, on dense matrices.
#include "support/harness.h"

#include "track/tap_filter.h"

#include <Eigen/LU>

#include <numeric>

namespace {

using Matrix = Eigen::MatrixXcd;

/// The state has the orders of each tap side by side.
struct Textbook {
    Matrix mean, covariance;
};

/// From a spectrum of random lines, over white noise.
Evidence random_evidence(size_t delays, double spread) {
    Evidence evidence;
    evidence.delays = {0, static_cast<Delay>(delays) - 1};
    evidence.spread = spread;
    evidence.lags.resize(2 * delays + max_lanes);
    for (const Complex line : gaussian(5, 3))
        for (size_t lag = 0; lag < 2 * delays - 1; ++lag)
            evidence.lags[lag] +=
                std::polar(std::norm(line), std::arg(line) * (lag + 1.0f - delays));
    evidence.lags[delays - 1] += 1;
    for (Taps& gradients : evidence.gradients) {
        const Samples values = gaussian(evidence.delays.pitch());
        gradients.assign(values.begin(), values.end());
    }
    return evidence;
}

/// The evidence's gradients are those at the prediction.
void correct(Textbook& book, const TapFilter& filter, const Evidence& evidence) {
    const size_t orders = filter.orders(), size = orders * filter.size();
    Matrix curvature = Matrix::Zero(size, size), gradient = Matrix::Zero(size, 1);
    for (size_t order = 0; order < std::min(evidence.measured(), orders); ++order)
        for (size_t tap = 0; tap < filter.size(); ++tap) {
            gradient(orders * tap + order) = evidence.gradient(order, filter.taps[tap].delay);
            for (size_t other = 0; other < filter.size(); ++other)
                curvature(orders * tap + order, orders * other + order) =
                    evidence.information(filter.taps[tap].delay - filter.taps[other].delay) *
                    (order ? evidence.spread : 1);
        }
    book.covariance = Matrix(Matrix(book.covariance.inverse()) + curvature).inverse();
    book.mean += book.covariance.lazyProduct(gradient);
}

void advance(Textbook& book, const OrderMatrix& step) {
    const Eigen::Index size = book.mean.rows();
    Matrix whole = Matrix::Zero(size, size);
    for (Eigen::Index row = 0; row < size; ++row)
        for (Eigen::Index order = 0; order < max_orders; ++order)
            whole(row, row - row % max_orders + order) = step[row % max_orders][order];
    book.mean = Matrix(whole.lazyProduct(book.mean));
    book.covariance = Matrix(whole.lazyProduct(book.covariance)).lazyProduct(whole.adjoint());
}

void remove(Textbook& book, size_t tap, size_t orders) {
    std::vector<size_t> kept(book.mean.rows());
    std::iota(kept.begin(), kept.end(), 0);
    kept.erase(kept.begin() + orders * tap, kept.begin() + orders * (tap + 1));
    book = {book.mean(kept, 0), book.covariance(kept, kept)};
}

/// The gradients are kept in single precision, and the covariance in double.
void compare(const Textbook& book, const TapFilter& filter) {
    const size_t orders = filter.orders();
    for (size_t order = 0; order < orders; ++order)
        for (size_t tap = 0; tap < filter.size(); ++tap) {
            const size_t row = orders * tap + order;
            CHECK(std::abs(filter.taps[tap].estimate[order] - book.mean(row)) < 1e-4);
            for (size_t other = 0; other < filter.size(); ++other)
                CHECK(std::abs(filter.covariance(order, tap, other) -
                               book.covariance(row, orders * other + order)) < 1e-7);
        }
}

TEST(the_tap_filter_is_a_kalman_filter_for_any_number_of_taps) {
    for (const size_t count : {4, 5, 9, 14}) {
        const size_t orders = below(3) ? max_orders : 1, end = count + below(6);
        std::vector<TapFilter::Tap> taps;
        for (size_t delay = 0; delay < end; ++delay)
            taps.push_back({static_cast<Delay>(delay)});
        while (taps.size() > count)
            taps.erase(taps.begin() + below(taps.size()));
        TapFilter filter;
        filter.reshape(taps, orders);
        for (size_t tap = 0; tap < count; ++tap)
            filter.loosen(tap, 1, {{1}, {0, 1}, {0, 0, 1}});
        Textbook book{Matrix::Zero(orders * count, 1),
                      Matrix::Identity(orders * count, orders * count)};
        for (const double spread : {0.0, 0.3, 0.0}) {
            Evidence evidence = random_evidence(end, spread);
            correct(book, filter, evidence);
            // A second round starts from the first one's result, and has nothing to add.
            for (const bool first : {true, false}) {
                const double rise = filter.correct(evidence);
                CHECK(first ? rise > 0 : std::abs(rise) < 1e-4);
                compare(book, filter);
            }
            const size_t tap = below(filter.size());
            filter.accept();
            taps = filter.taps;
            taps.erase(taps.begin() + tap);
            filter.reshape(taps, orders);
            remove(book, tap, orders);
            if (const OrderMatrix step = {{0.9, 1, 0.5}, {-0.1, 0.8, 1}, {0.2, -0.3, 0.7}};
                orders > 1) {
                filter.advance(step);
                advance(book, step);
            }
            compare(book, filter);
        }
    }
}

} // namespace
