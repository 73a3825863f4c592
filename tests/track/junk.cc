// SPDX-License-Identifier: GPL-3.0-or-later
// The tracker on blocks that it cannot follow. The sanitizers do most of the checking.
#include "support/harness.h"

#include <gfdm_lmmse/modulator.h>

#include "core/qam.h"
#include "frames/synchronizer.h"

namespace {

/// Something that a radio may do, or that another transmitter may send, from a random place on.
void spoil(Samples& samples, size_t from) {
    const auto at = samples.begin() + from + below(samples.size() - from - 300);
    const Samples noise = gaussian(300, std::pow(10.0f, below(5) - 3.0f));
    switch (below(5)) {
    case 0:
        std::rotate(at, at + 1 + below(40), samples.end());
        break;
    case 1:
        std::rotate(at, samples.end() - 1 - below(40), samples.end());
        break;
    case 2:
        std::copy_n(noise.begin(), below(300), at);
        break;
    case 3:
        std::fill_n(at, below(300), Complex());
        break;
    default:
        std::for_each(at, samples.end(), [&](Complex& sample) { sample *= 10.0f * noise[0]; });
    }
}

TEST(every_spoiled_frame_is_counted_and_gives_finite_blocks) {
    const Waveform waveform = link_waveform();
    const size_t streams = 1 + below(2), blocks = 12;
    const FrameFormat format(waveform, blocks, std::nullopt, 0, streams);
    const std::vector<Complex> points = gray_qam(2 + 2 * below(3)),
                               training = format.training.symbols();
    FrameSynchronizer synchronizer(format, streams, points, 3);
    Modulator modulator(waveform);
    const size_t count = waveform.symbols_per_block(), size = waveform.samples_per_block();
    for (size_t frame = 0; frame < 4; ++frame) {
        std::vector<Samples> heard(streams, gaussian(format.body(blocks) + 400, 0.02f));
        for (size_t stream = 0; stream < streams; ++stream) {
            Samples sent = format.preamble(stream), symbols(count), block(size);
            for (size_t index = 0; index < format.training.blocks + blocks; ++index) {
                for (size_t symbol = 0; symbol < count; ++symbol)
                    symbols[symbol] = index < format.training.blocks
                                          ? training[(index * streams + stream) * count + symbol]
                                          : points[below(points.size())];
                modulator.modulate(symbols.data(), 1, block.data());
                sent.insert(sent.end(), block.begin(), block.end());
            }
            for (Samples& antenna : heard)
                for (size_t path = 0; path < 3; ++path) {
                    const Complex tap = gaussian(1)[0];
                    const float turn = frame % 2 ? 2e-3f * gaussian(1)[0].real() : 0;
                    for (size_t n = 0, delay = 100 + below(path ? 30 : 3); n < sent.size(); ++n)
                        antenna[n + delay] +=
                            tap * std::polar(1.0f / (1 + path), turn * n) * sent[n];
                }
        }
        const Complex* rows[max_antennas];
        for (size_t antenna = 0; antenna < streams; ++antenna) {
            for (size_t mishaps = below(4); mishaps > 0; --mishaps)
                spoil(heard[antenna], format.pilot.samples.size());
            rows[antenna] = heard[antenna].data();
        }
        synchronizer.push(rows, heard[0].size());
    }
    synchronizer.flush();
    Counters counters = synchronizer.counters();
    CHECK(counters["detections"] > 0);
    CHECK(counters["detections"] == counters["frames"] + counters["lost_tracks"] +
                                        counters["truncated"] + counters["non_finite"]);
    for (const FrameRun& run : synchronizer.take_runs())
        for (const auto* values : {&run.samples, &run.responses})
            CHECK(std::isfinite(current_kernels().energy(values->data(), values->size())));
}

} // namespace
