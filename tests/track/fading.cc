// SPDX-License-Identifier: GPL-3.0-or-later
#include "support/harness.h"

#include "track/fading.h"

namespace {

/// The autocorrelation of a signal that fills nine tenths of the band.
double correlation(size_t row, size_t column) {
    const double angle = 0.9 * pi * (static_cast<double>(row) - static_cast<double>(column));
    return row == column ? 1 : std::sin(angle) / angle;
}

/// The gradient that taps leave of the true ones, in a block without noise.
Taps gradient(const Samples& truth, const Complex* taps) {
    Taps result(truth.size());
    for (size_t row = 0; row < truth.size(); ++row)
        for (size_t column = 0; column < truth.size(); ++column)
            result[row] += float(correlation(row, column)) * (truth[column] - taps[column]);
    return result;
}

/// The error's power in the band.
double error(const Samples& truth, const Complex* taps) {
    const Taps left = gradient(truth, taps);
    double sum = 0;
    for (size_t delay = 0; delay < truth.size(); ++delay)
        sum += (std::conj(truth[delay] - taps[delay]) * left[delay]).real();
    return sum;
}

TEST(taps_that_turn_are_predicted_across_several_filters_and_moves_of_the_window) {
    const size_t count = 90 + below(20);
    const Gram gram({0, static_cast<Delay>(count) - 1}, 1e-5, correlation);
    // The first and the last filter start without a tap, or with few.
    Samples truth = gaussian(30, std::sqrt(1.0f / 30));
    truth.insert(truth.begin(), 30, 0);
    truth.resize(count);
    Taps information(count);
    for (size_t lag = 0; lag < count; ++lag)
        information[lag] = static_cast<float>(correlation(lag, 0));

    Fading fading;
    fading.start(gram, truth.data(), 1e-5);
    const Delay shift = below(2) ? 1 : -1;
    for (size_t block = 0; block < 24; ++block) {
        // Holding the last block's taps would leave an error of 0.01.
        CHECK(block < 8 || error(truth, fading.values()) < 2e-3);
        const Taps left = gradient(truth, fading.values());
        fading.correct({left.data(), nullptr, information.data(), 1e-5, 1, 0});
        CHECK(block < 8 || error(truth, fading.values()) < 1e-3);
        if (block % 2) {
            fading.shift(shift);
            std::rotate(truth.begin(), shift > 0 ? truth.begin() + 1 : truth.end() - 1,
                        truth.end());
        }
        fading.advance(600);
        for (Complex& tap : truth)
            tap *= std::polar(1.0f, 0.1f);
    }
}

} // namespace
