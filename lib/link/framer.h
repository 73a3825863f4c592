// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "link/mapper.h"

#include <deque>

namespace gfdm_lmmse {

/// A payload whose CRC was right.
struct Payload {
    Bytes bytes;
    double evm; ///< the root mean square distance of the symbols from those that were sent
};

/// Payloads to symbols and back, for every modulation and code.
class Framer {
public:
    explicit Framer(const Waveform& waveform);

    size_t blocks(const Header& header) const;
    std::vector<Complex> frame(const Header& header, const Bytes& payload) const;

    /// Takes blocks(header) blocks of unbiased symbols, and Kon SINRs for each.
    std::optional<Payload> deframe(const Header& header, const Complex* symbols, const float* sinr);

private:
    const Kernels& kernels_ = current_kernels();
    std::deque<Mapper> mappers_;
};

} // namespace gfdm_lmmse
