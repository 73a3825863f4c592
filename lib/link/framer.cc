// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/framer.h"

namespace gfdm_lmmse {

Mapper& Framer::mapper(Modulation modulation) {
    auto& mapper = mappers_[static_cast<size_t>(modulation)];
    return mapper ? *mapper : mapper.emplace(waveform_, modulation);
}

size_t Framer::blocks(const Header& header) const {
    return count_blocks(waveform_, header.modulation, header.code, header.length + crc_bytes);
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
    return Payload{std::move(bytes), mapper(header.modulation).evm(header.code, decoded_, symbols)};
}

std::vector<Complex> Framer::guess() {
    return mapper(header_.modulation).map(header_.code, decoded_);
}

} // namespace gfdm_lmmse
