// SPDX-License-Identifier: GPL-3.0-or-later
#include "coding/ldpc.h"

#include "core/require.h"

#include <cmath>

namespace gfdm_lmmse {
namespace {

float clipped(float ratio) {
    constexpr float limit = 1.0f * max_soft_bit / soft_bits_per_nat;
    return std::isnan(ratio) ? 0 : std::clamp(ratio, -limit, limit);
}

} // namespace

Ldpc::Ldpc(size_t k, size_t n, size_t bits_per_symbol, size_t base_graph)
    : decoder_(LdpcCode(k, n, base_graph)), bits_per_symbol_(bits_per_symbol),
      soft_bits_(code().period()) {
    require(bits_per_symbol >= 1 && n % bits_per_symbol == 0,
            "n must be a multiple of bits_per_symbol, which is ", bits_per_symbol, ", got ", n);
}

template <class Visit>
void Ldpc::for_each_bit(const Visit& visit) const {
    const size_t bits = bits_per_symbol_, symbols = code().n() / bits;
    for (size_t bit = 0; bit < bits; ++bit)
#pragma GCC unroll 4
        for (size_t symbol = 0; symbol < symbols; ++symbol)
            visit(bit * symbols + symbol, symbol * bits + bit);
}

void Ldpc::encode(const std::uint8_t* bits, std::uint8_t* sent) {
    word_.resize(code().n());
    code().encode(bits, word_.data());
    for_each_bit(
        [sent, word = word_.data()](size_t coded, size_t place) { sent[place] = word[coded]; });
}

void Ldpc::start(const float* ratios) {
    const size_t n = code().n(), period = code().period();
    if (bits_per_symbol_ > 1) {
        ratios_.resize(n);
        for_each_bit([&](size_t coded, size_t place) { ratios_[coded] = ratios[place]; });
        ratios = ratios_.data();
    }
    // Repeats are added before they are rounded, as each alone may be tiny.
    if (n > period) {
        sums_.assign(period, 0);
        for (size_t first = 0; first < n; first += period)
            for (size_t bit = 0; bit < std::min(period, n - first); ++bit)
                sums_[bit] += clipped(ratios[first + bit]);
        ratios = sums_.data();
    }
    decoder_.quantize(ratios, period, soft_bits_.data());
    decoder_.start(soft_bits_.data());
}

bool Ldpc::decode(const float* ratios, size_t iterations, std::uint8_t* bits) {
    start(ratios);
    const bool solved = decoder_.solve(iterations);
    decoder_.decide(bits);
    return solved;
}

void Ldpc::extrinsic(const float* ratios, size_t iterations, float* result) {
    const size_t period = code().period();
    start(ratios);
    for (; iterations > 0; --iterations)
        decoder_.iterate();
    posterior_.resize(period);
    decoder_.posterior(posterior_.data());
    const auto from_checks = [&](size_t bit) {
        return static_cast<float>(posterior_[bit] - soft_bits_[bit]) / soft_bits_per_nat;
    };
    if (code().n() == period)
        return for_each_bit(
            [&](size_t coded, size_t place) { result[place] = from_checks(coded); });
    for_each_bit([&](size_t coded, size_t place) {
        const size_t bit = coded % period;
        result[place] = from_checks(bit) + (sums_[bit] - clipped(ratios[place]));
    });
}

} // namespace gfdm_lmmse
