// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "link/decoder.h"

#include <atomic>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <thread>

namespace gfdm_lmmse {

/// Shares bursts out among decoders. The first is the calling thread's, and each other one has a
/// helper thread. A helper starts when it is first needed and then stays, since a new thread can
/// wait for milliseconds on its creator's core.
class Crew {
public:
    explicit Crew(std::deque<BurstDecoder>& decoders) : decoders_(decoders) {}
    ~Crew();

    /// Decodes the oldest waiting burst too, if the helpers are far behind.
    void submit(Burst&& burst, Detail detail);
    /// Helps until all bursts are decoded, and returns their results in order.
    std::vector<Reception> finish();

private:
    using Lock = std::unique_lock<std::mutex>;

    /// Decodes the oldest waiting burst. `lock` is released meanwhile.
    void decode_one(BurstDecoder& decoder, Lock& lock);
    void help(BurstDecoder& decoder);
    template <class Condition>
    void await(Lock& lock, const Condition& condition);
    /// Releases `lock`, and wakes those who wait.
    void announce(Lock& lock);

    std::deque<BurstDecoder>& decoders_;
    std::vector<std::thread> helpers_;
    /// Counts the announcements, so that a thread can look for one without taking the lock.
    std::atomic<size_t> news_{0};

    std::mutex mutex_; ///< guards all below
    std::condition_variable wake_;
    std::deque<Burst> waiting_;
    std::deque<Reception> results_; ///< of the bursts that are no longer waiting
    size_t decoding_ = 0;
    Detail detail_ = Detail::none;
    bool dismissed_ = false;
    std::exception_ptr error_;
};

} // namespace gfdm_lmmse
