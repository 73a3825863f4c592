// SPDX-License-Identifier: GPL-3.0-or-later
// The kernels of simulations, on arrays of just the size that they need.
#include "support/harness.h"

#include "air/convolver.h"
#include "air/fir.h"
#include "air/random.h"
#include "air/scorer.h"
#include "core/qam.h"

#include <cmath>

TEST(both_convolutions_give_that_of_the_definition) {
    const size_t bins = 1 + below(150), count = 1 + below(std::min(bins, CircularFir::max_taps));
    const Samples block = gaussian(bins), taps = gaussian(count);
    Samples direct(bins), transformed(bins);
    CircularFir(bins).add(block.data(), taps.data(), count, direct.data());
    Convolver convolver(bins, 1);
    convolver.send(0, block.data());
    convolver.add_heard(taps.data(), count, true, transformed.data());
    for (size_t n = 0; n < bins; ++n) {
        Complex sum;
        for (size_t delay = 0; delay < count; ++delay)
            sum += taps[delay] * block[(n + bins - delay) % bins];
        CHECK(std::abs(direct[n] - sum) < 1e-4f && std::abs(transformed[n] - sum) < 1e-4f);
    }
}

TEST(random_qpsk_in_random_noise_has_the_errors_of_theory) {
    const size_t count = 20000 + below(300);
    const Samples points = gray_qam(2);
    const RandomTable table({static_cast<std::uint32_t>(rng()), 1, 2, 3});
    Samples sent(count), received(count);
    table.symbols(0, points.data(), points.size(), sent.data(), count);
    table.noise(1, 1, received.data(), count);
    for (size_t i = 0; i < count; ++i)
        received[i] += sent[i];
    const Score score = Scorer(points)(sent.data(), received.data(), count, true);
    const double bit = std::erfc(std::sqrt(0.5)) / 2;
    CHECK(std::abs(score.bit_errors / (2 * count) - bit) < 0.012);
    CHECK(std::abs(score.symbol_errors / count - bit * (2 - bit)) < 0.02);
    CHECK(std::abs(score.error_energy / count - 1) < 0.05 && score.misfit < 1e-6);
}
