// SPDX-License-Identifier: GPL-3.0-or-later
#include "support/harness.h"

#include <gfdm_lmmse/equalizer.h>
#include <gfdm_lmmse/modulator.h>

#include "core/qam.h"

#include <cmath>
#include <numeric>

namespace {

std::vector<size_t> some_of(size_t count, bool all) {
    std::vector<size_t> indices(count);
    std::iota(indices.begin(), indices.end(), 0);
    std::shuffle(indices.begin(), indices.end(), rng);
    indices.resize(all ? count : 1 + below(count));
    return indices;
}

/// Any family, with a pulse that overlaps its neighbours on a random number of bins.
Waveform random_waveform() {
    const size_t family = below(4), M = 1 + below(19);
    size_t K = 1 + below(18);
    WaveformOptions options;
    if (family == 0) {
        K += K % 2;
        options.oqam = static_cast<OffsetQam>(1 + below(3));
    }
    options.interpolation = K;
    if (family == 1 || (family == 2 && below(4) == 0))
        options.interpolation += K / std::gcd(K, M) * (1 + below(2));
    if (family == 2)
        options.active_subsymbols = some_of(M, false);
    const size_t N = M * options.interpolation, width = 1 + below(N / K);
    std::vector<ComplexDouble> spectrum(N);
    for (size_t bin = 0; bin < N; ++bin)
        if (bin < width || bin >= N - width)
            spectrum[bin] = gaussian(1)[0];
    const size_t cp_len = below(N + 1);
    options.cs_len = below(N + 1);
    options.ramp.assign(below(std::min(cp_len, options.cs_len) + 1), 0.25f);
    return {K,      M, spectrum, some_of(K, below(2)), cp_len, static_cast<SymbolOrder>(below(2)),
            options};
}

/// An equalizer with a random channel, and the means to send through that channel.
struct Link {
    explicit Link(EqualizerOptions chosen)
        : options(chosen), equalizer(wf, options), modulator(wf) {
        for (size_t antenna = 0; antenna < options.antennas; ++antenna) {
            taps.push_back(gaussian(options.streams * length));
            equalizer.set_taps(antenna, taps.back().data(), taps.back().size());
            equalizer.set_noise_variance(antenna, noise_variance);
        }
    }

    /// G d: N samples for each antenna.
    Samples send(const Samples& symbols) {
        const size_t N = wf.bins();
        Samples sent(options.streams * wf.samples_per_block()), received(options.antennas * N);
        modulator.modulate(symbols.data(), options.streams, sent.data());
        for (size_t at = 0; at < received.size(); ++at)
            for (size_t tap = 0; tap < options.streams * length; ++tap)
                received[at] += taps[at / N][tap] * sent[tap / length * wf.samples_per_block() +
                                                         wf.cp_len() + (at + N - tap % length) % N];
        return received;
    }

    Samples equalize(const Samples& bodies, EqualizerOutput output = {}) {
        Samples symbols(options.streams * wf.symbols_per_block());
        std::vector<Samples> blocks(options.antennas, Samples(wf.samples_per_block()));
        const Complex* starts[max_antennas];
        for (size_t antenna = 0; antenna < options.antennas; ++antenna) {
            std::copy_n(&bodies[antenna * wf.bins()], wf.bins(), &blocks[antenna][wf.cp_len()]);
            starts[antenna] = blocks[antenna].data();
        }
        output.symbols = symbols.data();
        equalizer.equalize(starts, 0, 1, output);
        return symbols;
    }

