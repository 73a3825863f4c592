// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/framer.h"

#include <cmath>

namespace gfdm_lmmse {

Framer::Framer(const Waveform& waveform) {
    for (size_t modulation = 0; modulation < modulation_count; ++modulation)
        mappers_.emplace_back(waveform, static_cast<Modulation>(modulation));
}

size_t Framer::blocks(const Header& header) const {
    return mappers_[static_cast<size_t>(header.modulation)].blocks(header.code,
                                                                   header.length + crc_bytes);
}

std::vector<Complex> Framer::frame(const Header& header, const Bytes& payload) const {
    return mappers_[static_cast<size_t>(header.modulation)].map(header.code, with_crc(payload));
}

std::optional<Payload> Framer::deframe(const Header& header, const Complex* symbols,
                                       const float* sinr) {
    Bytes bytes = mappers_[static_cast<size_t>(header.modulation)].demap(
        header.code, header.length + crc_bytes, symbols, sinr);
    if (!strip_crc(bytes))
        return {};
    std::vector<Complex> errors = frame(header, bytes);
    for (size_t index = 0; index < errors.size(); ++index)
        errors[index] -= symbols[index];
    return Payload{std::move(bytes),
                   std::sqrt(kernels_.energy(errors.data(), errors.size()) / errors.size())};
}

} // namespace gfdm_lmmse
