// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/encoder.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gfdm_lmmse {

BurstEncoder::BurstEncoder(const Waveform& waveform)
    : format_(waveform), header_mapper_(format_.header, Modulation::qpsk), framer_(format_.payload),
      header_modulator_(format_.header), payload_modulator_(format_.payload) {}

void BurstEncoder::send(const std::vector<Complex>& symbols,
                        std::vector<std::vector<Complex>>& bursts) {
    const size_t size = format_.payload.symbols_per_block();
    std::vector<Complex> body(format_.payload.bins());
    for (size_t row = 0; row < symbols.size() / size; ++row) {
        payload_modulator_.modulate(&symbols[row * size], 1, body.data());
        format_.preamble.extend(body.data(), body.size(), bursts[row % bursts.size()]);
    }
}

std::vector<Complex> BurstEncoder::encode(const Header& header, const Bytes& payload,
                                          float amplitude) {
    const SignPreamble& preamble = format_.preamble;
    const Training& training = format_.training(header.streams);
    AlignedVector<Complex> header_body(format_.header.bins());
    header_modulator_.modulate(header_mapper_.map(Code::half, header.pack()).data(), 1,
                               header_body.data());
    std::vector<std::vector<Complex>> bursts(header.streams, std::vector<Complex>(preamble.ramp));
    for (size_t stream = 0; stream < header.streams; ++stream)
        for (const AlignedVector<Complex>* body : {&preamble.body, &std::as_const(header_body)})
            preamble.extend(training.delayed(body->data(), body->size(), stream).data(),
                            body->size(), bursts[stream]);
    send(training.symbols(), bursts);
    send(framer_.frame(header, payload), bursts);

    std::vector<Complex> burst = std::move(bursts[0]);
    for (size_t stream = 1; stream < header.streams; ++stream)
        burst.insert(burst.end(), bursts[stream].begin(), bursts[stream].end());
    const float active = static_cast<float>(format_.payload.active_subcarriers().size());
    float peak = 4.5f * std::sqrt(active / format_.payload.subcarriers());
    for (const Complex sample : burst)
        peak = std::max({peak, std::abs(sample.real()), std::abs(sample.imag())});
    // The margin keeps rounding from lifting the peak over the amplitude.
    const float scale = amplitude / peak * 0.999999f;
    for (Complex& sample : burst)
        sample *= scale;
    return burst;
}

} // namespace gfdm_lmmse
