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
    Evidence evidence{std::vector<ComplexDouble>(2 * delays - 1), spread, {}, {}};
    for (const Complex line : gaussian(5, 3))
        for (size_t lag = 0; lag < evidence.lags.size(); ++lag)
            evidence.lags[lag] +=
                std::polar<double>(std::norm(line), std::arg(line) * (lag + 1.0 - delays));
    evidence.lags[delays - 1] += 0.1;
    for (const Order order : {value, slope}) {
        const Samples gradient = gaussian(delays);
        evidence.gradients[order].assign(gradient.begin(), gradient.end());
        evidence.points[order].assign(delays, 0);
    }
    return evidence;
}

void correct(Textbook& book, const TapFilter& filter, const Evidence& evidence) {
    const size_t size = orders * filter.size();
    Matrix curvature = Matrix::Zero(size, size), gradient = Matrix::Zero(size, 1);
    for (size_t order = 0; order < (evidence.spread > 0 ? 2u : 1u); ++order)
        for (size_t tap = 0; tap < filter.size(); ++tap) {
            gradient(orders * tap + order) = evidence.gradients[order][filter.delay(tap)];
            for (size_t other = 0; other < filter.size(); ++other)
                curvature(orders * tap + order, orders * other + order) =
                    evidence.information(filter.delay(tap), filter.delay(other)) *
                    (order ? evidence.spread : 1);
        }
    const Matrix before = book.covariance.inverse();
    book.covariance = Matrix(before + curvature).inverse();
    book.mean = book.covariance.lazyProduct(Matrix(before.lazyProduct(book.mean) + gradient));
}

void advance(Textbook& book, const OrderMatrix& step) {
    const Eigen::Index size = book.mean.rows();
    Matrix whole = Matrix::Zero(size, size);
    for (Eigen::Index row = 0; row < size; ++row)
        for (Eigen::Index order = 0; order < orders; ++order)
            whole(row, row - row % orders + order) = step[row % orders][order];
    book.mean = Matrix(whole.lazyProduct(book.mean));
    book.covariance = Matrix(whole.lazyProduct(book.covariance)).lazyProduct(whole.adjoint());
}

void remove(Textbook& book, size_t tap) {
    std::vector<size_t> kept(book.mean.rows());
    std::iota(kept.begin(), kept.end(), 0);
    kept.erase(kept.begin() + orders * tap, kept.begin() + orders * (tap + 1));
    book = {book.mean(kept, 0), book.covariance(kept, kept)};
}

void compare(const Textbook& book, const TapFilter& filter) {
    for (const Order order : {value, slope, bend})
        for (size_t tap = 0; tap < filter.size(); ++tap) {
            const size_t row = orders * tap + order;
            CHECK(std::abs(filter.state(order, tap) - book.mean(row)) < 1e-7);
            for (size_t other = 0; other < filter.size(); ++other)
                CHECK(std::abs(filter.covariance(order, tap, other) -
                               book.covariance(row, orders * other + order)) < 1e-7);
        }
}

TapFilter filter_with(const std::vector<size_t>& delays, size_t end, double variance) {
    TapFilter filter;
    filter.start(0, end);
    for (const size_t delay : delays)
        filter.add({delay, {}, {{variance}, {0, variance}, {0, 0, variance}}});
    filter.hold();
    return filter;
}

TEST(the_tap_filter_is_a_kalman_filter_for_any_number_of_taps) {
    for (const size_t count : {4, 5, 9, 14}) {
        std::vector<size_t> delays(count + below(6));
        const size_t end = delays.size();
        std::iota(delays.begin(), delays.end(), 0);
        std::shuffle(delays.begin(), delays.end(), rng);
        delays.resize(count);
        TapFilter filter = filter_with(delays, end, 1);
        Textbook book{Matrix::Zero(orders * count, 1),
                      Matrix::Identity(orders * count, orders * count)};
        for (const double spread : {0.0, 0.3, 0.0}) {
            Evidence evidence = random_evidence(end, spread);
            correct(book, filter, evidence);
            // A second round starts from the first one's result, and has nothing to add.
            for (const bool fresh : {true, false}) {
                filter.correct(evidence, fresh);
                compare(book, filter);
            }
            const size_t tap = below(filter.size());
            const OrderMatrix step = {{0.9, 1, 0.5}, {-0.1, 0.8, 1}, {0.2, -0.3, 0.7}};
            filter.remove(tap);
            filter.advance(step);
            filter.hold();
            remove(book, tap);
            advance(book, step);
            compare(book, filter);
        }
    }
}

TEST(the_tap_filter_finds_a_new_path_and_does_not_blame_its_neighbours) {
    constexpr size_t end = 12;
    const size_t delay = 5 + below(5);
    TapFilter filter = filter_with({1, 2, 3, 4}, end, 1e-3);
    Evidence evidence = random_evidence(end, 0);
    for (size_t place = 0; place < end; ++place)
        evidence.gradients[value][place] = 50.0 * evidence.information(place, delay);
    filter.correct(evidence, true);
    CHECK(filter.find_surprises(evidence, 7, 7, {{1}}) > 7);
    filter.correct(evidence, false);
    CHECK(filter.size() == 5 && filter.delay(4) == delay);
    CHECK(std::abs(filter.state(value, 4) - 50.0) < 0.05);
    filter.undo();
    CHECK(filter.state(value, 4) == 0.0);
}

} // namespace
