// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/estimator.h"
#include "acquire/finder.h"
#include "tones/tone_remover.h"

#include <limits>
#include <map>
#include <string>

namespace gfdm_lmmse {

/// How far the sample clock may move a window, for each sample, beyond the first two samples.
constexpr double max_clock_error = 1e-3;

/// A preamble that was found, and all that it says.
struct Acquisition {
    /// Of the preamble's first sample. The taps' delays count from this path.
    Position arrival;
    /// That path's delay within a block's window, which so starts this much before the body.
    Delay lead;
    bool inverted;
    ChannelEstimate channel;
};

using Counters = std::map<std::string, std::uint64_t>;

/// What bursts and frames share: it takes a stream, clears it of tones, finds preambles in it and
/// estimates their channels. The search goes on while a derived class follows what it found. Work
/// is done in the order in which its samples arrive, however many are here already, so the result
/// does not depend on how the stream is cut.
class StreamSearch {
public:
    virtual ~StreamSearch() = default;

    /// Takes `count` samples of each antenna.
    void push(const Complex* const* samples, size_t count);
    /// Ends the stream. More samples may follow, and their indices go on counting.
    void flush();

    /// "detections" are preambles. "inverted" and "clipped" count those of them that came so.
    /// "tones" are those being removed now.
    Counters counters() const;

protected:
    static constexpr Position never = std::numeric_limits<Position>::max();

    /// found() may read `lookahead` samples from the preamble's arrival on.
    StreamSearch(const Waveform& waveform, const Pilot& pilot, std::unique_ptr<Finder> finder,
                 size_t antennas, size_t lookahead, const ToneOptions& tones = {});

    /// Returns whether the preamble is taken. `samples` are the right way round.
    virtual bool found(Acquisition& acquisition, const History& samples) = 0;
    /// How far the stream must have come for the next work(), and the first sample that it needs.
    virtual Position due() const = 0;
    virtual Position oldest() const = 0;
    virtual void work() = 0;
    /// Gives up what is being followed.
    virtual void abandon() = 0;

    const History& history() const { return history_; }
    /// Where the stream ended, if flush() is at work on the silence after it.
    Position stream_end() const { return stream_end_; }
    /// The index, counted over all streams, of the sample on the strongest path.
    Position sample_index(const Acquisition& acquisition) const;
    /// Counts a detection, and what was odd about it. It is `confirmed` if more than the preamble
    /// has been read.
    void count_detection(const Acquisition& acquisition, const History& samples,
                         bool confirmed = true);

    const Pilot pilot_;
    Counters counters_;

private:
    /// The power at each of the pilot's delays, in noise variances, summed over the antennas.
    std::vector<float> profile(const ChannelEstimate& channel) const;
    Position samples_needed(const Sighting& sighting) const;
    bool starts_late(const History& samples, Position arrival) const;
    void examine(const Sighting& sighting);
    void take(const Complex* const* samples, size_t count);
    bool clipped(const Complex* samples) const;

    const Kernels& kernels_ = current_kernels();
    const Loops loops_ = current_loops();
    const DelaySpan safe_;
    const size_t lookahead_;
    const std::unique_ptr<Finder> finder_;
    /// How far back from the newest sample a new sighting may have to look.
    const size_t memory_;
    History history_;
    ToneRemover tones_;
    Estimator estimator_;
    std::deque<Sighting> sightings_;
    Position origin_ = 0; ///< the sample index of the history's position 0
    Position stream_end_ = never, last_arrival_ = -never;
    double last_evidence_ = 0;
};

} // namespace gfdm_lmmse
