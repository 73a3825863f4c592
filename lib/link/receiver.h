// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "link/decoder.h"

#include <condition_variable>
#include <exception>
#include <mutex>
#include <thread>

namespace gfdm_lmmse {

constexpr size_t max_threads = 64;

/// The whole receiver. The calling thread searches the stream, and all `threads` decode its bursts.
/// The other threads live only during a call, and change nothing in the results or their order.
class LinkReceiver {
public:
    LinkReceiver(const Waveform& waveform, size_t antennas, size_t iterations, size_t threads = 1);

    /// Takes `count` samples of each antenna, and returns the bursts that they complete.
    std::vector<Reception> push(const Complex* const* samples, size_t count,
                                Detail detail = Detail::none);
    /// Ends the stream. More samples may follow, and their indices go on counting.
    std::vector<Reception> flush(Detail detail = Detail::none);

    Counters counters() const { return synchronizer_.counters(); }
    size_t antennas() const { return antennas_; }

private:
    std::vector<Reception> run(Detail detail, const std::function<void()>& search);
    void submit(Burst&& burst);
    /// Decodes the oldest waiting burst. `lock` is released meanwhile.
    void decode_one(BurstDecoder& decoder, std::unique_lock<std::mutex>& lock);
    void help(BurstDecoder& decoder);

    const size_t antennas_;
    Synchronizer synchronizer_;
    std::deque<BurstDecoder> decoders_;
    std::vector<std::thread> helpers_;
    Detail detail_ = Detail::none;

    std::mutex mutex_; ///< guards all below
    std::condition_variable wake_;
    std::deque<Burst> waiting_;
    std::deque<Reception> results_; ///< of the bursts that are no longer waiting
    bool searching_ = false;
    std::exception_ptr error_;
};

} // namespace gfdm_lmmse
