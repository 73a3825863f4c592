// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/equalizer.h>

#include "demapper.h"
#include "link/framer.h"
#include "link/tracker.h"

#include <functional>

namespace gfdm_lmmse {

/// The payload blocks of one burst, ready for an equalizer.
struct Burst {
    /// Each antenna's frequency response, one after the other, from one block on.
    struct Responses {
        size_t block;
        AlignedVector<Complex> values;
    };

    Header header;
    Position sample_index; ///< of the burst's first sample, on the strongest path
    double snr;            ///< summed over the antennas
    double carrier_offset; ///< in subcarriers
    size_t blocks;
    AlignedVector<Complex> samples; ///< [block][antenna][cp_len + N]
    std::vector<double> noise_variances;
    std::vector<Responses> responses;
};

struct LinkCounters {
    std::uint64_t detections = 0, header_failures = 0, truncated = 0;
};

/// Turns a stream of samples into bursts. The result does not depend on how the stream is cut.
///
/// It goes on searching while it follows a burst, and a new valid header ends the old burst. So one
/// that was cut short does not swallow those after it.
class Synchronizer {
public:
    using Handler = std::function<void(Burst&)>;

    Synchronizer(const Waveform& waveform, size_t antennas);

    /// Takes `count` samples of each antenna, and calls `handler` for each burst that they
    /// complete.
    void push(const Complex* const* samples, size_t count, const Handler& handler);
    /// Ends the stream. More samples may follow, and their indices go on counting.
    void flush(const Handler& handler);

    const LinkCounters& counters() const { return counters_; }

private:
    /// Equalizes the header or the payload blocks, for the sake of tracking.
    struct Demodulator {
        Demodulator(const Waveform& waveform, size_t antennas);
        /// Loads the tracker's channel.
        void tune(Tracker& tracker);
        /// Fills `symbols` and `sinr` from the tracker's present body.
        void run(const Tracker& tracker, const History& history);
        /// Corrects the tracker, given what was probably sent, in rows `pitch` apart.
        void correct(Tracker& tracker, const Complex* sent, size_t pitch);

        const Waveform waveform;
        Equalizer equalizer;
        const Fft transform;
        AlignedVector<Complex> responses, samples, symbols, agreement;
        AlignedVector<float> sinr;
    };

    size_t memory() const;
    Position samples_needed(const Candidate& candidate) const;
    void examine(const Candidate& candidate);
    void follow_block();

    const Kernels& kernels_ = current_kernels();
    const BurstFormat format_;
    const size_t antennas_;
    History history_;
    std::optional<Detector> detector_;
    Locator locator_;
    Estimator estimator_;
    Demodulator header_, payload_;
    Mapper header_mapper_;
    const Framer framer_;
    std::deque<Demapper> demappers_;
    AlignedVector<Complex> means_;
    AlignedVector<float> variances_;

    std::deque<Candidate> candidates_;
    Position origin_ = 0; ///< the sample index of the history's position 0
    Position last_preamble_end_ = std::numeric_limits<Position>::min();
    std::optional<Tracker> tracker_; ///< set while a burst is being followed
    Burst burst_{};
    size_t blocks_done_ = 0;
    LinkCounters counters_;
};

} // namespace gfdm_lmmse
