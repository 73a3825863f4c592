// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

namespace gfdm_lmmse {

using Bytes = std::vector<std::uint8_t>;

constexpr std::size_t max_payload = 4096;
constexpr std::size_t crc_bytes = 4;

// The values are those on the air.
enum class Modulation { bpsk, qpsk, qam16, qam64 };
enum class Code { none, half, three_quarters, ldpc_1_2, ldpc_2_3, ldpc_3_4, ldpc_5_6 };
constexpr std::size_t modulation_count = 4, code_count = 7;

constexpr bool is_ldpc(Code code) {
    return code >= Code::ldpc_1_2;
}

constexpr std::size_t bits_per_symbol(Modulation modulation) {
    return modulation == Modulation::bpsk ? 1 : 2 * static_cast<std::size_t>(modulation);
}

/// What a receiver must know to decode a payload. docs/link.md defines the bytes.
struct Header {
    static constexpr std::size_t field_bytes = 3, bytes = field_bytes + crc_bytes;

    std::size_t length;
    Modulation modulation;
    Code code;
    std::size_t streams = 1; ///< that share the payload

    /// \throws std::invalid_argument for values that a header cannot carry.
    static Header checked(std::size_t length, std::size_t modulation, std::size_t code,
                          std::size_t streams = 1);
    /// Empty if the CRC fails, or if a field holds what this version does not know.
    static std::optional<Header> unpack(const Bytes& bytes);
    Bytes pack() const;

    bool operator==(const Header& other) const {
        return length == other.length && modulation == other.modulation && code == other.code &&
               streams == other.streams;
    }
};

Bytes with_crc(Bytes bytes);
/// Removes the CRC-32 from the end, and returns whether it was right.
bool strip_crc(Bytes& bytes);

} // namespace gfdm_lmmse
