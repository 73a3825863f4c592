// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "link/ldpc_mapper.h"
#include "link/mapper.h"

#include <array>

namespace gfdm_lmmse {

/// Only words near the code's threshold need this many, and more would gain them little.
constexpr size_t ldpc_iterations = 40;

/// A payload whose CRC was right.
struct Payload {
    Bytes bytes;
    double evm; ///< the root mean square distance of the symbols from those that were sent
};

/// Payloads to symbols and back, for every modulation and code. It costs nothing to make, since a
/// modulation's tables wait until it is used. Framers share nothing, so each thread can have one.
///
/// Symbols and SINRs lie as the Equalizer gives them for the header's streams:
/// [block][stream][...].
class Framer {
public:
    explicit Framer(const Waveform& waveform) : waveform_(waveform) {}

    /// How many blocks long the payload is. All streams send at once.
    size_t blocks(const Header& header) const;
    std::vector<Complex> frame(Header header, const Bytes& payload);

    /// Takes blocks(header) blocks of unbiased symbols, and Kon SINRs for each block and stream.
    /// An LDPC code needs the true SINRs, and takes at most so many iterations.
    std::optional<Payload> deframe(const Header& header, const Complex* symbols, const float* sinr,
                                   size_t iterations = ldpc_iterations);
    /// After deframe(), and before any frame(): the symbols that it took to have been sent, even if
    /// their CRC was wrong.
    std::vector<Complex> guess();

    /// A turbo round, after deframe() with an LDPC code. The first call writes an equalizer's
    /// priors and returns their mean size. The second goes on decoding with its symbols and
    /// extrinsic log-likelihood ratios.
    double extrinsic(float* ratios) { return ldpc_mapper_->extrinsic(ratios); }
    std::optional<Payload> deframe_again(const Complex* symbols, const float* ratios,
                                         size_t iterations);

private:
    Mapper& mapper(const Header& header);
    LdpcMapper& ldpc_mapper(const Header& header);
    std::optional<Payload> checked(const Complex* symbols);

    const Waveform waveform_;
    std::array<std::optional<Mapper>, modulation_count> mappers_;
    std::optional<LdpcMapper> ldpc_mapper_; ///< for the last header with such a code
    Header header_{};
    Bytes decoded_;
};

} // namespace gfdm_lmmse
