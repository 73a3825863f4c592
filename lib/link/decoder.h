// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "link/payload_decoder.h"
#include "link/synchronizer.h"

namespace gfdm_lmmse {

/// What became of one burst.
struct Reception {
    Header header{};
    Position sample_index = 0;
    double snr = 0;                 ///< of the preamble, summed over the antennas
    double carrier_offset = 0;      ///< in subcarriers
    std::optional<Payload> payload; ///< empty if the CRC failed
    // As far as the Detail asks:
    AlignedVector<Complex> symbols;
    PayloadBlocks blocks;
};

enum class Detail {
    none,
    symbols, ///< the equalized symbols, and the first block's channel
    blocks,  ///< the blocks with all their channels
};

/// The second half of the receiver. It tries the cheapest way first, and goes on while the CRC
/// fails: the tracker's glance at each block; the thorough tracker; soft cancellation; the tracker
/// with the decoder's hints. The result depends on nothing but the burst.
class BurstDecoder {
public:
    BurstDecoder(const Waveform& waveform, size_t antennas, size_t iterations);

    Reception decode(const Burst& burst, Detail detail = Detail::none);

private:
    /// What one count of streams needs. It is made when a burst has that many.
    struct Streams {
        Demodulator demodulator;
        std::optional<Stretch> training;
    };

    Streams& streams(size_t count);
    const Constellation& constellation(Modulation modulation);
    bool track(const Burst& burst, Tracker::Care care, size_t kept, const Complex* hints = nullptr);
    void keep(const Burst& burst, size_t block);

    const BurstFormat format_;
    const Waveform waveform_; ///< the payload's, with the symbols in the user's order
    const size_t antennas_;
    const Mapper header_mapper_;
    Tracker tracker_;
    Demodulator header_demodulator_;
    std::array<std::unique_ptr<Streams>, max_streams> streams_;
    std::array<std::optional<Constellation>, modulation_count> constellations_;
    PayloadDecoder payload_decoder_;

    History samples_{antennas_, 0}; ///< the right way round, with zeros in the margins
    std::vector<Complex> sent_header_;
    // What the last track() left.
    PayloadBlocks blocks_;
    AlignedVector<Complex> symbols_;
    std::vector<float> sinr_;
    bool steady_ = true;
};

} // namespace gfdm_lmmse
