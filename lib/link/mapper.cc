// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/mapper.h"

#include "qam.h"

#include <algorithm>
#include <numeric>

namespace gfdm_lmmse {
namespace {

/// Cuts the bits sent into runs within which the block, the code word and the PRBS do not wrap,
/// and calls visit(block, place in the block, place in the code word, place in the PRBS, length).
template <class Visit>
void for_each_run(size_t blocks, size_t block_bits, size_t coded_bits, const Visit& visit) {
    for (size_t sent = 0, length; sent < blocks * block_bits; sent += length) {
        const size_t place = sent % block_bits, coded = sent % coded_bits,
                     mask = sent % prbs_period;
        length = std::min({block_bits - place, coded_bits - coded, prbs_period - mask});
        visit(sent / block_bits, place, coded, mask, length);
    }
}

} // namespace

const Bits& prbs() {
    static const Bits sequence = [] {
        Bits bits(prbs_period);
        unsigned shift_register = 0x4A80;
        for (auto& bit : bits) {
            bit = (shift_register >> 14 ^ shift_register >> 13) & 1;
            shift_register = shift_register << 1 | bit;
        }
        return bits;
    }();
    return sequence;
}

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

// Neighbouring bits go to subcarriers a golden section of the band apart, and take turns on the
// strong and weak bits of a symbol.
Mapper::Mapper(const Waveform& waveform, Modulation modulation)
    : waveform_(waveform), points_(gray_qam(bits_per_symbol(modulation))), demapper_(points_) {
    const std::vector<size_t> by_frequency = entries_by_frequency(waveform);
    const size_t count = by_frequency.size(), bits = demapper_.bits();
    size_t step = count * 382 / 1000;
    while (std::gcd(step, count) != 1)
        ++step;
    for (size_t sent = 0; sent < waveform.symbols_per_block() * bits; ++sent) {
        const size_t slot = (sent / count + sent % count) % (waveform.subsymbols() * bits);
        const size_t symbol = waveform.symbol_index(by_frequency[sent * step % count], slot / bits);
        places_.push_back(static_cast<std::uint32_t>(symbol * bits + slot % bits));
    }
    block_bits_.resize(places_.size());
}

size_t Mapper::blocks(Code code, size_t bytes) const {
    return divide_up(coded_length(code, bytes), places_.size());
}

std::vector<Complex> Mapper::map(Code code, const Bytes& bytes) const {
    const Bits coded = encode(code, bytes);
    Bits placed(blocks(code, bytes.size()) * places_.size());
    for_each_run(blocks(code, bytes.size()), places_.size(), coded.size(),
                 [&](size_t block, size_t place, size_t first, size_t mask, size_t length) {
                     std::uint8_t* target = &placed[block * places_.size()];
                     const std::uint8_t *source = &coded[first], *masks = &prbs()[mask];
                     const std::uint32_t* places = &places_[place];
                     for (size_t i = 0; i < length; ++i)
                         target[places[i]] = source[i] ^ masks[i];
                 });
    const size_t bits = demapper_.bits();
    std::vector<Complex> symbols(placed.size() / bits);
    auto next = placed.begin();
    for (Complex& symbol : symbols) {
        size_t index = 0;
        for (size_t bit = 0; bit < bits; ++bit)
            index = index << 1 | *next++;
        symbol = points_[index];
    }
    return symbols;
}

Bytes Mapper::demap(Code code, size_t bytes, const Complex* symbols, const float* sinr) {
    constexpr float clip = 1e6f;
    coded_bits_.assign(coded_length(code, bytes), 0.0f);
    for_each_run(
        blocks(code, bytes), places_.size(), coded_bits_.size(),
        [&](size_t block, size_t place, size_t first, size_t mask, size_t length) {
            if (place == 0)
                demapper_.soft_bits(waveform_, symbols + block * waveform_.symbols_per_block(),
                                    sinr + block * waveform_.active_subcarriers().size(), 1, clip,
                                    block_bits_.data());
            const std::uint8_t* masks = &prbs()[mask];
            for (size_t i = 0; i < length; ++i)
                coded_bits_[first + i] += (1 - 2 * masks[i]) * block_bits_[places_[place + i]];
        });
    return decoder_.decode(code, coded_bits_, bytes);
}

} // namespace gfdm_lmmse
