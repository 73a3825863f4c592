// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/synchronizer.h"

#include "acquire/locator.h"
#include "core/qam.h"

#include <algorithm>

namespace gfdm_lmmse {

Tracker make_burst_tracker(const BurstFormat& format, size_t antennas) {
    return {format.payload.with_extension(format.preamble.prefix), format.preamble.pilot, antennas};
}

Synchronizer::Synchronizer(const Waveform& waveform, BurstFormat format, size_t antennas,
                           Handler handler)
    : StreamSearch(waveform, format.preamble.pilot,
                   std::make_unique<Locator>(format.preamble, antennas), antennas,
                   format.body(-1) + format.header.bins() + format.preamble.ramp),
      format_(std::move(format)), handler_(std::move(handler)),
      tracker_(make_burst_tracker(format_, antennas)),
      demodulator_(format_.header, tracker_.spectrum(), antennas, 1),
      mapper_(format_.header, Modulation::qpsk), framer_(format_.payload), qpsk_(gray_qam(2)) {
    counters_["header_failures"] = counters_["too_few_antennas"] = 0;
}

std::optional<Header> Synchronizer::read_header(const Acquisition& acquisition,
                                                const History& samples, Tracker::Care care) {
    tracker_.start(acquisition, samples, care);
    if (tracker_.follow(demodulator_, acquisition.arrival + format_.body(-1), samples, qpsk_) ==
        Tracker::Verdict::not_finite)
        return {};
    return Header::unpack(mapper_.demap(Code::half, Header::bytes, demodulator_.symbols(),
                                        demodulator_.sinr().data()));
}

bool Synchronizer::found(Acquisition& acquisition, const History& samples) {
    // No window may reach past the ramp after its body, which is all that is waited for.
    acquisition.lead = std::max(acquisition.lead, -static_cast<Delay>(format_.preamble.ramp));
    auto header = read_header(acquisition, samples, Tracker::Care::glance);
    if (!header)
        header = read_header(acquisition, samples, Tracker::Care::thorough);
    // Without a header, nothing says that the preamble was the right way round.
    count_detection(acquisition, samples, header.has_value());
    if (!header) {
        ++counters_["header_failures"];
        return false;
    }
    abandon();
    if (header->streams > samples.antennas()) {
        ++counters_["too_few_antennas"];
        return true;
    }
    const size_t blocks = framer_.blocks(*header);
    end_ = acquisition.arrival + format_.payload_body(blocks, header->streams) -
           static_cast<Position>(format_.preamble.prefix) - std::max<Delay>(acquisition.lead, 0);
    burst_ = Burst{*header, blocks, sample_index(acquisition), std::move(acquisition), {}, 0};
    return true;
}

Position Synchronizer::oldest() const {
    return burst_ ? burst_->acquisition.arrival : never;
}

void Synchronizer::work() {
    Burst burst = std::move(*burst_);
    burst_.reset();
    const Position arrival = burst.acquisition.arrival;
    burst.margin = static_cast<size_t>(max_clock_error * (end_ - arrival)) + format_.preamble.gap();
    burst.samples = history().lend(arrival, end_);
    handler_(std::move(burst));
}

void Synchronizer::abandon() {
    if (burst_)
        ++counters_["truncated"];
    burst_.reset();
}

} // namespace gfdm_lmmse
