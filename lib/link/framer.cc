// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/framer.h"

namespace gfdm_lmmse {

Mapper& Framer::mapper(const Header& header) {
    auto& mapper = mappers_[static_cast<size_t>(header.modulation)];
    const bool fits = mapper && mapper->streams() == header.streams;
    return fits ? *mapper : mapper.emplace(waveform_, header.modulation, header.streams);
}

LdpcMapper& Framer::ldpc_mapper(const Header& header) {
    const bool same = ldpc_mapper_ && ldpc_mapper_->header() == header;
    return same ? *ldpc_mapper_ : ldpc_mapper_.emplace(waveform_, header);
}

size_t Framer::blocks(const Header& header) const {
    if (is_ldpc(header.code))
        return LdpcMapper::count_blocks(waveform_, header);
    return count_blocks(waveform_, header.modulation, header.code, header.length + crc_bytes,
                        header.streams);
}

std::vector<Complex> Framer::frame(Header header, const Bytes& payload) {
    header.length = payload.size();
    if (is_ldpc(header.code))
        return ldpc_mapper(header).map(with_crc(payload));
    return mapper(header).map(header.code, with_crc(payload));
}

std::optional<Payload> Framer::deframe(const Header& header, const Complex* symbols,
                                       const float* sinr, size_t iterations) {
    header_ = header;
    if (is_ldpc(header.code)) {
        ldpc_mapper(header).start(symbols, sinr);
        decoded_ = ldpc_mapper_->decode(iterations);
    } else {
        decoded_ = mapper(header).demap(header.code, header.length + crc_bytes, symbols, sinr);
    }
    return checked(symbols);
}

std::optional<Payload> Framer::deframe_again(const Complex* symbols, const float* ratios,
                                             size_t iterations) {
    ldpc_mapper_->revise(ratios);
    decoded_ = ldpc_mapper_->decode(iterations);
    return checked(symbols);
}

std::optional<Payload> Framer::checked(const Complex* symbols) {
    Bytes bytes = decoded_;
    if (!strip_crc(bytes))
        return {};
    return Payload{std::move(bytes), is_ldpc(header_.code)
                                         ? ldpc_mapper_->evm(decoded_, symbols)
                                         : mapper(header_).evm(header_.code, decoded_, symbols)};
}

std::vector<Complex> Framer::guess() {
    return is_ldpc(header_.code) ? ldpc_mapper_->guess()
                                 : mapper(header_).map(header_.code, decoded_);
}

} // namespace gfdm_lmmse
