// SPDX-License-Identifier: GPL-3.0-or-later
#include "support/harness.h"

#include "core/qam.h"
#include "frames/synchronizer.h"
#include "link/encoder.h"
#include "link/receiver.h"

#include <cmath>

namespace {

double uniform(double limit) {
    return std::uniform_real_distribution<double>(-limit, limit)(rng);
}

/// The Dirichlet pulse at a random size, with a random share of the band's edges empty.
Waveform random_waveform() {
    const size_t K = 16 + below(50), M = 1 + 2 * below(4), empty = below(K / 4);
    std::vector<ComplexDouble> spectrum(K * M);
    for (size_t bin = 0; bin < M; ++bin)
        spectrum[(K * M + bin - M / 2) % (K * M)] = 1;
    std::vector<size_t> active;
    for (size_t place = empty / 2; active.size() < K - empty; ++place)
        active.push_back((K / 2 + place) % K);
    return {K, M, spectrum, active, 4 + below(12)};
}

/// Cuts the samples short, or overwrites some with junk or with noise.
void damage(Samples& samples) {
    const size_t place = below(samples.size()), count = below(samples.size() - place);
    const float junk[] = {NAN, INFINITY, 1e38f, 1e18f, 1e4f, 1e-30f, 0};
    if (const size_t kind = below(3); kind == 0)
        samples.resize(place);
    else if (kind == 1)
        std::fill_n(&samples[place], count, junk[below(std::size(junk))]);
    else
        std::copy_n(gaussian(count, 3).begin(), count, &samples[place]);
}

/// Two paths that turn at up to `doppler` radians a sample, around a carrier offset.
Samples through_air(const Samples& sent, double offset, double doppler, float deviation) {
    Samples received = gaussian(sent.size(), deviation);
    for (const size_t delay : {0, 2}) {
        const double phase = uniform(pi), rate = offset + uniform(doppler);
        for (size_t n = delay; n < sent.size(); ++n)
            received[n] += sent[n - delay] * Complex(std::polar(delay ? 0.3 : 1, phase + rate * n));
    }
    return received;
}

/// Calls push(streams, count) on random chunks of up to `longest` samples.
template <class Push>
void in_chunks(const std::vector<Samples>& antennas, size_t longest, const Push& push) {
    for (size_t first = 0, count; first < antennas[0].size(); first += count) {
        count = std::min(below(longest), antennas[0].size() - first);
        std::vector<const Complex*> streams;
        for (const Samples& samples : antennas)
            streams.push_back(&samples[first]);
        push(streams.data(), count);
    }
}

/// All that a FrameSynchronizer gives, without the boundaries of its runs.
struct Delivered {
    std::vector<Position> whole_frames;
    Samples values;
    std::vector<double> noise_variances;
    Counters counters;
};

Delivered synchronize(const FrameFormat& format, const Samples& points,
                      const std::vector<Samples>& antennas, size_t longest) {
    FrameSynchronizer synchronizer(format, antennas.size(), points, format.default_offset());
    const size_t length = antennas.size() * format.waveform.samples_per_block();
    const size_t bins = antennas.size() * format.waveform.bins();
    Delivered all;
    size_t next_block = 0;
    const auto keep = [&] {
        for (const FrameRun& run : synchronizer.take_runs()) {
            CHECK(run.first_block == 0 || run.first_block == next_block);
            next_block = run.first_block + run.blocks;
            CHECK(next_block <= format.blocks && run.snr > 0 &&
                  std::isfinite(run.carrier_offsets.back()));
            CHECK(run.samples.size() == run.blocks * length);
            CHECK(run.responses.size() == run.changes.size() * bins);
            if (next_block == format.blocks)
                all.whole_frames.push_back(run.sample_index);
            for (size_t block = 0; block < run.blocks; ++block) {
                std::copy_n(&run.samples[block * length], length, std::back_inserter(all.values));
                const size_t change =
                    std::upper_bound(run.changes.begin(), run.changes.end(), block) -
                    run.changes.begin() - 1;
                std::copy_n(&run.responses[change * bins], bins, std::back_inserter(all.values));
            }
            all.noise_variances.insert(all.noise_variances.end(), run.noise_variances.begin(),
                                       run.noise_variances.end());
        }
    };
    in_chunks(antennas, longest, [&](const Complex* const* streams, size_t count) {
        synchronizer.push(streams, count);
        keep();
    });
    synchronizer.flush();
    keep();
    all.counters = synchronizer.counters();
    return all;
}

void check_random_frames() {
    const Waveform wf = random_waveform();
    const FrameFormat format(wf, 1 + below(8),
                             below(2) ? std::optional(gaussian(150 + below(300))) : std::nullopt,
                             below(2) * below(60));
    const Samples points = gray_qam(2 + 2 * below(2));
    Modulator modulator(wf);
    Samples stream, symbols(format.blocks * wf.symbols_per_block());
    std::vector<Position> intact;
    for (size_t index = 0; index < 9; ++index) {
        std::generate(symbols.begin(), symbols.end(), [&] { return points[below(points.size())]; });
        Samples frame = format.pilot.samples;
        const size_t start = frame.size() + format.gap;
        frame.resize(start + format.blocks * wf.samples_per_block());
        modulator.modulate(symbols.data(), format.blocks, &frame[start]);
        stream.resize(stream.size() + 64 + below(300));
        if (index % 3 == 1)
            damage(frame);
        else
            intact.push_back(static_cast<Position>(stream.size()));
        stream.insert(stream.end(), frame.begin(), frame.end());
    }
    stream.resize(stream.size() + 2);
    const double offset = uniform(0.9 * format.default_offset()) * 2 * pi / wf.subcarriers();
    std::vector<Samples> antennas(1 + below(3));
    for (Samples& samples : antennas)
        samples = through_air(stream, offset, 1e-4, 0.03f);
    if (antennas.size() > 1 && below(2))
        antennas[0].assign(stream.size(), below(2) ? 0 : NAN);

    const Samples known = below(3) ? points : Samples();
    Delivered all = synchronize(format, known, antennas, 30000);
    for (const Position start : intact)
        CHECK(std::count_if(all.whole_frames.begin(), all.whole_frames.end(),
                            [&](Position found) { return std::abs(found - start) <= 1; }) == 1);
    for (const Complex value : all.values)
        CHECK(std::isfinite(value.real()) && std::isfinite(value.imag()));
    for (const double variance : all.noise_variances)
        CHECK(std::isfinite(variance) && variance >= 0);

    const Delivered again = synchronize(format, known, antennas, 60);
    CHECK(again.values == all.values && again.noise_variances == all.noise_variances);
    CHECK(again.whole_frames == all.whole_frames && again.counters == all.counters);
    Counters& counts = all.counters;
    CHECK(counts["frames"] == all.whole_frames.size());
    CHECK(counts["detections"] ==
          counts["frames"] + counts["lost_tracks"] + counts["non_finite"] + counts["truncated"]);
}

TEST(frames_of_any_format_survive_their_damaged_neighbours_in_any_chunks) {
    for (int trial = 0; trial < 5; ++trial)
        check_random_frames();
}

TEST(bursts_on_a_moving_channel_survive_their_damaged_neighbours) {
    const Waveform wf = random_waveform();
    BurstEncoder encoder(wf);
    std::vector<Bytes> sent, intact;
    Samples stream;
    for (size_t index = 0; index < 24; ++index) {
        Bytes& payload = sent.emplace_back(100 + below(400));
        std::generate(payload.begin(), payload.end(), [] { return below(256); });
        const auto header =
            Header::checked(payload.size(), below(modulation_count - 1), below(code_count));
        Samples burst = encoder.encode(header, payload, 1);
        if (index % 2)
            damage(burst);
        else
            intact.push_back(payload);
        stream.insert(stream.end(), burst.begin(), burst.end());
        stream.resize(stream.size() + 64);
    }
    const double offset = uniform(2.9) * 2 * pi / wf.subcarriers();
    std::vector<Samples> antennas(1 + below(2));
    for (Samples& samples : antennas)
        samples = through_air(stream, offset, 3e-4, 0.004f);

    LinkReceiver receiver(wf, antennas.size(), below(3), 1 + below(3));
    std::vector<Bytes> received;
    const auto keep = [&](const std::vector<Reception>& receptions) {
        for (const Reception& reception : receptions)
            if (reception.payload)
                received.push_back(reception.payload->bytes);
    };
    in_chunks(antennas, 30000, [&](const Complex* const* streams, size_t count) {
        keep(receiver.push(streams, count, static_cast<Detail>(below(3))));
    });
    keep(receiver.flush());
    auto next = sent.begin();
    for (const Bytes& payload : received) {
        next = std::find(next, sent.end(), payload);
        CHECK(next++ != sent.end());
    }
    for (const Bytes& payload : intact)
        CHECK(std::count(received.begin(), received.end(), payload) == 1);
}

} // namespace
