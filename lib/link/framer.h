// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/equalizer.h>

#include "link/mapper.h"

#include <array>

namespace gfdm_lmmse {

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
    std::vector<Complex> frame(const Header& header, const Bytes& payload);

    /// Takes blocks(header) blocks of unbiased symbols, and Kon SINRs for each block and stream.
    std::optional<Payload> deframe(const Header& header, const Complex* symbols, const float* sinr);
    /// After deframe(): the symbols that it took to have been sent, even if their CRC was wrong.
    std::vector<Complex> guess();

private:
    Mapper& mapper(const Header& header);

    const Waveform waveform_;
    std::array<std::optional<Mapper>, max_streams * modulation_count> mappers_;
    Header header_{};
    Bytes decoded_;
};

} // namespace gfdm_lmmse
