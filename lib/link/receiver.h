// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "link/crew.h"

#include <unistd.h>

namespace gfdm_lmmse {

constexpr size_t max_threads = 64;
/// No more threads start, beyond the first, than can decode the largest bursts in so many bytes.
constexpr size_t max_helper_memory = size_t{1} << 30;

/// The whole receiver. The calling thread searches the stream, and up to `threads` decode its
/// bursts. The other threads change nothing in the results or their order.
class LinkReceiver {
public:
    LinkReceiver(const Waveform& waveform, size_t antennas, size_t iterations, size_t threads = 1);
    ~LinkReceiver();

    /// Takes `count` samples of each antenna, and returns the bursts that they complete.
    std::vector<Reception> push(const Complex* const* samples, size_t count,
                                Detail detail = Detail::none);
    /// Ends the stream. More samples may follow, and their indices go on counting.
    std::vector<Reception> flush(Detail detail = Detail::none);

    Counters counters() const { return synchronizer_.counters(); }
    size_t antennas() const { return antennas_; }

private:
    std::vector<Reception> run(Detail detail, const std::function<void()>& search);
    void abandon_inherited_crew();

    const Waveform waveform_;
    const size_t antennas_, iterations_;
    Synchronizer synchronizer_;
    const size_t max_helpers_;
    BurstDecoder decoder_;
    std::unique_ptr<Crew> crew_;
    pid_t crews_process_ = 0;
    Detail detail_ = Detail::none;
};

} // namespace gfdm_lmmse
