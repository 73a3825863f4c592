// SPDX-License-Identifier: GPL-3.0-or-later
#include "frames/synchronizer.h"

#include <algorithm>

namespace gfdm_lmmse {
namespace {

/// No header vouches for a frame. This much evidence is rare in noise and in other signals.
constexpr double min_evidence = 45;
/// The track is lost after so many blocks of noise in a row, or after so many at the frame's end: a
/// glitch spoils two at most.
constexpr size_t max_noise_blocks = 8, max_noise_blocks_at_end = 3;
/// A gap is too long if the carrier's phase after it has this deviation: one frame in eight would
/// be off by a quarter turn.
constexpr double max_first_deviation = 0.5;

} // namespace

FrameSynchronizer::FrameSynchronizer(const FrameFormat& format, size_t antennas,
                                     const std::vector<Complex>& points, double max_offset)
    : StreamSearch(format.waveform, format.pilot, format.make_finder(antennas, max_offset),
                   antennas, 0, {format.pilot.samples.size(), /*pilots=*/true}),
      format_(format), tracker_(format.waveform, format.pilot, antennas, points),
      demodulator_(format.waveform, tracker_.spectrum(), antennas, format.streams, points) {
    if (format.streams > 1)
        training_.emplace(tracker_.spectrum(), format.waveform, format.training,
                          format.waveform.samples_per_block());
    if (!points.empty())
        constellation_.emplace(points);
    for (const char* name :
         {"frames", "lost_tracks", "non_finite", "silent_frames", "distrusted_blocks"})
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
    tracker_.start(acquisition, samples, Tracker::Care::thorough);
    acquisition_ = std::move(acquisition);
    evidence_ = evidence;
    block_ = noise_blocks_ = 0;
    trained_ = !training_;
    return true;
}

std::pair<Position, size_t> FrameSynchronizer::window() const {
    const Position body = trained_ ? format_.body(block_) : format_.training_body(0);
    return {tracker_.window(acquisition_->arrival + body),
            (trained_ ? demodulator_.stretch : *training_).length()};
}

Position FrameSynchronizer::oldest() const {
    return acquisition_ ? std::max(window().first - tracker_.look_back(), acquisition_->arrival)
                        : never;
}

Position FrameSynchronizer::due() const {
    return acquisition_ ? window().first + static_cast<Position>(window().second) : never;
}

void FrameSynchronizer::end(const char* outcome) {
    if (acquisition_)
        ++counters_[outcome];
    acquisition_.reset();
}

void FrameSynchronizer::deliver(bool trusted) {
    const Waveform& waveform = format_.waveform;
    const size_t N = waveform.bins();
    if (runs_.empty() || block_ == 0) {
        FrameRun& run = runs_.emplace_back();
        run.sample_index = sample_index(*acquisition_);
        run.snr = acquisition_->channel.snr;
        run.first_block = block_;
        // Room for the blocks that are here already, which spares most copies of a growing array.
        const size_t here =
            std::min<size_t>(format_.blocks - block_,
                             (history().end() - oldest()) / waveform.samples_per_block() + 1);
        run.samples.reserve(here * antennas() * waveform.samples_per_block());
    }
    FrameRun& run = runs_.back();
    const bool changed = tracker_.present() || run.blocks == 0;
    if (changed)
        run.changes.push_back(run.blocks);
    ++run.blocks;
    run.trusted.push_back(trusted);
    counters_["distrusted_blocks"] += !trusted;
    run.carrier_offsets.push_back(tracker_.frequency() * waveform.subcarriers() / (2 * pi));
    for (size_t antenna = 0; antenna < antennas(); ++antenna) {
        const Complex* body = tracker_.samples(antenna);
        append(run.samples, body + N - waveform.cp_len(), waveform.cp_len());
        append(run.samples, body, N);
        append(run.samples, body, waveform.cs_len());
        append(run.responses, tracker_.responses(antenna), changed ? format_.streams * N : 0);
        run.noise_variances.push_back(tracker_.noise_variance(antenna));
    }
}

void FrameSynchronizer::work() {
    if (due() - pilot_.delays.last > stream_end())
        return end("truncated");
    samples_.assign(history().lend(std::max(oldest(), history().begin()), due()),
                    acquisition_->inverted);
    if (!std::exchange(trained_, true)) {
        if (tracker_.train(format_.training, *training_,
                           acquisition_->arrival + format_.training_body(0),
                           samples_) == Tracker::Verdict::not_finite)
            end("non_finite");
        return;
    }
    const Position body = acquisition_->arrival + format_.body(block_);
    if (constellation_ && block_ == 0 && format_.gap > 0 &&
        tracker_.phase_variance(body) > max_first_deviation * max_first_deviation)
        return end("lost_tracks");
    const Tracker::Verdict verdict =
        constellation_ ? tracker_.follow(demodulator_, body, samples_, *constellation_)
                       : tracker_.hold(demodulator_.stretch, body, samples_);
    if (verdict == Tracker::Verdict::not_finite)
        return end("non_finite");
    noise_blocks_ = verdict == Tracker::Verdict::noise ? noise_blocks_ + 1 : 0;
    const bool last = block_ + 1 == format_.blocks;
    if (constellation_ && noise_blocks_ >= (last ? std::min(max_noise_blocks_at_end, format_.blocks)
                                                 : max_noise_blocks))
        return end("lost_tracks");
    deliver(verdict == Tracker::Verdict::trusted);
    ++block_;
    if (!last)
        return;
    // Without a constellation, zeros may be what was sent.
    if (noise_blocks_ > 0)
        ++counters_["silent_frames"];
    end("frames");
}

} // namespace gfdm_lmmse
