// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/coding.h"

#include "numbers.h"

#include <volk/volk.h>

#include <algorithm>
#include <array>
#include <cmath>

namespace gfdm_lmmse {
namespace {

constexpr size_t tail = 6, states = 1 << tail;
// 133 and 171 in octal, mirrored: the newest bit is the lowest of the register.
constexpr unsigned polynomials[2] = {109, 79};
// Which of each six coded bits rate 3/4 sends.
constexpr size_t puncture_period = 6;
constexpr std::array<size_t, 4> sent_places = {0, 1, 2, 5};

// VOLK keeps path metrics in eight bits. Soft bits of this mean size neither overflow them nor
// drown in rounding.
constexpr float mean_amplitude = 56;
// Above this a ratio is certain. Larger ones must not shrink the doubtful ones to nothing.
constexpr float certain = 12;

constexpr auto outputs = [] {
    std::array<std::array<std::uint8_t, 2>, 2 * states> table{};
    for (unsigned shift_register = 0; shift_register < table.size(); ++shift_register)
        for (size_t output = 0; output < 2; ++output)
            table[shift_register][output] = __builtin_parity(shift_register & polynomials[output]);
    return table;
}();

/// The place at rate 1/2 of a bit sent at rate 3/4.
size_t unpunctured(size_t index) {
    return index / sent_places.size() * puncture_period + sent_places[index % sent_places.size()];
}

} // namespace

size_t coded_length(Code code, size_t bytes) {
    const size_t full = 2 * (8 * bytes + tail), rest = full % puncture_period;
    if (code != Code::three_quarters)
        return code == Code::none ? 8 * bytes : full;
    return full / puncture_period * sent_places.size() + std::min<size_t>(rest, 3);
}

Bits encode(Code code, const Bytes& bytes) {
    Bits bits(8 * bytes.size() + (code == Code::none ? 0 : tail));
    for (size_t index = 0; index < 8 * bytes.size(); ++index)
        bits[index] = bytes[index / 8] >> (7 - index % 8) & 1;
    if (code == Code::none)
        return bits;
    Bits coded(2 * bits.size());
    unsigned shift_register = 0;
    auto next = coded.begin();
    for (const std::uint8_t bit : bits) {
        shift_register = (shift_register << 1 | bit) % outputs.size();
        next = std::copy_n(outputs[shift_register].begin(), 2, next);
    }
    const size_t length = coded_length(code, bytes.size());
    for (size_t index = 0; code == Code::three_quarters && index < length; ++index)
        coded[index] = coded[unpunctured(index)];
    coded.resize(length);
    return coded;
}

Decoder::Decoder() : branches_(states), metrics_(2 * states) {
    for (size_t output = 0; output < 2; ++output)
        for (size_t state = 0; state < states / 2; ++state)
            branches_[output * states / 2 + state] = 255 * outputs[2 * state][output];
}

void Decoder::quantize(Code code, const std::vector<float>& soft_bits, size_t steps) {
    constexpr std::uint8_t erased = 128;
    // Sums of integers vectorize, which those of floats may not.
    size_t sum = 0;
    for (const float value : soft_bits)
        sum += static_cast<int>(16 * std::min(certain, std::abs(value)));
    const float scale = 16 * mean_amplitude * soft_bits.size() / (sum + 1);
    quantized_.resize(soft_bits.size());
    std::transform(soft_bits.begin(), soft_bits.end(), quantized_.begin(), [scale](float value) {
        return static_cast<int>(std::min(255.0f, std::max(0.0f, erased + scale * value)));
    });
    if (code == Code::half) {
        symbols_.swap(quantized_);
        return;
    }
    symbols_.assign(2 * steps, erased);
    for (size_t index = 0; index < quantized_.size(); ++index)
        symbols_[unpunctured(index)] = quantized_[index];
}

Bytes Decoder::decode(Code code, const std::vector<float>& soft_bits, size_t length) {
    Bytes bytes(length);
    if (code == Code::none) {
        for (size_t index = 0; index < 8 * length; ++index)
            bytes[index / 8] |= (soft_bits[index] > 0) << (7 - index % 8);
        return bytes;
    }
    const size_t steps = 8 * length + tail;
    quantize(code, soft_bits, steps);
    decisions_.assign(steps, 0);
    std::fill(metrics_.begin(), metrics_.end(), 63);
    metrics_[0] = 0;
    volk_8u_x4_conv_k7_r2_8u(&metrics_[states], &metrics_[0], symbols_.data(),
                             reinterpret_cast<std::uint8_t*>(decisions_.data()),
                             static_cast<unsigned>(8 * length), tail, branches_.data());
    // A state is the last six bits, and its decision is the bit before those.
    size_t state = 0;
    const auto step_back = [&](size_t step) {
        state = state >> 1 | (decisions_[step] >> state & 1) << (tail - 1);
        return static_cast<unsigned>(state >> (tail - 1));
    };
    for (size_t byte = length; byte-- > 0;) {
        unsigned value = 0;
        for (size_t bit = 0; bit < 8; ++bit)
            value |= step_back(8 * byte + 7 - bit + tail) << bit;
        bytes[byte] = static_cast<std::uint8_t>(value);
    }
    return bytes;
}

} // namespace gfdm_lmmse
