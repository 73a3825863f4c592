// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "link/format.h"
#include "link/framer.h"
#include "track/tracker.h"

#include <functional>

namespace gfdm_lmmse {

/// A burst whose header was right, with all that its payload can be decoded from.
struct Burst {
    Header header;
    size_t blocks;
    Position sample_index; ///< of the burst's first sample, on the strongest path
    Acquisition acquisition;
    History::Loan samples;
    size_t margin; ///< how far beyond them the sample clock may take a window
};

/// The tracker for a burst's blocks.
Tracker make_burst_tracker(const BurstFormat& format, size_t antennas);

/// The first half of the receiver: it finds bursts, reads their headers and collects their samples.
///
/// A new valid header ends the old burst, so one that was cut short does not swallow those after
/// it.
class Synchronizer final : public StreamSearch {
public:
    using Handler = std::function<void(Burst&&)>;

    /// push() and flush() call `handler` for each burst that they complete.
    Synchronizer(const Waveform& waveform, size_t antennas, Handler handler)
        : Synchronizer(waveform, BurstFormat(waveform), antennas, std::move(handler)) {}

private:
    Synchronizer(const Waveform& waveform, BurstFormat format, size_t antennas, Handler handler);

    bool found(Acquisition& acquisition, const History& samples) override;
    Position due() const override { return burst_ ? end_ : never; }
    Position oldest() const override;
    void work() override;
    void abandon() override;

    std::optional<Header> read_header(const Acquisition& acquisition, const History& samples,
                                      Tracker::Care care);

    const BurstFormat format_;
    const Handler handler_;
    Tracker tracker_;
    Demodulator demodulator_;
    Mapper mapper_;
    const Framer framer_;
    const Constellation qpsk_;

    std::optional<Burst> burst_;
    Position end_ = 0;
};

} // namespace gfdm_lmmse
