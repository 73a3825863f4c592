// SPDX-License-Identifier: GPL-3.0-or-later
#include "support/harness.h"

#include "core/qam.h"
#include "link/encoder.h"
#include "tones/tone_remover.h"

#include <cstring>

namespace {

double uniform(double low, double high) {
    return std::uniform_real_distribution<double>(low, high)(rng);
}

void add_tone(Samples& stream, double amplitude, double frequency, size_t first = 0,
              size_t end = SIZE_MAX) {
    const ComplexDouble turn = std::polar(1.0, frequency);
    ComplexDouble value = std::polar(amplitude, uniform(0, 2 * pi));
    for (size_t n = first; n < std::min(end, stream.size()); ++n, value *= turn)
        stream[n] += Complex(value);
}

/// The output for chunks of random lengths up to `longest`.
Samples cleaned(ToneRemover& remover, const Samples& stream, size_t longest, size_t antenna = 0) {
    Samples output;
    for (size_t first = 0, count; first < stream.size(); first += count) {
        count = std::min(below(longest + 1), stream.size() - first);
        const Complex* chunk = remover.remove(antenna, &stream[first], count);
        output.insert(output.end(), chunk, chunk + count);
    }
    return output;
}

bool identical(const Samples& left, const Samples& right) {
    return left.size() == right.size() &&
           std::memcmp(left.data(), right.data(), left.size() * sizeof(Complex)) == 0;
}

/// The mean power of the difference over the last `count` samples.
double last_error(const Samples& left, const Samples& right, size_t count) {
    double sum = 0;
    for (size_t n = left.size() - count; n < left.size(); ++n)
        sum += std::norm(left[n] - right[n]);
    return sum / count;
}

/// `period` over and over, through echoes and a carrier offset, with a little noise.
Samples repeated(const Samples& period, size_t count) {
    const Samples taps = gaussian(1 + below(6));
    const double offset = uniform(-0.1, 0.1);
    Samples stream = gaussian(count, 1e-3f);
    for (size_t n = 0; n < count; ++n) {
        Complex sum = 0;
        for (size_t delay = 0; delay < std::min(taps.size(), n + 1); ++delay)
            sum += taps[delay] * period[(n - delay) % period.size()];
        stream[n] += sum * Complex(std::polar(1.0, offset * n));
    }
    return stream;
}

TEST(tones_are_counted_and_removed_at_any_level_on_each_antenna) {
    const size_t antennas = 1 + below(max_antennas);
    ToneRemover remover(link_waveform(), antennas, {0, false, /*keep_dc=*/false});
    for (const size_t count : {3, 1, 2}) {
        const float level = std::pow(10.0f, static_cast<float>(uniform(-8, 8)));
        const Samples wanted = gaussian(30000, level);
        Samples stream = wanted;
        for (size_t tone = 0; tone < count; ++tone)
            add_tone(stream, level * uniform(1, 5), tone == 0 ? 0 : 2 * tone + uniform(-0.9, 0.9));
        const size_t antenna = below(antennas);
        CHECK(last_error(cleaned(remover, stream, 5000, antenna), wanted, 8000) <
              0.01 * level * level);
        CHECK(remover.tones() == count);
        if (antennas > 1)
            CHECK(identical(cleaned(remover, wanted, 5000, (antenna + 1) % antennas), wanted));
        remover.reset();
        CHECK(remover.tones() == 0);
    }
}

TEST(tones_that_end_are_given_up_before_a_prefix_is_over) {
    ToneRemover remover(link_waveform(), 1);
    const Samples wanted = gaussian(12000, below(2) ? 1 : 0);
    Samples stream = wanted;
    const size_t end = 10000 + below(256);
    add_tone(stream, 10, uniform(-pi, pi), 0, end);
    CHECK(last_error(cleaned(remover, stream, 5000), wanted, wanted.size() - end - 32) == 0);
    CHECK(remover.tones() == 0);
}

TEST(tones_at_dc_stay_unless_they_turn) {
    for (const double frequency : {0.0, 1e-4}) {
        ToneRemover remover(link_waveform(), 1);
        Samples stream = gaussian(20000);
        add_tone(stream, 3, frequency);
        CHECK(identical(cleaned(remover, stream, 5000), stream) == (frequency == 0));
    }
}

TEST(tones_are_not_seen_in_repeated_bursts) {
    const Waveform wf = link_waveform();
    BurstEncoder encoder(wf);
    for (size_t trial = 0; trial < 4; ++trial) {
        const Bytes payload(1 + below(40), static_cast<std::uint8_t>(below(256)));
        Samples burst =
            encoder.encode(Header::checked(payload.size(), below(4), below(3)), payload, 1);
        burst.resize(burst.size() + below(2) * below(3000));
        const Samples stream = repeated(burst, 20000);
        ToneRemover remover(wf, 1);
        CHECK(remover.remove(0, stream.data(), stream.size()) == stream.data());
    }
}

TEST(tones_are_not_seen_in_preambles_equal_symbols_or_pilots) {
    const Waveform wf = link_waveform();
    const size_t active = wf.active_subcarriers().size(), length = wf.samples_per_block();
    const auto qpsk = gray_qam(2);
    // Each of these many subcarriers keeps one symbol.
    for (const size_t constant : {size_t{0}, size_t{1}, size_t{4}, active}) {
        const size_t blocks = below(2) ? 4 + below(4) : 100, preamble = below(2) * below(1500);
        Samples symbols(blocks * wf.symbols_per_block()), frame(preamble + blocks * length);
        for (size_t index = 0; index < symbols.size(); ++index)
            symbols[index] = qpsk[index % active * 7 % active < constant ? 0 : below(4)];
        Modulator(wf).modulate(symbols.data(), blocks, &frame[preamble]);
        add_tone(frame, 1, uniform(-pi, pi), 0, preamble);
        const Samples stream = repeated(frame, 20000);
        ToneRemover remover(wf, 1, {preamble, true, false});
        CHECK(remover.remove(0, stream.data(), stream.size()) == stream.data());
    }
}

TEST(tones_in_a_damaged_stream_give_the_same_bits_in_any_chunks_and_are_found_again) {
    constexpr size_t damaged = 40000;
    const Samples wanted = gaussian(damaged + 20000);
    Samples stream = wanted;
    add_tone(stream, 3, uniform(-pi, pi));
    for (size_t event = 0; event < 30; ++event) {
        const size_t first = below(damaged),
                     end = std::min(damaged, first + below(below(2) ? 9 : 6000));
        const float junk[] = {NAN, INFINITY, 0, 0, 1e38f, 1e18f, 1e6f, 1e-6f, 1e-20f, -1};
        const float factor = junk[below(std::size(junk))];
        if (event < 16)
            add_tone(stream, uniform(0, 20), uniform(-1, 1) * uniform(0, pi), first, end);
        else
            std::for_each(&stream[first], &stream[end], [&](Complex& value) { value *= factor; });
    }
    ToneRemover remover(link_waveform(), 1, {below(2) * below(999), below(2) == 0, false});
    const Samples output = cleaned(remover, stream, 100000);
    for (size_t n = 0; n < stream.size(); ++n)
        CHECK(!(std::abs(stream[n]) < 1e30f) || std::isfinite(std::abs(output[n])));
    CHECK(last_error(output, wanted, 4000) < 0.01);
    for (const size_t longest : {3, 700}) {
        remover.reset();
        CHECK(identical(cleaned(remover, stream, longest), output));
    }
}

} // namespace
