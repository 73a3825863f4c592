// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/mapper.h"

#include "core/qam.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <functional>
#include <numeric>
#include <utility>

namespace gfdm_lmmse {
namespace {

/// Calls visit(first, length) for each period of `count` elements.
template <class Visit>
void for_each_period(size_t count, size_t period, const Visit& visit) {
    for (size_t first = 0; first < count; first += period)
        visit(first, std::min(period, count - first));
}

/// At least 57 packed bits, from the bit `first` on. Little-endian, like all supported processors.
std::uint64_t bits_from(const Bytes& packed, size_t first) {
    std::uint64_t word;
    std::memcpy(&word, &packed[first / 8], sizeof word);
    return word >> first % 8;
}

/// Each byte's bits, lowest first.
constexpr auto unpacked = [] {
    std::array<std::array<std::uint8_t, 8>, 256> table{};
    for (size_t byte = 0; byte < table.size(); ++byte)
        for (size_t bit = 0; bit < 8; ++bit)
            table[byte][bit] = byte >> bit & 1;
    return table;
}();

template <size_t bits>
void choose_points(const std::uint8_t* sent, const std::uint32_t* turns, size_t count,
                   const Complex* points, Complex* symbols) {
    for (size_t symbol = 0; symbol < count; ++symbol) {
        size_t index = 0;
        for (size_t bit = 0; bit < bits; ++bit)
            index = 2 * index + sent[turns[bit * count + symbol]];
        symbols[symbol] = points[index];
    }
}

} // namespace

std::vector<size_t> entries_by_frequency(const Waveform& waveform) {
    const auto& active = waveform.active_subcarriers();
    const size_t K = waveform.subcarriers();
    std::vector<size_t> entries(active.size());
    std::iota(entries.begin(), entries.end(), 0);
    std::sort(entries.begin(), entries.end(), [&](size_t left, size_t right) {
        return signed_bin(active[left], K) < signed_bin(active[right], K);
    });
    return entries;
}

size_t golden_step(size_t count) {
    size_t step = count * 382 / 1000;
    while (std::gcd(step, count) != 1)
        ++step;
    return step;
}

size_t count_blocks(const Waveform& waveform, Modulation modulation, Code code, size_t bytes,
                    size_t streams) {
    return divide_up(coded_length(code, bytes),
                     streams * waveform.symbols_per_block() * bits_per_symbol(modulation));
}

// Neighbouring bits go to subcarriers a golden section of the band apart, and take turns on the
// streams and on the strong and weak bits of a symbol.
Mapper::Mapper(const Waveform& waveform, Modulation modulation, size_t streams)
    : waveform_(waveform), modulation_(modulation), streams_(streams),
      points_(gray_qam(bits_per_symbol(modulation))), slicer_(modulation),
      places_(streams * waveform.symbols_per_block() * bits_per_symbol(modulation)),
      turns_(places_.size()), weights_(streams * waveform.symbols_per_block()),
      planes_(places_.size()) {
    const std::vector<size_t> by_frequency = entries_by_frequency(waveform);
    const size_t count = by_frequency.size(), bits = bits_per_symbol(modulation);
    const size_t step = golden_step(count);
    for (size_t sent = 0; sent < places_.size(); ++sent) {
        const size_t turn = (sent / count + sent % count) % (places_.size() / count);
        const size_t stream = turn % streams, slot = turn / streams;
        const size_t symbol = stream * waveform.symbols_per_block() +
                              waveform.symbol_index(by_frequency[sent * step % count], slot / bits);
        places_[sent] = static_cast<std::uint32_t>(slot % bits * weights_.size() + symbol);
        turns_[places_[sent]] = static_cast<std::uint32_t>(sent);
    }
}

std::vector<Complex> Mapper::map(Code code, const Bytes& bytes) const {
    const size_t blocks = count_blocks(waveform_, modulation_, code, bytes.size(), streams_);
    const size_t count = weights_.size(), total = blocks * places_.size();
    const size_t coded = coded_length(code, bytes.size());
    const Bytes word = encode(code, bytes);
    Bits buffer(total + 8);
    std::uint8_t* sent = buffer.data();
    for_each_period(total, coded, [&, source = word.data()](size_t first, size_t length) {
        for (size_t byte = 0; 8 * byte < length; ++byte)
            std::memcpy(sent + first + 8 * byte, unpacked[source[byte]].data(), 8);
    });
    for_each_period(total, prbs_period, [sent, masks = prbs().data()](size_t first, size_t length) {
        std::transform(masks, masks + length, sent + first, sent + first, std::bit_xor<>());
    });
    constexpr std::array choosers = {choose_points<1>, choose_points<2>, choose_points<4>,
                                     choose_points<6>};
    std::vector<Complex> symbols(blocks * count);
    for (size_t block = 0; block < blocks; ++block)
        choosers[static_cast<size_t>(modulation_)](sent + block * places_.size(), turns_.data(),
                                                   count, points_.data(), &symbols[block * count]);
    return symbols;
}

void Mapper::weigh(const float* sinr, float scale) {
    const size_t active = waveform_.active_subcarriers().size(), M = waveform_.subsymbols();
    if (waveform_.symbol_order() == SymbolOrder::by_subcarrier) {
        for (size_t entry = 0; entry < streams_ * active; ++entry)
            std::fill_n(&weights_[entry * M], M, scale * sinr[entry]);
        return;
    }
    for (size_t stream = 0; stream < streams_; ++stream, sinr += active) {
        float* weights = &weights_[stream * M * active];
        for (size_t entry = 0; entry < active; ++entry)
            weights[entry] = scale * sinr[entry];
        for (size_t m = 1; m < M; ++m)
            std::copy_n(weights, active, weights + m * active);
    }
}

/// Adds the repeats of the code word to its first copy.
void Mapper::combine_repeats(size_t coded) {
    const size_t repeated = std::min(coded, sent_ - coded);
    sums_.assign(repeated, 0);
    for_each_period(sent_, coded, [&](size_t first, size_t length) {
        for (size_t index = 0; index < std::min(length, repeated); ++index)
            sums_[index] += soft_bits_[first + index];
    });
    constexpr SoftBit limit = max_soft_bit;
    // Over the whole copies, a sum is at most twice the limit.
    const float share = 1.0f / static_cast<float>(sent_ / coded);
    for (size_t index = 0; index < repeated; ++index)
        soft_bits_[index] =
            std::clamp<SoftBit>(static_cast<SoftBit>(share * sums_[index]), -limit, limit);
}

Bytes Mapper::demap(Code code, size_t bytes, const Complex* symbols, const float* sinr) {
    const size_t blocks = count_blocks(waveform_, modulation_, code, bytes, streams_);
    const size_t active = streams_ * waveform_.active_subcarriers().size(), count = weights_.size();
    const size_t block_bits = places_.size(), coded = coded_length(code, bytes);
    const float scale = slicer_.scale(sinr, blocks * active);
    sent_ = blocks * block_bits;
    soft_bits_.resize(std::max(soft_bits_.size(), sent_ + Slicer::slack));
    nearest_energy_ = 0;
    for (size_t block = 0; block < blocks; ++block, sinr += active) {
        if (block == 0 || std::memcmp(sinr, sinr - active, active * sizeof(float)) != 0)
            weigh(sinr, scale);
        nearest_energy_ +=
            slicer_.slice(symbols + block * count, weights_.data(), count, planes_.data());
        SoftBit* target = &soft_bits_[block * block_bits];
#pragma GCC unroll 8
        for (size_t turn = 0; turn < block_bits; ++turn)
            target[turn] = planes_[places_[turn]];
    }
    for_each_period(sent_, prbs_period, [&, masks = prbs().data()](size_t first, size_t length) {
        SoftBit* values = &soft_bits_[first];
        for (size_t index = 0; index < length; ++index)
            values[index] = static_cast<SoftBit>((values[index] ^ -masks[index]) + masks[index]);
    });
    slicer_.decide(soft_bits_.data(), sent_, sent_signs_);
    combine_repeats(coded);
    slicer_.decide(soft_bits_.data(), coded, signs_);
    return decoder_.decode(code, soft_bits_.data(), signs_, bytes);
}

// The slicer has summed the distances to the nearest points. Only where a sign differs from the
// code word was another point sent.
double Mapper::evm(Code code, const Bytes& bytes, const Complex* symbols) {
    const size_t bits = bits_per_symbol(modulation_), count = weights_.size();
    const Bytes word = decoder_.flawless() ? signs_ : encode(code, bytes);
    flips_.resize(sent_ / bits);
    flipped_.clear();
    const auto flip = [&](size_t sent) {
        const auto block_bits = static_cast<std::uint32_t>(places_.size());
        const auto turn = static_cast<std::uint32_t>(sent), place = places_[turn % block_bits];
        const std::uint32_t bit = place / static_cast<std::uint32_t>(count);
        flipped_.push_back(turn / block_bits * count + place - bit * count);
        flips_[flipped_.back()] |= 1 << (bits - 1 - bit);
    };
    for_each_period(sent_, coded_length(code, bytes.size()), [&](size_t copy, size_t coded) {
        for_each_period(coded, 56, [&](size_t first, size_t length) {
            std::uint64_t wrong = bits_from(word, first) ^ bits_from(sent_signs_, copy + first);
            for (wrong &= (std::uint64_t{1} << length) - 1; wrong != 0; wrong &= wrong - 1)
                flip(copy + first + __builtin_ctzll(wrong));
        });
    });
    double energy = nearest_energy_;
    for (const size_t index : flipped_) {
        const Complex symbol = symbols[index];
        const unsigned nearest = slicer_.nearest(symbol);
        energy += std::norm(symbol - points_[nearest ^ std::exchange(flips_[index], 0)]) -
                  std::norm(symbol - points_[nearest]);
    }
    return std::sqrt(energy / static_cast<double>(flips_.size()));
}

} // namespace gfdm_lmmse
