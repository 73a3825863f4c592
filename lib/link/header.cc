// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/header.h"

#include <gfdm_lmmse/equalizer.h>

#include "core/require.h"

#include <zlib.h>

namespace gfdm_lmmse {
namespace {

constexpr unsigned format_version = 1;

} // namespace

Bytes with_crc(Bytes bytes) {
    const auto crc = crc32(0, bytes.data(), static_cast<uInt>(bytes.size()));
    for (std::size_t byte = 0; byte < crc_bytes; ++byte)
        bytes.push_back(static_cast<std::uint8_t>(crc >> 8 * byte));
    return bytes;
}

bool strip_crc(Bytes& bytes) {
    if (bytes.size() < crc_bytes)
        return false;
    // What the CRC of any bytes followed by their own CRC comes to.
    constexpr uLong residue = 0x2144DF1C;
    const bool right = crc32(0, bytes.data(), static_cast<uInt>(bytes.size())) == residue;
    bytes.resize(bytes.size() - crc_bytes);
    return right;
}

Header Header::checked(std::size_t length, std::size_t modulation, std::size_t code,
                       std::size_t streams) {
    require(length >= 1 && length <= max_payload, "a payload must have from 1 to ", max_payload,
            " bytes, got ", length);
    require(modulation < modulation_count && code < code_count, "unknown modulation or code");
    require(streams >= 1 && streams <= max_streams, "streams must be from 1 to ", max_streams,
            ", got ", streams);
    return {length, static_cast<Modulation>(modulation), static_cast<Code>(code), streams};
}

// A receiver that knows only one stream reads the streams as part of an unknown modulation.
Bytes Header::pack() const {
    const auto word = format_version << 20 | static_cast<unsigned>(streams - 1) << 18 |
                      static_cast<unsigned>(modulation) << 16 | static_cast<unsigned>(code) << 12 |
                      static_cast<unsigned>(length - 1);
    return with_crc({static_cast<std::uint8_t>(word >> 16), static_cast<std::uint8_t>(word >> 8),
                     static_cast<std::uint8_t>(word)});
}

std::optional<Header> Header::unpack(const Bytes& received) {
    Bytes fields = received;
    if (fields.size() != bytes || !strip_crc(fields))
        return {};
    const unsigned word = fields[0] << 16 | fields[1] << 8 | fields[2];
    const std::size_t code = word >> 12 & 15;
    if (word >> 20 != format_version || code >= code_count)
        return {};
    return checked((word & 4095) + 1, word >> 16 & 3, code, (word >> 18 & 3) + 1);
}

} // namespace gfdm_lmmse
