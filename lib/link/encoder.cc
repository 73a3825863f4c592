// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/encoder.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {

BurstEncoder::BurstEncoder(const Waveform& waveform)
    : format_(waveform), header_mapper_(format_.header, Modulation::qpsk), framer_(format_.payload),
      header_modulator_(format_.header), payload_modulator_(format_.payload) {
    for (size_t n = 0; n < format_.ramp; ++n)
        rise_.push_back(static_cast<float>(0.5 - 0.5 * std::cos(pi * (n + 0.5) / format_.ramp)));
}

/// `burst` ends with the falling ramp of the body before, and does so again afterwards.
void BurstEncoder::append(const Complex* body, size_t length, std::vector<Complex>& burst) const {
    const auto before = [&](size_t distance) {
        return body[wrap(-static_cast<std::ptrdiff_t>(distance), length)];
    };
    for (size_t n = 0; n < format_.ramp; ++n)
        burst[burst.size() - format_.ramp + n] += rise_[n] * before(format_.gap() - n);
    for (size_t n = format_.prefix; n > 0; --n)
        burst.push_back(before(n));
    burst.insert(burst.end(), body, body + length);
    for (size_t n = 0; n < format_.ramp; ++n)
        burst.push_back((1 - rise_[n]) * body[n]);
}

std::vector<Complex> BurstEncoder::encode(const Header& header, const Bytes& payload,
                                          float amplitude) {
    std::vector<Complex> burst(format_.ramp), body;
    append(format_.preamble.data(), format_.preamble.size(), burst);
    const auto send = [&](Modulator& modulator, const Waveform& waveform,
                          const std::vector<Complex>& symbols) {
        body.resize(waveform.bins());
        for (size_t first = 0; first < symbols.size(); first += waveform.symbols_per_block()) {
            modulator.modulate(&symbols[first], 1, body.data());
            append(body.data(), body.size(), burst);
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
