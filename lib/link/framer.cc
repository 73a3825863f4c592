// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/framer.h"

namespace gfdm_lmmse {

Mapper& Framer::mapper(const Header& header) {
    auto& mapper =
        mappers_[static_cast<size_t>(header.modulation) * max_streams + header.streams - 1];
    return mapper ? *mapper : mapper.emplace(waveform_, header.modulation, header.streams);
}

size_t Framer::blocks(const Header& header) const {
    return count_blocks(waveform_, header.modulation, header.code, header.length + crc_bytes,
                        header.streams);
}

std::vector<Complex> Framer::frame(const Header& header, const Bytes& payload) {
    return mapper(header).map(header.code, with_crc(payload));
}

std::optional<Payload> Framer::deframe(const Header& header, const Complex* symbols,
                                       const float* sinr) {
    header_ = header;
    Bytes bytes = decoded_ =
        mapper(header).demap(header.code, header.length + crc_bytes, symbols, sinr);
    if (!strip_crc(bytes))
        return {};
    return Payload{std::move(bytes), mapper(header).evm(header.code, decoded_, symbols)};
}

std::vector<Complex> Framer::guess() {
    return mapper(header_).map(header_.code, decoded_);
}

} // namespace gfdm_lmmse
