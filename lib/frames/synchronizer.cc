// SPDX-License-Identifier: GPL-3.0-or-later
#include "frames/synchronizer.h"

#include <algorithm>

namespace gfdm_lmmse {
namespace {

/// No header vouches for a frame. This much evidence is rare in noise and in other signals.
constexpr double min_evidence = 45;
/// The track is lost after so many blocks of noise in a row.
constexpr size_t max_doubtful_blocks = 4;

} // namespace

FrameSynchronizer::FrameSynchronizer(const FrameFormat& format, size_t antennas,
                                     const std::vector<Complex>& points, double max_offset)
    : StreamSearch(format.waveform, format.pilot, format.make_finder(antennas, max_offset),
                   antennas, 0, {format.pilot.samples.size(), /*pilots=*/true}),
      format_(format), tracker_({format.waveform}, format.pilot, antennas, points) {
    if (!points.empty())
        constellation_.emplace(points);
    for (const char* name : {"frames", "lost_tracks", "non_finite", "silent_frames"})
        counters_[name] = 0;
}

bool FrameSynchronizer::found(Acquisition& acquisition, const History& samples) {
    // All antennas hear the same data, so what each finds in it by chance does not add up.
    double evidence = 0;
    for (const AntennaEstimate& antenna : acquisition.channel.antennas)
        evidence = std::max(evidence, antenna.evidence);
    // Its data might end a good frame by chance, so that takes more.
    const double needed = acquisition_ ? std::min(0.5 * evidence_, 4 * min_evidence) : 0;
    if (!(evidence > std::max(min_evidence, needed)))
        return false;
    count_detection(acquisition, samples);
    abandon();
    tracker_.start(acquisition, samples);
    acquisition_ = std::move(acquisition);
    evidence_ = evidence;
    block_ = doubtful_blocks_ = 0;
    return true;
}

Position FrameSynchronizer::oldest() const {
    return acquisition_ ? tracker_.window(acquisition_->arrival + format_.body(block_)) : never;
}

Position FrameSynchronizer::due() const {
    return acquisition_ ? oldest() + static_cast<Position>(format_.waveform.bins()) : never;
}

void FrameSynchronizer::end(const char* outcome) {
    if (acquisition_)
        ++counters_[outcome];
    acquisition_.reset();
}

void FrameSynchronizer::deliver() {
    const Waveform& waveform = format_.waveform;
    const size_t N = waveform.bins();
    if (runs_.empty() || block_ == 0) {
        FrameRun& run = runs_.emplace_back();
        run.sample_index = sample_index(*acquisition_);
        run.snr = acquisition_->channel.snr;
        run.first_block = block_;
    }
    FrameRun& run = runs_.back();
    ++run.blocks;
    run.carrier_offsets.push_back(tracker_.frequency() * waveform.subcarriers() / (2 * pi));
    for (size_t antenna = 0; antenna < antennas(); ++antenna) {
        const Complex *body = tracker_.samples(antenna), *response = tracker_.response(antenna);
        run.samples.insert(run.samples.end(), body + N - waveform.cp_len(), body + N);
        run.samples.insert(run.samples.end(), body, body + N);
        run.samples.insert(run.samples.end(), body, body + waveform.cs_len());
        run.responses.insert(run.responses.end(), response, response + N);
        run.noise_variances.push_back(tracker_.noise_variance(antenna));
    }
}

void FrameSynchronizer::work() {
    if (due() - pilot_.delays.last > stream_end())
        return end("truncated");
    const Position body = acquisition_->arrival + format_.body(block_);
    const History samples = history().excerpt(oldest(), due(), acquisition_->inverted);
    const Tracker::Verdict verdict = constellation_
                                         ? tracker_.follow(0, body, samples, *constellation_)
                                         : tracker_.hold(0, body, samples);
    if (verdict == Tracker::Verdict::not_finite)
        return end("non_finite");
    doubtful_blocks_ = verdict == Tracker::Verdict::doubtful ? doubtful_blocks_ + 1 : 0;
    const bool last = block_ + 1 == format_.blocks;
    if (constellation_ && doubtful_blocks_ >= (last ? 1 : max_doubtful_blocks))
        return end("lost_tracks");
    deliver();
    ++block_;
    if (!last)
        return;
    // Without a constellation, zeros may be what was sent.
    if (doubtful_blocks_ > 0)
        ++counters_["silent_frames"];
    end("frames");
}

} // namespace gfdm_lmmse
