// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "coding/ldpc_decoder.h"
#include "link/slicer.h"

#include <optional>

namespace gfdm_lmmse {

/// Bytes to whole blocks of symbols and back with an LDPC code, for one header. docs/link.md
/// defines the code blocks, the scrambler and the interleavers. Symbols, SINRs and log-likelihood
/// ratios lie as the Equalizer has them.
class LdpcMapper {
public:
    LdpcMapper(const Waveform& waveform, const Header& header);

    static size_t count_blocks(const Waveform& waveform, const Header& header);

    const Header& header() const { return header_; }

    /// Takes the payload with its CRC.
    std::vector<Complex> map(const Bytes& bytes);

    /// Begins to decode unbiased symbols, whose SINRs must be true and not just in proportion.
    void start(const Complex* symbols, const float* sinr);
    /// Goes on with these ratios in place of the symbols' or the last ones.
    void revise(const float* ratios);
    /// Gives each code block that is not yet solved so many more iterations at most.
    Bytes decode(size_t iterations);

    /// Whether the checks of all code blocks hold, so that decode() would change nothing.
    bool solved() const;
    /// Writes what the code says of each bit, as a ratio. The bit's own is left out. Returns their
    /// mean size.
    double extrinsic(float* ratios);
    /// The symbols of the decoders' decisions, which need not be code words.
    std::vector<Complex> guess();
    /// The root mean square distance of `symbols` from those of the last decode()'s bytes.
    double evm(const Bytes& bytes, const Complex* symbols);

private:
    /// Its bits are the rows of a table with one column for each symbol.
    struct CodeBlock {
        size_t first_byte, first_symbol, symbols;
        LdpcCode code;
        std::optional<LdpcDecoder> decoder = {}; ///< a transmitter needs none
        bool solved = false;
    };

    /// Calls visit(first, bit) for each row: where it starts among all code blocks' bits, and which
    /// bit of its symbols it is, from the highest.
    template <class Visit>
    void for_each_row(const CodeBlock& block, const Visit& visit) const;
    void encode(const Bytes& bytes);
    void decide();
    void index_points();
    std::vector<Complex> symbols();
    SoftBit* combine_repeats(const CodeBlock& block);
    const SoftBit* posterior(const CodeBlock& block);

    const Header header_;
    const size_t bits_;
    const std::vector<Complex> points_;
    const Slicer slicer_;
    std::vector<CodeBlock> code_blocks_;
    /// Where each of the code blocks' symbols lies, and its SINR.
    std::vector<std::uint32_t> places_, sinr_places_;
    /// These have a value for each of the code blocks' bits.
    Bytes scrambler_, word_;
    std::vector<SoftBit> soft_bits_;
    /// Scratch.
    Bytes indices_, unpacked_;
    std::vector<SoftBit> combined_, posterior_;
    std::vector<Complex> gathered_;
    std::vector<float> floats_;
};

} // namespace gfdm_lmmse
