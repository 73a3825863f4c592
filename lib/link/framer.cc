// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/framer.h"

#include <cmath>

namespace gfdm_lmmse {

Mapper& Framer::mapper(Modulation modulation) {
    auto& mapper = mappers_[static_cast<size_t>(modulation)];
    return mapper ? *mapper : mapper.emplace(waveform_, modulation);
}

size_t Framer::blocks(const Header& header) const {
    return divide_up(coded_length(header.code, header.length + crc_bytes),
                     waveform_.symbols_per_block() * bits_per_symbol(header.modulation));
}

std::vector<Complex> Framer::frame(const Header& header, const Bytes& payload) {
    return mapper(header.modulation).map(header.code, with_crc(payload));
}

std::optional<Payload> Framer::deframe(const Header& header, const Complex* symbols,
                                       const float* sinr) {
    header_ = header;
    Bytes bytes = decoded_ =
        mapper(header.modulation).demap(header.code, header.length + crc_bytes, symbols, sinr);
    if (!strip_crc(bytes))
        return {};
    std::vector<Complex> errors = guess();
    for (size_t index = 0; index < errors.size(); ++index)
        errors[index] -= symbols[index];
    return Payload{std::move(bytes),
                   std::sqrt(kernels_.energy(errors.data(), errors.size()) / errors.size())};
}

std::vector<Complex> Framer::guess() {
    return mapper(header_.modulation).map(header_.code, decoded_);
}

} // namespace gfdm_lmmse
