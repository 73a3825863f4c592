// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "link/synchronizer.h"

namespace gfdm_lmmse {

/// A burst's payload blocks, ready for an equalizer.
struct PayloadBlocks {
    /// Each antenna's frequency response, one after the other, and its noise, from one block on.
    struct Channel {
        size_t block;
        AlignedVector<Complex> responses;
        std::vector<double> noise_variances;
    };

    AlignedVector<Complex> samples; ///< [block][antenna][N]
    std::vector<Channel> channels;
};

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
/// fails: the linear equalizer on the preamble's channel; the tracker, if the symbols say that the
/// channel has changed; soft cancellation. The result depends on nothing but the burst.
class BurstDecoder {
public:
    BurstDecoder(const Waveform& waveform, size_t antennas, size_t iterations);

    Reception decode(const Burst& burst, Detail detail = Detail::none);

private:
    struct Pass {
        /// How far the blocks' symbols are from their decisions, over what the noise explains.
        double mean_misfit = 0, worst_misfit = 0;
        double frequency = 0;
    };

    Pass pass_steady(const Burst& burst);
    bool header_as_expected(const Burst& burst) const;
    void cut_steady(const Burst& burst);
    bool track(const Burst& burst, const Complex* hints);
    std::vector<Complex> in_tracker_order(const std::vector<Complex>& symbols) const;
    std::optional<Payload> cancel_and_deframe(const Burst& burst, const PayloadBlocks& blocks);

    const Kernels& kernels_ = current_kernels();
    const BurstFormat format_;
    const Waveform waveform_; ///< the payload's, with the symbols in the user's order
    const size_t antennas_, iterations_;
    const Mapper header_mapper_;
    Demodulator header_demodulator_, demodulator_;
    Reference reference_;
    Tracker tracker_;
    std::deque<Constellation> constellations_;
    std::deque<Equalizer> equalizers_; ///< one for each modulation
    Framer framer_;

    History samples_{antennas_, 0}; ///< the right way round, with zeros in the margins
    std::vector<Complex> sent_header_;
    Agreement header_agreement_{};
    std::vector<SteadyTracker::Cut> cuts_;
    PayloadBlocks steady_, tracked_;
    AlignedVector<Complex> bodies_, symbols_;
    std::vector<float> sinr_;
};

} // namespace gfdm_lmmse
