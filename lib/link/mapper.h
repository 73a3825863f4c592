// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/prbs.h"
#include "link/coding.h"
#include "link/slicer.h"

namespace gfdm_lmmse {

/// The entries of the list of active subcarriers, from the lowest frequency to the highest.
std::vector<size_t> entries_by_frequency(const Waveform& waveform);

/// The least number from 0.382 * count on that is coprime to `count`. Steps of it reach every place
/// of a cycle, and keep neighbours apart.
size_t golden_step(size_t count);

/// The blocks that so many bytes take on each of the streams.
size_t count_blocks(const Waveform& waveform, Modulation modulation, Code code, size_t bytes,
                    size_t streams = 1);

/// Bytes to whole blocks of symbols and back, uncoded or with the convolutional code: coding,
/// repetition, interleaving and scrambling. Symbols and SINRs lie as the Equalizer gives them:
/// [block][stream][...].
class Mapper {
public:
    Mapper(const Waveform& waveform, Modulation modulation, size_t streams = 1);

    size_t streams() const { return streams_; }

    std::vector<Complex> map(Code code, const Bytes& bytes) const;

    /// Takes count_blocks() blocks of unbiased symbols, and Kon SINRs for each block and stream.
    Bytes demap(Code code, size_t bytes, const Complex* symbols, const float* sinr);

    /// The root mean square distance of `symbols` from map(code, bytes), where the arguments are
    /// those of the last demap() and its result.
    double evm(Code code, const Bytes& bytes, const Complex* symbols);

private:
    void weigh(const float* sinr, float scale);
    void combine_repeats(size_t coded);

    const Waveform waveform_;
    const Modulation modulation_;
    const size_t streams_;
    const std::vector<Complex> points_;
    const Slicer slicer_;
    Decoder decoder_;
    /// The place among the slicer's planes of each bit of a block in the order of sending, and the
    /// inverse of that.
    std::vector<std::uint32_t> places_, turns_;
    std::vector<float> weights_;
    std::vector<SoftBit> planes_, soft_bits_;
    std::vector<std::int32_t> sums_;
    size_t sent_ = 0;           ///< the bits in the last blocks, repeats included
    double nearest_energy_ = 0; ///< of their symbols' distances to the nearest points
    Bytes sent_signs_, signs_;  ///< before and after the repeats are combined
    Bytes flips_;               ///< for each symbol, the bits that were decided wrongly
    std::vector<size_t> flipped_;
};

} // namespace gfdm_lmmse
