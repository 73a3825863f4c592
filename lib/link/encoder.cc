// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/encoder.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {

BurstEncoder::BurstEncoder(const Waveform& waveform)
    : format_(waveform), header_mapper_(format_.header, Modulation::qpsk), framer_(format_.payload),
      header_modulator_(format_.header), payload_modulator_(format_.payload) {}

std::vector<Complex> BurstEncoder::encode(const Header& header, const Bytes& payload,
                                          float amplitude) {
    std::vector<Complex> burst = format_.preamble.pilot.samples, body;
    const auto send = [&](Modulator& modulator, const Waveform& waveform,
                          const std::vector<Complex>& symbols) {
        body.resize(waveform.bins());
        for (size_t first = 0; first < symbols.size(); first += waveform.symbols_per_block()) {
            modulator.modulate(&symbols[first], 1, body.data());
            format_.preamble.extend(body.data(), body.size(), burst);
        }
    };
    send(header_modulator_, format_.header, header_mapper_.map(Code::half, header.pack()));
    send(payload_modulator_, format_.payload, framer_.frame(header, payload));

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
