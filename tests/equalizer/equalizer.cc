// SPDX-License-Identifier: GPL-3.0-or-later
#include "support/harness.h"

#include <gfdm_lmmse/equalizer.h>
#include <gfdm_lmmse/modulator.h>

#include "core/column_dft.h"
#include "core/interrupt.h"
#include "core/numbers.h"
#include "core/qam.h"
#include "simd/kernels.h"

#include <Eigen/Cholesky>
#include <Eigen/Core>

namespace {

/// Of ten trials, one has a wide pulse and two have a nearly band-limited one, some with stray
/// samples.
Waveform random_waveform(int trial) {
    const float outside = trial % 10 == 0 ? 1 : trial % 10 < 3 ? 1e-3f : 0;
    const bool broad = outside < 1 && below(outside > 0 ? 2 : 4) == 0;
    const size_t K = 1 + below(broad ? 90 : 7), M = 1 + below(broad ? 3 : 19), N = K * M;
    const bool real = below(2), full = below(2);
    std::vector<ComplexDouble> spectrum(N);
    for (size_t bin = 0; bin < N; ++bin)
        if (const float level = bin < M || bin >= N - M ? 1 : outside)
            spectrum[bin] = level * (real ? gaussian(1)[0].real() : gaussian(1)[0]);
    for (size_t stray = outside > 0 && broad ? below(3) : 0; stray > 0; --stray)
        for (size_t bin = 0, place = below(N); bin < N; ++bin)
            spectrum[bin] += std::polar(0.02, 2 * pi * bin * place / N);
    std::vector<size_t> active(K);
    std::iota(active.begin(), active.end(), 0);
    std::shuffle(active.begin(), active.end(), rng);
    active.resize(full ? K : 1 + below(K));
    return {K, M, spectrum, active, below(N + 1), static_cast<SymbolOrder>(below(2))};
}

/// The modulation matrix, from the definition.
Eigen::MatrixXcd modulation_matrix(const Waveform& wf) {
    const size_t K = wf.subcarriers(), N = wf.bins();
    std::vector<ComplexDouble> pulse(N);
    for (size_t n = 0; n < N; ++n)
        for (size_t bin = 0; bin < N; ++bin)
            pulse[n] += wf.pulse_spectrum()[bin] * std::polar(1.0 / N, 2 * pi * bin * n / N);
    Eigen::MatrixXcd matrix(N, wf.symbols_per_block());
    for (size_t entry = 0; entry < wf.active_subcarriers().size(); ++entry)
        for (size_t m = 0; m < wf.subsymbols(); ++m)
            for (size_t n = 0; n < N; ++n)
                matrix(n, wf.symbol_index(entry, m)) =
                    pulse[(n + N - m * K) % N] *
                    std::polar(1.0, 2 * pi * wf.active_subcarriers()[entry] * n / K);
    return matrix;
}

Eigen::VectorXcd as_vector(const Complex* values, size_t count) {
    return Eigen::Map<const Eigen::VectorXcf>(values, count).cast<ComplexDouble>();
}

bool close(const Complex* actual, const Eigen::VectorXcd& expected) {
    return (as_vector(actual, expected.size()) - expected).norm() < 1e-4 * expected.norm();
}

TEST(modulator_and_equalizer_equal_the_dense_matrices) {
    for (int trial = 0; trial < 40; ++trial) {
        const Waveform wf = random_waveform(trial);
        const size_t N = wf.bins(), length = wf.samples_per_block(), count = wf.symbols_per_block();
        const Eigen::MatrixXcd A = modulation_matrix(wf);
        // Buffers of the exact size, every other one off FFTW's alignment.
        const size_t skew = trial % 2;
        Samples symbols = gaussian(count + skew), sent(length + skew);
        Modulator(wf).modulate(&symbols[skew], 1, &sent[skew]);
        CHECK(close(&sent[skew + wf.cp_len()], A * as_vector(&symbols[skew], count)));

        EqualizerOptions options;
        options.unbiased = false;
        options.antennas = 1 + below(3);
        options.solver = trial % 3 ? SolverKind::automatic : SolverKind::explicit_subblocks;
        Equalizer equalizer(wf, options);
        Eigen::MatrixXcd G = Eigen::MatrixXcd::Zero(options.antennas * N, count);
        Eigen::VectorXcd y(G.rows());
        std::vector<Samples> received;
        const Complex* blocks[max_antennas];
        for (size_t antenna = 0; antenna < options.antennas; ++antenna) {
            const Samples taps = gaussian(1 + below(std::min<size_t>(N, 5)), 0.5f);
            equalizer.set_taps(antenna, taps.data(), taps.size());
            equalizer.set_noise_variance(antenna, 0.01);
            for (size_t n = 0; n < N; ++n)
                for (size_t delay = 0; delay < taps.size(); ++delay)
                    G.row(antenna * N + n) +=
                        ComplexDouble(taps[delay]) * A.row((n + N - delay) % N);
            blocks[antenna] = &received.emplace_back(gaussian(length + skew))[skew];
            y.segment(antenna * N, N) = as_vector(blocks[antenna] + wf.cp_len(), N);
        }
        EqualizerOutput output;
        output.symbols = &symbols[skew];
        CHECK(equalizer.equalize(blocks, length, 1, output) == 0);
        const Eigen::MatrixXcd R =
            G.adjoint().lazyProduct(G) + 0.01 * Eigen::MatrixXcd::Identity(count, count);
        const Eigen::VectorXcd matched = G.adjoint().lazyProduct(y);
        CHECK(close(output.symbols, R.llt().solve(matched)));
    }
}

TEST(every_option_gives_finite_output_and_zeros_for_a_bad_block) {
    for (int trial = 0; trial < 60; ++trial) {
        const Waveform wf = random_waveform(trial);
        EqualizerOptions options;
        options.constellation =
            trial % 4 ? gray_qam(std::max<size_t>(1, 2 * below(5))) : gaussian(8);
        options.receiver = trial % 3 ? Receiver::lmmse : static_cast<Receiver>(1 + below(2));
        options.iterations = options.receiver == Receiver::lmmse ? below(3) : 0;
        options.unbiased = below(2);
        Equalizer equalizer(wf, options);
        const float levels[] = {0, 1e-20f, 1e-12f, 1, 1e12f};
        const double variances[] = {0, 1e-300, 1e-3, 1e30, 1e300};
        Samples response = gaussian(wf.bins(), 1);
        const float level = levels[below(5)];
        for (Complex& value : response)
            value *= below(4) ? level : 0;
        equalizer.set_response(0, response.data(), response.size());
        equalizer.set_noise_variance(0, variances[below(5)]);

        const size_t length = wf.samples_per_block(), count = wf.symbols_per_block();
        Samples samples = gaussian(3 * length), symbols(3 * count);
        samples[2 * length - 1] = std::numeric_limits<float>::infinity();
        std::vector<float> sinr(3 * wf.active_subcarriers().size());
        std::vector<float> soft_bits(symbols.size() * equalizer.bits_per_symbol());
        const Complex* blocks = samples.data();
        std::vector<float> priors(soft_bits.size());
        for (float& prior : priors)
            prior = levels[below(5)] * (below(2) ? 1 : -1);
        const bool informed = options.receiver == Receiver::lmmse && below(2);
        equalizer.equalize(&blocks, length, 3, {symbols.data(), sinr.data(), soft_bits.data()},
                           {informed ? priors.data() : nullptr});
        const auto finite = [](float value) { return std::isfinite(value); };
        CHECK(std::all_of(sinr.begin(), sinr.end(), finite));
        CHECK(std::all_of(soft_bits.begin(), soft_bits.end(), finite));
        CHECK(std::isfinite(as_vector(symbols.data(), symbols.size()).norm()));
        CHECK(as_vector(&symbols[count], count).norm() == 0);
        CHECK(equalizer.zak_coefficients().size() == wf.subcarriers() * count);
    }
}

TEST(blocks_and_channel_updates_allocate_nothing_and_keep_the_floating_point_mode) {
    const Waveform wf = link_waveform();
    EqualizerOptions options;
    options.constellation = gray_qam(4);
    options.iterations = 2;
    Equalizer equalizer(wf, options);
    Samples samples = gaussian(wf.samples_per_block()), symbols(wf.symbols_per_block());
    const Complex* blocks = samples.data();
    const size_t before = allocations;
    for (size_t taps = 1; taps <= 5; ++taps) {
        equalizer.set_taps(0, samples.data(), taps);
        equalizer.equalize(&blocks, 0, 1, {symbols.data()});
    }
    CHECK(allocations == before);
    CHECK(equalizer.filter_updates() == 5);
    volatile float smallest = std::numeric_limits<float>::min();
    CHECK(smallest / 2 * 2 == smallest);
}

TEST(column_dfts_equal_their_sums_and_touch_nothing_else) {
    for (const size_t length : std::vector<size_t>{1 + below(8), 9 + below(32), 41 + below(30), 263,
                                                   5, 7, 9, 15, 19, 21, 31, 8, 16, 32}) {
        const size_t columns = 1 + below(length > 70 ? 9 : 40);
        const auto pitch = [&] { return length < 32 && below(4) == 0 ? 256 : columns + below(3); };
        const size_t in = pitch(), out = pitch(), weighting = below(3);
        const auto direction = below(2) ? Fft::forward : Fft::inverse;
        const Samples input = gaussian((length - 1) * in + columns),
                      before = gaussian(input.size());
        const Samples after = gaussian((length - 1) * out + columns);
        Samples output(after.size(), 7);
        ColumnDft({length, columns, in, out}, direction)(
            input.data(), output.data(),
            {weighting == 1 ? before.data() : nullptr, weighting == 2 ? after.data() : nullptr});
        for (size_t at = 0; at < output.size(); ++at) {
            ComplexDouble sum = at % out < columns ? 0 : 7;
            for (size_t n = 0, from = at % out; at % out < columns && n < length; ++n, from += in)
                sum += ComplexDouble(input[from] * (weighting == 1 ? before[from] : 1) *
                                     (weighting == 2 ? after[at] : 1)) *
                       std::polar(1.0, direction * 2 * pi * n * (at / out) / length);
            CHECK(std::abs(sum - ComplexDouble(output[at])) < 1e-5 * std::sqrt(length));
        }
    }
}

TEST(a_transposition_moves_every_value_and_touches_nothing_else) {
    for (int trial = 0; trial < 30; ++trial) {
        size_t rows = 1 + below(trial % 3 ? 20 : 700), columns = 1 + below(20);
        if (trial % 2)
            std::swap(rows, columns);
        const size_t in = columns + below(3), out = rows + below(3);
        const Samples source = gaussian((rows - 1) * in + columns);
        Samples target((columns - 1) * out + rows, 7);
        current_kernels().transpose(source.data(), in, rows, columns, target.data(), out);
        for (size_t at = 0; at < target.size(); ++at)
            CHECK(target[at] == (at % out < rows ? source[at % out * in + at / out] : 7));
    }
}

TEST(an_fft_with_a_large_prime_factor_equals_its_sum) {
    for (const size_t length : {17, 19 * 3, 23 * 20}) {
        const auto direction = below(2) ? Fft::forward : Fft::inverse;
        const Samples values = gaussian(length);
        AlignedVector<Complex> input(values.begin(), values.end()), output(length);
        Fft(length, direction)(input.data(), output.data());
        Eigen::VectorXcd expected = Eigen::VectorXcd::Zero(length);
        for (size_t bin = 0; bin < length; ++bin)
            for (size_t n = 0; n < length; ++n)
                expected[bin] += ComplexDouble(values[n]) *
                                 std::polar(1.0, direction * 2 * pi * n * bin / length);
        CHECK(close(output.data(), expected));
    }
}

/// An equalizer of a kind that depends on the trial, and all that can be asked of it.
struct Exercise {
    explicit Exercise(int trial)
        : wf(random_waveform(trial)), samples(gaussian(wf.samples_per_block())) {
        options.receiver = static_cast<Receiver>(below(3));
        options.constellation = gray_qam(2);
        options.iterations = options.receiver == Receiver::lmmse ? below(3) : 0;
        options.solver = below(3) ? SolverKind::automatic : SolverKind::explicit_subblocks;
    }