    static constexpr double noise_variance = 0.02;
    const Waveform wf = random_waveform();
    const size_t length = std::min<size_t>(wf.bins(), 3);
    const EqualizerOptions options;
    Equalizer equalizer;
    Modulator modulator;
    std::vector<Samples> taps;
};

EqualizerOptions random_options() {
    EqualizerOptions options;
    options.streams = below(2) ? 1 : 1 + below(max_streams);
    options.antennas = 1 + below(max_antennas);
    return options;
}

double real_product(const Samples& left, const Samples& right) {
    double sum = 0;
    for (size_t i = 0; i < left.size(); ++i)
        sum += (std::conj(ComplexDouble(left[i])) * ComplexDouble(right[i])).real();
    return sum;
}

// The estimate x minimizes |y - G x|^2 + noise |x|^2, so the slope is zero in every direction.
TEST(the_joint_estimate_solves_the_normal_equations) {
    for (int trial = 0; trial < 20; ++trial) {
        EqualizerOptions options = random_options();
        options.unbiased = false;
        Link link(options);
        const Samples samples = gaussian(options.antennas * link.wf.bins());
        const Samples estimate = link.equalize(samples), fitted = link.send(estimate);
        const Samples direction = gaussian(estimate.size()), turned = link.send(direction);
        const double slope = real_product(turned, samples) - real_product(turned, fitted) -
                             Link::noise_variance * real_product(direction, estimate);
        CHECK(std::abs(slope) < 2e-4 * std::sqrt(real_product(turned, turned)));
    }
}

TEST(a_joint_estimate_is_unbiased) {
    for (int trial = 0; trial < 20; ++trial) {
        Link link(random_options());
        Samples symbols(link.options.streams * link.wf.symbols_per_block());
        const size_t place = below(symbols.size());
        symbols[place] = below(2) ? Complex(1) : Complex(0, 1);
        const Complex estimate = link.equalize(link.send(symbols))[place];
        CHECK(std::abs((estimate / symbols[place]).real() - 1) < 2e-4);
    }
}

TEST(extreme_channels_give_finite_joint_output) {
    for (int trial = 0; trial < 20; ++trial) {
        EqualizerOptions options = random_options();
        options.constellation = gray_qam(2 + 2 * below(3));
        options.unbiased = below(2);
        Link link(options);
        link.equalizer.set_iterations(below(3));
        const float levels[] = {0, 1e-20f, 1e-12f, 1, 1e12f};
        const double variances[] = {0, 1e-300, 1e-3, 1e30, 1e300};
        for (size_t antenna = 0; antenna < options.antennas; ++antenna) {
            Samples response = gaussian(options.streams * link.wf.bins());
            const float level = levels[below(5)];
            for (Complex& value : response)
                value *= below(4) ? level : 0;
            link.equalizer.set_response(antenna, response.data(), response.size());
            link.equalizer.set_noise_variance(antenna, variances[below(5)]);
        }
        std::vector<float> sinr(options.streams * link.wf.sinr_per_block());
        std::vector<float> soft_bits(options.streams * link.wf.symbols_per_block() *
                                     link.equalizer.bits_per_symbol());
        const Samples symbols = link.equalize(gaussian(options.antennas * link.wf.bins()),
                                              {nullptr, sinr.data(), soft_bits.data()});
        const auto finite = [](float value) { return std::isfinite(value); };
        CHECK(std::all_of(soft_bits.begin(), soft_bits.end(), finite));
        CHECK(std::isfinite(real_product(symbols, symbols)));
        for (const auto& values : {sinr, link.equalizer.sinr()})
            for (const float value : values)
                CHECK(value >= 0 && finite(value));
    }
}

TEST(a_turbo_round_goes_on_from_the_last_in_the_same_buffers) {
    for (int trial = 0; trial < 6; ++trial) {
        const Waveform wf = trial % 2 ? random_waveform() : link_waveform();
        EqualizerOptions options;
        options.streams = 1 + trial / 4;
        options.constellation = gray_qam(2 + 2 * below(3));
        Equalizer equalizer(wf, options);
        equalizer.set_noise_variance(0, 0.3);
        const size_t blocks = 2, rows = blocks * options.streams, stride = wf.samples_per_block();
        const Samples samples = gaussian(blocks * stride);
        const Complex* antenna = samples.data();
        Samples symbols(rows * wf.symbols_per_block());
        std::vector<float> sinr(rows * wf.sinr_per_block()), priors;
        for (const Complex value : gaussian(symbols.size() * equalizer.bits_per_symbol(), 2))
            priors.push_back(value.real());
        priors[0] = std::nanf("");

        std::vector<float> expected(priors.size()), bits = priors;
        equalizer.set_iterations(2);
        equalizer.equalize(&antenna, stride, blocks, {symbols.data(), nullptr, expected.data()},
                           {priors.data()});
        equalizer.set_iterations(0);
        equalizer.equalize(&antenna, stride, blocks, {symbols.data(), sinr.data()},
                           {priors.data()});
        equalizer.equalize(&antenna, stride, blocks, {symbols.data(), sinr.data(), bits.data()},
                           {bits.data(), symbols.data(), sinr.data()});
        for (size_t bit = 0; bit < bits.size(); ++bit)
            CHECK(std::abs(bits[bit] - expected[bit]) < 1e-3 * (1 + std::abs(expected[bit])));
        CHECK(equalizer.filter_updates() == 1);
    }
}

TEST(the_joint_solver_allocates_nothing_after_its_first_block) {
    const Waveform wf = link_waveform();
    EqualizerOptions options;
    options.streams = 2;
    options.constellation = gray_qam(4);
    options.iterations = 2;
    Equalizer equalizer(wf, options);
    equalizer.set_noise_variance(0, 1);
    Samples samples = gaussian(wf.samples_per_block()), symbols(2 * wf.symbols_per_block());
    const Complex* blocks = samples.data();
    equalizer.equalize(&blocks, 0, 1, {symbols.data()});
    const size_t before = allocations;
    equalizer.set_taps(0, samples.data(), 4);
    equalizer.equalize(&blocks, 0, 1, {symbols.data()});
    CHECK(allocations == before);
    CHECK(equalizer.filter_updates() == 2);
}

} // namespace
