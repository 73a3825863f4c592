// SPDX-License-Identifier: GPL-3.0-or-later
// The link between bytes and symbols.
#include "support/harness.h"

#include <gfdm_lmmse/equalizer.h>

#include "link/framer.h"

#include <cmath>

namespace {

Bytes any_bytes(size_t count) {
    Bytes bytes(count);
    std::generate(bytes.begin(), bytes.end(), [] { return below(256); });
    return bytes;
}

Header any_header(size_t longest) {
    return Header::checked(1 + below(longest), below(modulation_count), below(code_count),
                           1 + below(max_streams));
}

long agreement(const Bytes& word, const std::vector<SoftBit>& soft_bits, size_t length) {
    long sum = 0;
    for (size_t bit = 0; bit < length; ++bit)
        sum += word[bit / 8] >> bit % 8 & 1 ? soft_bits[bit] : -soft_bits[bit];
    return sum;
}

Bytes decode(Decoder& decoder, Code code, const std::vector<SoftBit>& soft_bits, size_t length) {
    Bytes signs;
    Slicer(Modulation::bpsk).decide(soft_bits.data(), coded_length(code, length), signs);
    return decoder.decode(code, soft_bits.data(), signs, length);
}

TEST(no_code_word_is_likelier_than_the_decoded_one) {
    Decoder decoder;
    for (const Code code : {Code::half, Code::three_quarters})
        for (size_t trial = 0; trial < 300; ++trial) {
            // Any soft bits, or the start of a longer code word, whose tail is not zeros.
            const size_t length = 1 + trial % 3, coded = coded_length(code, length);
            const Bytes bytes = any_bytes(length + 2), longer = encode(code, bytes);
            std::vector<SoftBit> soft_bits(coded + Slicer::slack);
            for (size_t bit = 0; bit < coded; ++bit)
                soft_bits[bit] = static_cast<SoftBit>(
                    ((trial % 2 ? below(2) : longer[bit / 8] >> bit % 8 & 1) ? 1 : -1) *
                    (below(2) ? max_soft_bit : static_cast<int>(below(max_soft_bit)) + 1));
            const Bytes decoded = decode(decoder, code, soft_bits, length);
            const long best = agreement(encode(code, decoded), soft_bits, coded);
            long whole = 0;
            for (size_t bit = 0; bit < coded; ++bit)
                whole += std::abs(soft_bits[bit]);
            CHECK(decoder.flawless() == (best == whole));
            Bytes other = decoded;
            for (size_t last = 0; last < 256; ++last) {
                other.back() = static_cast<std::uint8_t>(last);
                CHECK(agreement(encode(code, other), soft_bits, coded) <= best);
            }
        }
}

TEST(path_metrics_survive_long_packets_of_the_largest_soft_bits) {
    Decoder decoder;
    for (const Code code : {Code::half, Code::three_quarters})
        for (const size_t spacing : {size_t{61}, size_t{1} << 20}) {
            const Bytes bytes = any_bytes(max_payload - below(3)), word = encode(code, bytes);
            const size_t coded = coded_length(code, bytes.size());
            std::vector<SoftBit> soft_bits(coded + Slicer::slack);
            for (size_t bit = 0; bit < coded; ++bit)
                soft_bits[bit] = (word[bit / 8] >> bit % 8 & 1) != ((bit + 1) % spacing == 0)
                                     ? max_soft_bit
                                     : -max_soft_bit;
            CHECK(decode(decoder, code, soft_bits, bytes.size()) == bytes);
            CHECK(decoder.flawless() == (spacing > coded));
        }
}

TEST(the_evm_is_against_the_sent_symbols_even_where_others_are_nearer) {
    const Waveform usual = link_waveform();
    const Waveform wf(32, 5, usual.pulse_spectrum(), usual.active_subcarriers(), 0,
                      below(2) ? SymbolOrder::by_subcarrier : SymbolOrder::by_subsymbol);
    Framer framer(wf);
    size_t corrected = 0;
    for (size_t trial = 0; trial < 200; ++trial) {
        const Header header = any_header(below(20) ? 60 : max_payload);
        const Bytes payload = any_bytes(header.length);
        const Samples sent = framer.frame(header, payload);
        // One subcarrier holds only noise in half of the coded packets, and its SINR says so.
        const size_t active = wf.active_subcarriers().size(), dead = below(active);
        const bool damaged = header.code == Code::half && below(2);
        Samples symbols = gaussian(sent.size(), 0.02f);
        const size_t rows = framer.blocks(header) * header.streams;
        CHECK(sent.size() == rows * wf.symbols_per_block());
        std::vector<float> sinr(rows * active, 2500);
        for (size_t index = 0; index < sent.size(); ++index)
            symbols[index] += sent[index];
        for (size_t block = 0; damaged && block < rows; ++block) {
            sinr[block * active + dead] = 0;
            for (size_t m = 0; m < wf.subsymbols(); ++m)
                symbols[block * wf.symbols_per_block() + wf.symbol_index(dead, m)] = gaussian(1)[0];
        }
        corrected += damaged;
        double energy = 0;
        for (size_t index = 0; index < sent.size(); ++index)
            energy += std::norm(symbols[index] - sent[index]);
        const auto result = framer.deframe(header, symbols.data(), sinr.data());
        CHECK(result && result->bytes == payload && framer.guess() == sent);
        CHECK(std::abs(result->evm / std::sqrt(energy / sent.size()) - 1) < 1e-4);
    }
    CHECK(corrected > 10);
}

TEST(the_code_makes_up_for_a_stream_that_is_not_heard) {
    const Waveform wf = link_waveform();
    Framer framer(wf);
    for (const size_t streams : {3, 4}) {
        const Header header =
            Header::checked(300, below(modulation_count), below(2) ? 1 : 3, streams);
        const Bytes payload = any_bytes(header.length);
        Samples symbols = framer.frame(header, payload);
        std::vector<float> sinr(symbols.size() / wf.subsymbols(), 1000);
        for (size_t row = below(streams); row < framer.blocks(header) * streams; row += streams) {
            std::fill_n(&symbols[row * wf.symbols_per_block()], wf.symbols_per_block(), 1);
            std::fill_n(&sinr[row * wf.sinr_per_block()], wf.sinr_per_block(), 0);
        }
        const auto result = framer.deframe(header, symbols.data(), sinr.data());
        CHECK(result && result->bytes == payload);
    }
}

TEST(every_length_fits_the_ldpc_codes_however_small_a_block_is) {
    // One symbol a block leaves no slack above the nominal rate.
    const Waveform wf(1, 1, {1.0}, {0});
    Framer framer(wf);
    for (size_t length = 1; length <= max_payload; length += length < 500 ? 1 : 1 + below(100)) {
        const Header header = Header::checked(length, below(modulation_count), code_count - 1);
        const Bytes payload = any_bytes(length);
        const Samples symbols = framer.frame(header, payload);
        CHECK(symbols.size() ==
              divide_up(48 * (length + crc_bytes), 5 * bits_per_symbol(header.modulation)));
        const auto result =
            framer.deframe(header, symbols.data(), std::vector<float>(symbols.size(), 1000).data());
        CHECK(result && result->bytes == payload && result->evm == 0);
    }
}

TEST(the_guess_is_mostly_right_when_the_crc_fails) {
    const Waveform wf = link_waveform();
    Framer framer(wf);
    const Header header = Header::checked(600, 1, 1);
    const Samples sent = framer.frame(header, any_bytes(header.length));
    Samples symbols = sent;
    const Samples junk = gaussian(wf.symbols_per_block());
    std::copy(junk.begin(), junk.end(), symbols.begin() + 3 * junk.size());
    const std::vector<float> sinr(sent.size() / wf.subsymbols(), 10);
    CHECK(!framer.deframe(header, symbols.data(), sinr.data()));
    const Samples guess = framer.guess();
    CHECK(std::equal(sent.begin() + 5 * junk.size(), sent.end() - junk.size(),
                     guess.begin() + 5 * junk.size()));
}

TEST(symbols_and_sinrs_of_any_value_give_no_wrong_packet) {
    const Waveform wf = link_waveform();
    Framer framer(wf);
    const float junk[] = {NAN, -NAN, INFINITY, -INFINITY, 3e38f, -1e20f, 1e-40f, 0, -1};
    for (size_t trial = 0; trial < 300; ++trial) {
        const Header header = any_header(100);
        const Bytes payload = any_bytes(header.length);
        Samples symbols = framer.frame(header, payload);
        std::vector<float> sinr(symbols.size() / wf.subsymbols(), below(4) ? 100 : junk[below(9)]);
        for (size_t count = below(below(2) ? 4 : 999); count > 0; --count) {
            symbols[below(symbols.size())] = {junk[below(9)], junk[below(9)]};
            sinr[below(sinr.size())] = junk[below(9)];
        }
        const auto result = framer.deframe(header, symbols.data(), sinr.data());
        CHECK(!result || result->bytes == payload);
        CHECK(framer.guess().size() == symbols.size());
    }
}

} // namespace