    Samples operator()(Equalizer& equalizer) const {
        equalizer.set_taps(0, samples.data(), std::min<size_t>(3, wf.bins()));
        equalizer.set_noise_variance(0, 0.1);
        Samples results(wf.symbols_per_block());
        const Complex* block = samples.data();
        equalizer.equalize(&block, 0, 1, {results.data()});
        for (const float sinr : equalizer.sinr())
            results.emplace_back(sinr);
        for (const Complex coefficient : equalizer.zak_coefficients())
            results.push_back(coefficient);
        return results;
    }

    const Waveform wf;
    const Samples samples;
    EqualizerOptions options;
};

size_t plans, chances_left;

TEST(only_constructors_plan_transforms) {
    for (int trial = 0; trial < 20; ++trial) {
        const Exercise exercise(trial);
        planning_hook = [](const std::function<void()>& plan) { ++plans, plan(); };
        plans = 0;
        Equalizer equalizer(exercise.wf, exercise.options);
        const size_t at_construction = plans;
        exercise(equalizer);
        planning_hook = nullptr;
        CHECK(at_construction > 0 && plans == at_construction);
    }
}

TEST(an_interrupt_at_any_point_changes_no_later_result) {
    for (int trial = 0; trial < 20; ++trial) {
        const Exercise exercise(trial);
        Equalizer untouched(exercise.wf, exercise.options),
            equalizer(exercise.wf, exercise.options);
        interrupt_hook = [] {
            if (--chances_left == 0)
                throw std::domain_error("interrupted");
        };
        chances_left = 0;
        const Samples expected = exercise(untouched);
        chances_left = 1 + below(0 - chances_left);
        bool interrupted = false;
        try {
            exercise(equalizer);
        } catch (const std::domain_error&) {
            interrupted = true;
        }
        interrupt_hook = nullptr;
        CHECK(interrupted && exercise(equalizer) == expected);
    }
}

} // namespace
