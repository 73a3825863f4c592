// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/synchronizer.h"

#include "denormals.h"
#include "qam.h"

#include <algorithm>

namespace gfdm_lmmse {
namespace {

/// A long chunk is taken in slices, which bounds the memory and keeps it in the cache.
constexpr size_t slice_length = 16384;

EqualizerOptions with_antennas(size_t antennas) {
    EqualizerOptions options;
    options.antennas = antennas;
    return options;
}

} // namespace

Synchronizer::Demodulator::Demodulator(const Waveform& wf, size_t antennas)
    : waveform(wf), equalizer(wf, with_antennas(antennas)), transform(wf.bins(), Fft::forward),
      samples(antennas * wf.bins()), symbols(wf.symbols_per_block()),
      agreement(wf.active_subcarriers().size()), sinr(round_up(agreement.size(), max_lanes)) {}

void Synchronizer::Demodulator::tune(Tracker& tracker) {
    tracker.responses(transform, responses);
    const auto& antennas = tracker.channel().antennas;
    for (size_t antenna = 0; antenna < antennas.size(); ++antenna) {
        equalizer.set_response(antenna, &responses[antenna * waveform.bins()], waveform.bins());
        equalizer.set_noise_variance(antenna, antennas[antenna].noise_variance);
    }
}

void Synchronizer::Demodulator::run(const Tracker& tracker, const History& history) {
    const Complex* bodies[max_antennas];
    for (size_t antenna = 0; antenna < history.antennas(); ++antenna) {
        tracker.cut(history, antenna, 0, &samples[antenna * waveform.bins()]);
        bodies[antenna] = &samples[antenna * waveform.bins()];
    }
    EqualizerOutput output;
    output.symbols = symbols.data();
    output.sinr = sinr.data();
    equalizer.equalize(bodies, 0, 1, output);
}

void Synchronizer::Demodulator::correct(Tracker& tracker, const Complex* sent, size_t pitch) {
    const size_t active = agreement.size();
    std::fill(agreement.begin(), agreement.end(), Complex());
    for (size_t m = 0; m < waveform.subsymbols(); ++m)
        for (size_t entry = 0; entry < active; ++entry)
            agreement[entry] += symbols[m * active + entry] * std::conj(sent[m * pitch + entry]);
    for (size_t entry = 0; entry < active; ++entry)
        agreement[entry] *= sinr[entry];
    tracker.correct(agreement.data());
}

Synchronizer::Synchronizer(const Waveform& waveform, size_t antennas)
    : format_(waveform), antennas_(antennas), history_(antennas, memory()),
      detector_(std::in_place, format_, antennas), locator_(format_), estimator_(format_),
      header_(format_.header, antennas), payload_(format_.payload, antennas),
      header_mapper_(format_.header, Modulation::qpsk), framer_(format_.payload),
      means_(waveform.subsymbols() * payload_.sinr.size()), variances_(payload_.sinr.size()) {
    for (size_t modulation = 0; modulation < modulation_count; ++modulation)
        demappers_.emplace_back(gray_qam(bits_per_symbol(static_cast<Modulation>(modulation))));
}

/// How far back from the newest sample anything still has to look.
size_t Synchronizer::memory() const {
    return format_.preamble.size() + format_.header.bins() + format_.payload.bins() +
           3 * (format_.gap() + format_.period);
}

/// Wherever the locator puts the window, the header ends before this.
Position Synchronizer::samples_needed(const Candidate& candidate) const {
    return candidate.start + static_cast<Position>(format_.period / 2 + format_.preamble.size() +
                                                   format_.gap() + format_.header.bins());
}

void Synchronizer::examine(const Candidate& candidate) {
    // Strong echoes can give one preamble two candidates.
    if (candidate.start < last_preamble_end_)
        return;
    const auto location = locator_.locate(history_, candidate);
    auto channel = location ? estimator_.estimate(history_, *location) : std::nullopt;
    if (!channel)
        return;
    ++counters_.detections;

    Tracker tracker(format_, std::move(*channel), location->window);
    tracker.advance(format_.header.bins());
    header_.tune(tracker);
    header_.run(tracker, history_);
    const Bytes bytes = header_mapper_.demap(Code::half, Header::bytes, header_.symbols.data(),
                                             header_.sinr.data());
    const auto header = Header::unpack(bytes);
    if (!header) {
        ++counters_.header_failures;
        return;
    }
    // Once decoded, the header is as good as a second preamble.
    header_.correct(tracker, header_mapper_.map(Code::half, bytes).data(),
                    header_.agreement.size());

    counters_.truncated += tracker_.has_value();
    tracker_.emplace(std::move(tracker));
    tracker_->advance(format_.payload.bins());
    last_preamble_end_ = candidate.start + static_cast<Position>(format_.preamble.size());
    blocks_done_ = 0;
    burst_.header = *header;
    burst_.sample_index = origin_ + location->arrival - static_cast<Position>(format_.gap());
    burst_.snr = tracker_->channel().snr;
    burst_.blocks = framer_.blocks(*header);
    burst_.samples.resize(burst_.blocks * antennas_ * (format_.prefix + format_.payload.bins()));
    burst_.responses.clear();
    burst_.noise_variances.clear();
    for (const AntennaEstimate& antenna : tracker_->channel().antennas)
        burst_.noise_variances.push_back(antenna.noise_variance);
}

void Synchronizer::follow_block() {
    const Waveform& waveform = format_.payload;
    if (blocks_done_ == 0 || tracker_->stale()) {
        payload_.tune(*tracker_);
        burst_.responses.push_back({blocks_done_, payload_.responses});
    }
    payload_.run(*tracker_, history_);

    const size_t active = waveform.active_subcarriers().size(), pitch = variances_.size();
    for (size_t m = 0; m < waveform.subsymbols(); ++m)
        std::copy_n(&payload_.symbols[m * active], active, &means_[m * pitch]);
    kernels_.posterior(demappers_[static_cast<size_t>(burst_.header.modulation)].alphabet(),
                       means_.data(), waveform.subsymbols(), pitch, payload_.sinr.data(),
                       means_.data(), variances_.data());
    payload_.correct(*tracker_, means_.data(), pitch);

    // Cut again, now with what this block itself said about the carrier.
    const size_t length = format_.prefix + waveform.bins();
    for (size_t antenna = 0; antenna < antennas_; ++antenna)
        tracker_->cut(history_, antenna, format_.prefix,
                      &burst_.samples[(blocks_done_ * antennas_ + antenna) * length]);
    burst_.carrier_offset = tracker_->frequency() * waveform.subcarriers() / (2 * pi);
    tracker_->advance(waveform.bins());
    ++blocks_done_;
}

void Synchronizer::push(const Complex* const* samples, size_t count, const Handler& handler) {
    constexpr Position never = std::numeric_limits<Position>::max();
    const FlushDenormals flush;
    for (size_t first = 0; first < count; first += slice_length) {
        history_.keep_last(memory());
        for (size_t antenna = 0; antenna < antennas_; ++antenna)
            history_.append(antenna, samples[antenna] + first,
                            std::min(slice_length, count - first));
        detector_->scan(history_, candidates_);

        // Work is done in the order in which its samples arrive, however many are here already.
        while (true) {
            const Position block = tracker_ ? tracker_->end() : never;
            const Position header =
                candidates_.empty() ? never : samples_needed(candidates_.front());
            if (std::min(block, header) > history_.end())
                break;
            if (header < block) {
                const Candidate candidate = candidates_.front();
                candidates_.pop_front();
                examine(candidate);
                continue;
            }
            follow_block();
            if (blocks_done_ == burst_.blocks) {
                tracker_.reset();
                handler(burst_);
            }
        }
    }
}

void Synchronizer::flush(const Handler& handler) {
    const Position end = history_.end();
    const std::vector<Complex> silence(format_.period + format_.gap());
    const std::vector<const Complex*> samples(antennas_, silence.data());
    push(samples.data(), silence.size(), handler);

    counters_.truncated += tracker_.has_value();
    tracker_.reset();
    candidates_.clear();
    history_ = History(antennas_, memory());
    detector_.emplace(format_, antennas_);
    last_preamble_end_ = std::numeric_limits<Position>::min();
    origin_ += end;
}

} // namespace gfdm_lmmse
