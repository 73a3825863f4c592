// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "frames/format.h"
#include "track/tracker.h"

#include <utility>

namespace gfdm_lmmse {

/// Blocks of one frame that follow each other.
struct FrameRun {
    Position sample_index = 0; ///< of the frame's preamble, on the strongest path
    double snr = 0;            ///< of the preamble, summed over the antennas
    size_t first_block = 0, blocks = 0;
    std::vector<size_t> changes;         ///< the first block, and each whose channel may be new
    std::vector<Complex> samples;        ///< [block][antenna][samples_per_block]
    std::vector<Complex> responses;      ///< [change][antenna][stream][N]
    std::vector<double> noise_variances; ///< [block][antenna]
    std::vector<std::uint8_t> trusted;   ///< [block]
    std::vector<double> carrier_offsets; ///< [block], in subcarriers
};

/// Finds the frames in a stream, and gives their blocks as they come, each with its channel. A
/// frame that is lost or cut short ends before its last block.
class FrameSynchronizer final : public StreamSearch {
public:
    /// Without `points` the channel comes from the preamble alone.
    FrameSynchronizer(const FrameFormat& format, size_t antennas,
                      const std::vector<Complex>& points, double max_offset);

    /// The blocks that push() and flush() have completed since the last call.
    std::vector<FrameRun> take_runs() { return std::exchange(runs_, {}); }
    size_t antennas() const { return history().antennas(); }

private:
    bool found(Acquisition& acquisition, const History& samples) override;
    Position due() const override;
    Position oldest() const override;
    void work() override;
    void abandon() override { end("truncated"); }

    /// Where the window of the training, or of the next block, starts and how long it is.
    std::pair<Position, size_t> window() const;
    void deliver(bool trusted);
    /// Ends the frame, if there is one, and counts it under `outcome`.
    void end(const char* outcome);

    const FrameFormat format_;
    std::optional<Constellation> constellation_;
    Tracker tracker_;
    Demodulator demodulator_;
    std::optional<Stretch> training_;
    History samples_{0, 0};
    std::vector<FrameRun> runs_;

    std::optional<Acquisition> acquisition_; ///< set while a frame is being followed
    double evidence_ = 0;
    size_t block_ = 0, noise_blocks_ = 0;
    bool trained_ = false;
};

} // namespace gfdm_lmmse
