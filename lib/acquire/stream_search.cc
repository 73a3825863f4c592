// SPDX-License-Identifier: GPL-3.0-or-later
#include "acquire/stream_search.h"

#include <gfdm_lmmse/equalizer.h>

#include "core/channel.h"
#include "core/denormals.h"
#include "core/interrupt.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

/// A long chunk is taken in slices, which bounds the memory and keeps it in the cache.
constexpr size_t slice_length = 16384;

} // namespace

StreamSearch::StreamSearch(const Waveform& waveform, const Pilot& pilot,
                           std::unique_ptr<Finder> finder, size_t antennas, size_t lookahead,
                           const ToneOptions& tones)
    : pilot_(pilot),
      counters_{{"detections", 0}, {"inverted", 0}, {"clipped", 0}, {"truncated", 0}},
      safe_(safe_delays(waveform)), lookahead_(std::max(lookahead, pilot.start + pilot.length)),
      finder_(std::move(finder)),
      memory_(lookahead_ + 2 * (pilot.samples.size() + finder_->delay() + pilot.delays.count())),
      history_(checked_antennas(antennas), memory_), tones_(waveform, antennas, tones),
      estimator_(pilot) {}

Counters StreamSearch::counters() const {
    Counters counters = counters_;
    counters["tones"] = tones_.tones();
    return counters;
}

std::vector<float> StreamSearch::profile(const ChannelEstimate& channel) const {
    std::vector<float> powers(pilot_.delays.count());
    for (const AntennaEstimate& antenna : channel.antennas)
        for (size_t tap = 0; antenna.noise_variance > 0 && tap < powers.size(); ++tap)
            powers[tap] += static_cast<float>(antenna.profile[tap] / antenna.noise_variance);
    return powers;
}

Position StreamSearch::sample_index(const Acquisition& acquisition) const {
    return origin_ + acquisition.arrival;
}

/// A signal like noise peaks at over three times its RMS size, and only once.
bool StreamSearch::clipped(const Complex* samples) const {
    const size_t length = pilot_.length;
    const float peak = loops_.peak(samples, length);
    ChunkSums sums;
    kernels_.chunk_sums(samples, 0, length, 1, &sums);
    const float power = sums.energy / length, steady = std::norm(sums.sum) / length / length;
    if (!(peak * peak < 3.2f * power && 2 * steady < power))
        return false;
    const auto at_peak = [&](Complex sample) {
        return std::max(std::abs(sample.real()), std::abs(sample.imag())) > 0.997f * peak;
    };
    // Fewer may be the same peak in each of a preamble's repeats.
    return std::count_if(samples, samples + length, at_peak) > 6 + Delay(length) / 32;
}

void StreamSearch::count_detection(const Acquisition& acquisition, const History& samples,
                                   bool confirmed) {
    ++counters_["detections"];
    if (acquisition.inverted && confirmed)
        ++counters_["inverted"];
    for (size_t antenna = 0; antenna < samples.antennas(); ++antenna)
        if (clipped(samples.at(antenna, acquisition.arrival + pilot_.start))) {
            ++counters_["clipped"];
            break;
        }
}

Position StreamSearch::samples_needed(const Sighting& sighting) const {
    Position needed = sighting.known;
    for (const Location& location : sighting.locations)
        needed = std::max(needed, location.arrival + static_cast<Position>(lookahead_));
    return needed;
}

/// The first part of a strong preamble can pass for the last part of a weak one.
bool StreamSearch::starts_late(const History& samples, Position arrival) const {
    const size_t half = pilot_.length / 2;
    for (size_t antenna = 0; antenna < samples.antennas(); ++antenna) {
        const Complex* first = samples.at(antenna, arrival + pilot_.start);
        const double sent = kernels_.energy(&pilot_.samples[pilot_.start + half], half) /
                            kernels_.energy(&pilot_.samples[pilot_.start], half);
        if (kernels_.energy(first + half, half) > 2.5 * sent * kernels_.energy(first, half))
            return true;
    }
    return false;
}

void StreamSearch::examine(const Sighting& sighting) {
    std::optional<Acquisition> best;
    std::optional<History> best_samples;
    double most = 0;
    for (const Location& location : sighting.locations) {
        History samples =
            history_.excerpt(location.arrival, location.arrival + static_cast<Position>(lookahead_),
                             location.inverted);
        auto channel =
            estimator_.estimate(samples, location.arrival + pilot_.start, location.frequency);
        if (!channel || (channel->snr < 1 && starts_late(samples, location.arrival)))
            continue;
        double evidence = 0;
        for (const AntennaEstimate& antenna : channel->antennas)
            evidence += std::max(antenna.evidence, 0.0);
        // A real preamble fits both ways round, and a chirp at many offsets.
        if (location.inverted || std::abs(channel->frequency) > 1.04 * finder_->max_frequency())
            evidence /= 2;
        // Strong echoes, or its own repeats, can give one preamble two sightings.
        const bool again = location.arrival < last_arrival_ + static_cast<Position>(pilot_.length);
        if ((best && evidence <= most) || (again && evidence < 3 * last_evidence_))
            continue;
        most = evidence;
        best = {location.arrival, 0, location.inverted, std::move(*channel)};
        best_samples = std::move(samples);
    }
    if (!best)
        return;
    const Delay lead = place_window(profile(best->channel).data(), pilot_.delays, safe_);
    best->lead =
        std::clamp(lead, safe_.first - pilot_.delays.last, safe_.last + pilot_.delays.last);
    const Position arrival = best->arrival;
    if (found(*best, *best_samples)) {
        last_arrival_ = arrival;
        last_evidence_ = most;
    }
}

void StreamSearch::take(const Complex* const* samples, size_t count) {
    history_.make_room(std::min(history_.end() - static_cast<Position>(memory_), oldest()), count);
    for (size_t antenna = 0; antenna < history_.antennas(); ++antenna)
        history_.append(antenna, tones_.remove(antenna, samples[antenna], count), count);
    finder_->scan(history_, sightings_);
    while (true) {
        const Position sighted = sightings_.empty() ? never : samples_needed(sightings_.front());
        if (std::min(due(), sighted) > history_.end())
            return;
        if (due() <= sighted) {
            work();
            continue;
        }
        const Sighting sighting = std::move(sightings_.front());
        sightings_.pop_front();
        examine(sighting);
    }
}

void StreamSearch::push(const Complex* const* samples, size_t count) {
    const FlushDenormals flush;
    const NoInterrupts whole;
    for (size_t first = 0; first < count; first += slice_length) {
        const Complex* slice[max_antennas];
        for (size_t antenna = 0; antenna < history_.antennas(); ++antenna)
            slice[antenna] = samples[antenna] + first;
        take(slice, std::min(slice_length, count - first));
    }
}

void StreamSearch::flush() {
    const FlushDenormals flush;
    const NoInterrupts whole;
    stream_end_ = history_.end();
    const std::vector<Complex> silence(finder_->delay() + pilot_.delays.count());
    const std::vector<const Complex*> samples(history_.antennas(), silence.data());
    tones_.reset(); // The silence has none to subtract.
    take(samples.data(), silence.size());
    tones_.reset();

    abandon();
    sightings_.clear();
    history_ = History(history_.antennas(), memory_);
    finder_->reset();
    origin_ += stream_end_;
    stream_end_ = never;
    last_arrival_ = -never;
}

} // namespace gfdm_lmmse
