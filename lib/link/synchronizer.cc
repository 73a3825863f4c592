// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/synchronizer.h"

#include "acquire/locator.h"
#include "core/qam.h"

#include <algorithm>

namespace gfdm_lmmse {

Tracker make_burst_tracker(const BurstFormat& format, size_t antennas) {
    return {{format.payload.with_extension(format.preamble.prefix), format.header},
            format.preamble.pilot,
            antennas};
}

Synchronizer::Synchronizer(const Waveform& waveform, BurstFormat format, size_t antennas,
                           Handler handler)
    : StreamSearch(waveform, format.preamble.pilot,
                   std::make_unique<Locator>(format.preamble, antennas), antennas,
                   format.body(-1) + format.header.bins() + format.preamble.ramp),
      format_(std::move(format)), handler_(std::move(handler)),
      demodulator_(format_.header, antennas), reference_(format_.header.bins()),
      mapper_(format_.header, Modulation::qpsk), framer_(format_.payload), qpsk_(gray_qam(2)),
      tracker_(make_burst_tracker(format_, antennas)), samples_(antennas * reference_.size()),
      responses_(samples_.size()), symbols_(demodulator_.pitch()) {
    counters_["header_failures"] = 0;
}

void Synchronizer::equalize_header(SteadyTracker& tracker, const History& samples) {
    const size_t length = reference_.size();
    tracker.advance(tracker.acquisition().arrival + format_.body(-1), length);
    tracker.respond(reference_, demodulator_.centre(), responses_.data());
    const Complex* bodies[max_antennas];
    for (size_t antenna = 0; antenna < samples.antennas(); ++antenna) {
        tracker.extract(samples, antenna, tracker.cut(), length, &samples_[antenna * length]);
        bodies[antenna] = &samples_[antenna * length];
        demodulator_.tune(antenna, &responses_[antenna * length],
                          tracker.acquisition().channel.antennas[antenna].noise_variance);
    }
    demodulator_.equalize(bodies, symbols_.data());
}

Bytes Synchronizer::read_header() {
    return mapper_.demap(Code::half, Header::bytes, symbols_.data(), demodulator_.sinr().data());
}

/// The careful way, for a channel that has moved or noise that is not white.
Bytes Synchronizer::read_header_again(const Acquisition& acquisition, const History& samples) {
    tracker_.start(acquisition, samples);
    if (tracker_.follow(header_kind, acquisition.arrival + format_.body(-1), samples, qpsk_) ==
        Tracker::Verdict::not_finite)
        return {};
    const Complex* bodies[max_antennas];
    for (size_t antenna = 0; antenna < samples.antennas(); ++antenna) {
        bodies[antenna] = tracker_.samples(antenna);
        demodulator_.tune(antenna, tracker_.response(antenna), tracker_.noise_variance(antenna));
    }
    demodulator_.equalize(bodies, symbols_.data());
    return read_header();
}

bool Synchronizer::found(Acquisition& acquisition, const History& samples) {
    count_detection(acquisition, samples);
    // No window may reach past the ramp after its body, which is all that is waited for.
    acquisition.lead = std::max(acquisition.lead, -static_cast<Delay>(format_.preamble.ramp));
    const Position index = sample_index(acquisition);
    SteadyTracker tracker(std::move(acquisition), pilot_);
    equalize_header(tracker, samples);
    Bytes bytes = read_header();
    const bool steady = Header::unpack(bytes).has_value();
    if (!steady)
        bytes = read_header_again(tracker.acquisition(), samples);
    const auto header = Header::unpack(bytes);
    if (!header) {
        ++counters_["header_failures"];
        return false;
    }
    abandon();
    const size_t blocks = framer_.blocks(*header);
    end_ = tracker.acquisition().arrival + format_.body(blocks) -
           static_cast<Position>(format_.preamble.prefix) -
           std::max<Delay>(tracker.acquisition().lead, 0);
    burst_ = Burst{*header,
                   blocks,
                   index,
                   steady ? symbols_ : AlignedVector<Complex>(),
                   demodulator_.sinr(),
                   std::move(tracker),
                   {},
                   0};
    return true;
}

Position Synchronizer::oldest() const {
    return burst_ ? burst_->tracker.acquisition().arrival : never;
}

void Synchronizer::work() {
    Burst burst = std::move(*burst_);
    burst_.reset();
    const Acquisition& acquisition = burst.tracker.acquisition();
    burst.margin = static_cast<size_t>(max_clock_error * (end_ - acquisition.arrival)) + 4;
    burst.samples = history().lend(acquisition.arrival, end_);
    handler_(std::move(burst));
}

void Synchronizer::abandon() {
    if (burst_)
        ++counters_["truncated"];
    burst_.reset();
}

} // namespace gfdm_lmmse
