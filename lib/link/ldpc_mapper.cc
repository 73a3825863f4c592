// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/ldpc_mapper.h"

#include "core/prbs.h"
#include "core/qam.h"
#include "link/mapper.h"

#include <cmath>
#include <numeric>

namespace gfdm_lmmse {
namespace {

/// Where the `part`-th of `parts` nearly equal parts starts.
size_t cut(size_t total, size_t part, size_t parts) {
    return total * part / parts;
}

/// Scrambles soft bits, or undoes that.
void flip(const SoftBit* source, const std::uint8_t* scrambler, size_t count, SoftBit* target) {
    for (size_t bit = 0; bit < count; ++bit)
        target[bit] = static_cast<SoftBit>((source[bit] ^ -scrambler[bit]) + scrambler[bit]);
}

constexpr std::uint64_t each_byte = 0x0101010101010101;

/// Eight bits, the highest first, to a byte and back. Little-endian, like all supported processors.
std::uint8_t pack(const std::uint8_t* bits) {
    std::uint64_t word;
    std::memcpy(&word, bits, sizeof word);
    return static_cast<std::uint8_t>(word * 0x8040201008040201 >> 56);
}

void unpack(std::uint8_t byte, std::uint8_t* bits) {
    const std::uint64_t word = byte * std::uint64_t{0x8040201008040201} >> 7 & each_byte;
    std::memcpy(bits, &word, sizeof word);
}

} // namespace

size_t LdpcMapper::count_blocks(const Waveform& waveform, const Header& header) {
    // The rates are r / (r + 1).
    constexpr size_t numerators[] = {1, 2, 3, 5};
    const size_t r =
        numerators[static_cast<size_t>(header.code) - static_cast<size_t>(Code::ldpc_1_2)];
    return divide_up(8 * (header.length + crc_bytes) * (r + 1),
                     r * header.streams * waveform.symbols_per_block() *
                         bits_per_symbol(header.modulation));
}

LdpcMapper::LdpcMapper(const Waveform& waveform, const Header& header)
    : header_(header), bits_(bits_per_symbol(header.modulation)), points_(gray_qam(bits_)),
      slicer_(header.modulation),
      places_(count_blocks(waveform, header) * header.streams * waveform.symbols_per_block()),
      sinr_places_(places_.size()), scrambler_(places_.size() * bits_), word_(scrambler_.size()),
      indices_(places_.size()), unpacked_(max_ldpc_bits) {
    const size_t bytes = header.length + crc_bytes, count = places_.size();
    const size_t parts = divide_up(8 * bytes, max_ldpc_bits);
    for (size_t part = 0; part < parts; ++part) {
        const size_t first_byte = cut(bytes, part, parts), first = cut(count, part, parts);
        const size_t symbols = cut(count, part + 1, parts) - first;
        code_blocks_.push_back(
            {first_byte, first, symbols,
             LdpcCode(8 * (cut(bytes, part + 1, parts) - first_byte), symbols * bits_)});
    }
    for (size_t first = 0; first < scrambler_.size(); first += prbs_period)
        std::copy_n(prbs().begin(), std::min(prbs_period, scrambler_.size() - first),
                    &scrambler_[first]);

    // The places are walked in the order of time and frequency, with the golden section as the
    // step.
    const std::vector<size_t> entries = entries_by_frequency(waveform);
    const size_t active = entries.size(), M = waveform.subsymbols(), rows = count / (M * active);
    const size_t step = golden_step(count);
    const size_t ranks = step % active, subsymbols = step / active % M,
                 row_step = step / active / M;
    for (size_t symbol = 0, rank = 0, m = 0, row = 0; symbol < count; ++symbol) {
        places_[symbol] =
            static_cast<std::uint32_t>(row * M * active + waveform.symbol_index(entries[rank], m));
        sinr_places_[symbol] = static_cast<std::uint32_t>(row * active + entries[rank]);
        const auto add = [](size_t& digit, size_t amount, size_t base) {
            const bool carry = (digit += amount) >= base;
            digit -= carry * base;
            return carry;
        };
        add(row, row_step + add(m, subsymbols + add(rank, ranks, active), M), rows);
    }
}

// The rows take turns on I and Q, from the best protected bits on. A point's index has Q first.
template <class Visit>
void LdpcMapper::for_each_row(const CodeBlock& block, const Visit& visit) const {
    for (size_t row = 0; row < bits_; ++row)
        visit(block.first_symbol * bits_ + row * block.symbols,
              row / 2 + (row % 2 ? 0 : bits_ / 2));
}

void LdpcMapper::encode(const Bytes& bytes) {
    for (const CodeBlock& block : code_blocks_) {
        for (size_t byte = 0; 8 * byte < block.code.k(); ++byte)
            unpack(bytes[block.first_byte + byte], &unpacked_[8 * byte]);
        block.code.encode(unpacked_.data(), &word_[block.first_symbol * bits_]);
    }
}

/// From `word_` to the index of each symbol's point.
void LdpcMapper::index_points() {
    std::fill(indices_.begin(), indices_.end(), 0);
    for (const CodeBlock& block : code_blocks_)
        for_each_row(block, [&](size_t first, size_t bit) {
            const std::uint8_t *word = &word_[first], *scrambler = &scrambler_[first];
            const auto weight = static_cast<std::uint8_t>(1 << (bits_ - 1 - bit));
            std::uint8_t* indices = &indices_[block.first_symbol];
            for (size_t symbol = 0, count = block.symbols; symbol < count; ++symbol)
                indices[symbol] |= word[symbol] != scrambler[symbol] ? weight : 0;
        });
}

std::vector<Complex> LdpcMapper::symbols() {
    index_points();
    std::vector<Complex> symbols(places_.size());
    for (size_t symbol = 0; symbol < places_.size(); ++symbol)
        copy_value(points_[indices_[symbol]], symbols[places_[symbol]]);
    return symbols;
}

std::vector<Complex> LdpcMapper::map(const Bytes& bytes) {
    encode(bytes);
    return symbols();
}

/// The block's soft bits, with each repeat added to its first copy.
SoftBit* LdpcMapper::combine_repeats(const CodeBlock& block) {
    SoftBit* soft_bits = &soft_bits_[block.first_symbol * bits_];
    const size_t n = block.code.n(), period = block.code.period();
    if (n == period)
        return soft_bits;
    combined_.resize(period);
    for (size_t bit = 0; bit < period; ++bit) {
        int sum = 0;
        for (size_t copy = bit; copy < n; copy += period)
            sum += soft_bits[copy];
        combined_[bit] = static_cast<SoftBit>(std::clamp<int>(sum, -max_soft_bit, max_soft_bit));
    }
    return combined_.data();
}

void LdpcMapper::start(const Complex* symbols, const float* sinr) {
    const float scale = soft_bits_per_nat * slicer_.true_scale();
    soft_bits_.resize(word_.size());
    for (CodeBlock& block : code_blocks_) {
        const size_t count = block.symbols;
        gathered_.resize(count);
        floats_.resize(std::max(floats_.size(), count));
        posterior_.resize(count * bits_);
        const std::uint32_t *places = &places_[block.first_symbol],
                            *sinr_places = &sinr_places_[block.first_symbol];
        Complex* gathered = gathered_.data();
        float* weights = floats_.data();
        for (size_t symbol = 0; symbol < count; ++symbol) {
            copy_value(symbols[places[symbol]], gathered[symbol]);
            weights[symbol] = scale * sinr[sinr_places[symbol]];
        }
        slicer_.slice(gathered, weights, count, posterior_.data());
        for_each_row(block, [&](size_t first, size_t bit) {
            flip(&posterior_[bit * count], &scrambler_[first], count, &soft_bits_[first]);
        });
        if (!block.decoder)
            block.decoder.emplace(block.code);
        block.decoder->start(combine_repeats(block));
        block.solved = false;
    }
}

void LdpcMapper::revise(const float* ratios) {
    for (CodeBlock& block : code_blocks_) {
        if (block.solved)
            continue;
        const std::uint32_t* places = &places_[block.first_symbol];
        for_each_row(block, [&](size_t first, size_t bit) {
            for (size_t symbol = 0; symbol < block.symbols; ++symbol)
                floats_[symbol] = ratios[places[symbol] * bits_ + bit];
            block.decoder->quantize(floats_.data(), block.symbols, &soft_bits_[first]);
            flip(&soft_bits_[first], &scrambler_[first], block.symbols, &soft_bits_[first]);
        });
        block.decoder->revise(combine_repeats(block));
    }
}

Bytes LdpcMapper::decode(size_t iterations) {
    Bytes bytes(header_.length + crc_bytes);
    for (CodeBlock& block : code_blocks_) {
        block.solved = block.solved || block.decoder->solve(iterations);
        block.decoder->decide(unpacked_.data());
        for (size_t byte = 0; 8 * byte < block.code.k(); ++byte)
            bytes[block.first_byte + byte] = pack(&unpacked_[8 * byte]);
    }
    return bytes;
}

bool LdpcMapper::solved() const {
    return std::all_of(code_blocks_.begin(), code_blocks_.end(),
                       [](const CodeBlock& block) { return block.solved; });
}

/// Of all the block's bits, repeats included.
const SoftBit* LdpcMapper::posterior(const CodeBlock& block) {
    const size_t n = block.code.n(), period = block.code.period();
    posterior_.resize(n);
    block.decoder->posterior(posterior_.data());
    for (size_t bit = period; bit < n; ++bit)
        posterior_[bit] = posterior_[bit - period];
    return posterior_.data();
}

double LdpcMapper::extrinsic(float* ratios) {
    std::int64_t sum = 0;
    for (const CodeBlock& block : code_blocks_) {
        const SoftBit* beliefs = posterior(block);
        const std::uint32_t* places = &places_[block.first_symbol];
        for_each_row(block, [&](size_t first, size_t bit) {
            const SoftBit* row = beliefs + (first - block.first_symbol * bits_);
            for (size_t symbol = 0; symbol < block.symbols; ++symbol) {
                // The bits of a solved block are as good as known.
                const int value = block.solved ? (row[symbol] > 0 ? max_soft_bit : -max_soft_bit)
                                               : row[symbol] - soft_bits_[first + symbol];
                sum += std::abs(value);
                ratios[places[symbol] * bits_ + bit] =
                    static_cast<float>(value * (1 - 2 * scrambler_[first + symbol])) /
                    soft_bits_per_nat;
            }
        });
    }
    return static_cast<double>(sum) / soft_bits_per_nat / static_cast<double>(word_.size());
}

/// Fills `word_`.
void LdpcMapper::decide() {
    for (const CodeBlock& block : code_blocks_) {
        const SoftBit* beliefs = posterior(block);
        std::transform(beliefs, beliefs + block.code.n(), &word_[block.first_symbol * bits_],
                       [](SoftBit belief) { return belief > 0; });
    }
}

std::vector<Complex> LdpcMapper::guess() {
    decide();
    return symbols();
}

double LdpcMapper::evm(const Bytes& bytes, const Complex* symbols) {
    if (solved())
        decide();
    else
        encode(bytes);
    index_points();
    double energy = 0;
    for (size_t symbol = 0; symbol < places_.size(); ++symbol)
        energy += std::norm(symbols[places_[symbol]] - points_[indices_[symbol]]);
    return std::sqrt(energy / static_cast<double>(places_.size()));
}

} // namespace gfdm_lmmse
