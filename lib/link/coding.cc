// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/coding.h"

#include <algorithm>
#include <array>

namespace gfdm_lmmse {
namespace {

constexpr size_t puncture_period = 6, slack = 8;

/// Whether a bit of the rate-1/2 code is sent.
constexpr bool sent(Code code, size_t place) {
    return code == Code::half || place % puncture_period < 3 || place % puncture_period == 5;
}

/// The bits that go into one byte of the code word.
constexpr size_t group_bits(Code code) {
    return code == Code::half ? 4 : 6;
}

/// One byte of the code word at a time. The code is linear, so a result is the exclusive or of
/// what the state and what the input give alone.
struct Tables {
    constexpr explicit Tables(Code code) {
        for (unsigned value = 0; value < code_states; ++value) {
            coded_state[value] = coded(code, value, 0);
            coded_group[value] = coded(code, 0, value);
            inverse_state[value] = inverse(code, value, 0);
        }
        for (unsigned value = 0; value < 256; ++value)
            inverse_byte[value] = inverse(code, 0, value);
    }

    static constexpr std::uint8_t coded(Code code, unsigned state, unsigned group) {
        unsigned byte = 0;
        for (size_t place = 0, filled = 0; filled < 8; ++place) {
            if (place % 2 == 0)
                state = state << 1 | (group >> (group_bits(code) - 1 - place / 2) & 1);
            if (sent(code, place))
                byte |= coded_bit(state, place % 2) << filled++;
        }
        return static_cast<std::uint8_t>(byte);
    }

    /// The next state, and above its byte the bits that contradict it. A step's first sent bit
    /// fixes its input, which both polynomials tap.
    static constexpr std::uint16_t inverse(Code code, unsigned state, unsigned byte) {
        unsigned syndrome = 0;
        for (size_t place = 0, filled = 0; filled < 8; ++place) {
            state <<= place % 2 == 0;
            if (!sent(code, place))
                continue;
            const unsigned differs = (byte >> filled++ & 1) ^ coded_bit(state, place % 2);
            if (place % 2 == 0 || !sent(code, place - 1))
                state |= differs;
            else
                syndrome = syndrome << 1 | differs;
        }
        return static_cast<std::uint16_t>(syndrome << 8 | state % code_states);
    }

    std::uint8_t coded_state[code_states]{}, coded_group[code_states]{};
    std::uint16_t inverse_state[code_states]{}, inverse_byte[256]{};
};

const Tables& tables(Code code) {
    static constexpr Tables half(Code::half), three_quarters(Code::three_quarters);
    return code == Code::half ? half : three_quarters;
}

constexpr auto mirrored = [] {
    std::array<std::uint8_t, 256> table{};
    for (size_t value = 1; value < table.size(); ++value)
        table[value] = static_cast<std::uint8_t>(table[value / 2] >> 1 | value << 7);
    return table;
}();

void mirror(const std::uint8_t* source, size_t count, std::uint8_t* target) {
    std::transform(source, source + count, target, [](auto byte) { return mirrored[byte]; });
}

/// Encodes three bytes at a time.
template <size_t bits>
void encode_groups(const Tables& table, const Bytes& bytes, std::uint8_t* coded) {
    std::uint32_t window = 0;
    const auto take = [&](const std::uint8_t* three) {
        window = window << 24 | three[0] << 16 | three[1] << 8 | three[2];
        for (size_t left = 24; left > 0; left -= bits)
            *coded++ = table.coded_state[(window >> left) % code_states] ^
                       table.coded_group[(window >> (left - bits)) % (1 << bits)];
    };
    const std::uint8_t *next = bytes.data(), *end = next + bytes.size();
    for (; end - next >= 3; next += 3)
        take(next);
    std::uint8_t last[3] = {};
    std::copy(next, end, last);
    take(last);
}

/// Joins the low bits of each state, three bytes at a time.
template <size_t bits>
void join(const std::uint8_t* states, Bytes& bytes) {
    for (std::uint8_t *next = bytes.data(), *end = next + bytes.size(); next < end;) {
        std::uint32_t word = 0;
        for (size_t group = 0; group < 24 / bits; ++group)
            word = word << bits | *states++ % (1 << bits);
        for (const int shift : {16, 8, 0})
            *next++ = static_cast<std::uint8_t>(word >> shift);
    }
}

} // namespace

size_t coded_length(Code code, size_t bytes) {
    const size_t full = 2 * (8 * bytes + code_memory), rest = full % puncture_period;
    if (code != Code::three_quarters)
        return code == Code::none ? 8 * bytes : full;
    return full / puncture_period * 4 + std::min<size_t>(rest, 3);
}

Bytes encode(Code code, const Bytes& bytes) {
    Bytes coded(divide_up(coded_length(code, bytes.size()), 8) + slack);
    if (code == Code::none)
        mirror(bytes.data(), bytes.size(), coded.data());
    else if (code == Code::half)
        encode_groups<group_bits(Code::half)>(tables(code), bytes, coded.data());
    else
        encode_groups<group_bits(Code::three_quarters)>(tables(code), bytes, coded.data());
    return coded;
}

Bytes Decoder::decode(Code code, const SoftBit* soft_bits, const Bytes& signs, size_t length) {
    Bytes bytes(round_up(length, 3));
    states_.resize(2 * length + slack);
    // Signs that form a code word are the most likely one, so the search would only confirm them.
    flawless_ = code == Code::none || follow(code, signs, length);
    if (code == Code::none)
        mirror(signs.data(), length, bytes.data());
    else if (flawless_ && code == Code::half)
        join<group_bits(Code::half)>(states_.data(), bytes);
    else {
        if (!flawless_)
            search(code, soft_bits, 8 * length + code_memory);
        join<code_memory>(states_.data(), bytes);
    }
    bytes.resize(length);
    return bytes;
}

/// Finds the state after each byte of a code word. Returns false if `signs` is none.
bool Decoder::follow(Code code, const Bytes& signs, size_t length) {
    const Tables& table = tables(code);
    const size_t count = divide_up(coded_length(code, length), 8);
    const std::uint8_t* source = signs.data();
    std::uint8_t* states = states_.data();
    unsigned state = 0;
    for (size_t index = 0; index < count; ++index) {
        state = table.inverse_state[state] ^ table.inverse_byte[source[index]];
        if (state >= code_states)
            return false;
        states[index] = static_cast<std::uint8_t>(state);
    }
    // The tail must be zeros, and so must the steps that fill its last byte.
    const size_t extra = count * group_bits(code) - 8 * length;
    return state == 0 && states[count - 2] % (1 << (extra - group_bits(code))) == 0;
}

void Decoder::search(Code code, const SoftBit* soft_bits, size_t steps) {
    if (code == Code::three_quarters) {
        const size_t periods = 2 * divide_up(steps, code_memory);
        unpunctured_.resize(periods * puncture_period);
        SoftBit* target = unpunctured_.data();
        for (size_t period = 0; period < periods; ++period)
            for (size_t place = 0; place < puncture_period; ++place)
                *target++ = sent(Code::three_quarters, place) ? *soft_bits++ : 0;
        soft_bits = unpunctured_.data();
    }
    viterbi_.decode(soft_bits, steps, states_.data());
}

} // namespace gfdm_lmmse
