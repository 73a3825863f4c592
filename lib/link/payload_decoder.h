// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/equalizer.h>

#include "core/aligned.h"
#include "link/framer.h"

namespace gfdm_lmmse {

/// A burst's payload blocks, ready for an equalizer.
struct PayloadBlocks {
    /// The channel from one block on. The first starts at block 0.
    struct Channel {
        size_t block;
        AlignedVector<Complex> responses;    ///< [antenna][stream][N]
        std::vector<double> noise_variances; ///< one for each antenna
    };

    AlignedVector<Complex> samples; ///< [block][antenna][N]
    std::vector<Channel> channels;
};

/// The thorough way from a payload's blocks to its bytes, for when the CRC has failed on the linear
/// equalizer's symbols. It costs nothing to make: an equalizer waits until a header asks for it.
class PayloadDecoder {
public:
    /// Symbols come in `waveform`'s order, and its prefix does not matter. `iterations` are the
    /// passes of soft cancellation. An LDPC code has turbo rounds in their place, unless they are
    /// 0.
    PayloadDecoder(const Waveform& waveform, size_t antennas, size_t iterations);

    /// The header must not have more streams than there are antennas.
    std::optional<Payload> decode(const Header& header, const PayloadBlocks& blocks);

    /// What the last decode() equalized: [block][stream][symbols_per_block()].
    const AlignedVector<Complex>& symbols() const { return symbols_; }
    /// The symbols that the last decode(), or framer().deframe(), took to have been sent.
    std::vector<Complex> guess() { return framer_.guess(); }

    /// For the cheap way, so that the two share their tables and guess().
    Framer& framer() { return framer_; }

private:
    bool prepare(const Header& header);
    /// With `ratios` it goes on from the last symbols, takes the ratios as priors, and replaces
    /// them by its own extrinsic ones.
    void equalize(const PayloadBlocks& blocks, size_t passes, float* ratios);
    std::optional<Payload> turbo(const PayloadBlocks& blocks);

    const Waveform waveform_;
    const size_t antennas_, iterations_;
    Framer framer_;
    Header header_{};
    std::optional<Equalizer> equalizer_; ///< for that header
    AlignedVector<Complex> symbols_;
    std::vector<float> sinr_, ratios_;
};

} // namespace gfdm_lmmse
