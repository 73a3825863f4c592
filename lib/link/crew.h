// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "link/decoder.h"

#include <atomic>
#include <condition_variable>
#include <deque>
#include <exception>
#include <future>
#include <mutex>
#include <thread>

namespace gfdm_lmmse {

/// Shares bursts out between the calling thread and helper threads. A helper starts, with a decoder
/// of its own, when it is first needed. It then stays, since a new thread can wait for milliseconds
/// on its creator's core.
class Crew {
public:
    using MakeDecoder = std::function<std::unique_ptr<BurstDecoder>()>;

    /// `decoder` is the calling thread's.
    Crew(BurstDecoder& decoder, size_t max_helpers, MakeDecoder make_decoder)
        : decoder_(decoder), max_helpers_(max_helpers), make_decoder_(std::move(make_decoder)) {}
    ~Crew();

    /// Decodes the oldest waiting burst too, if the helpers are far behind.
    void submit(Burst&& burst, Detail detail);
    /// Helps until all bursts are decoded, and returns their results in order.
    std::vector<Reception> finish();

private:
    using Lock = std::unique_lock<std::mutex>;

    /// Decodes the oldest waiting burst. `lock` is released meanwhile.
    void decode_one(BurstDecoder& decoder, Lock& lock);
    void help(std::unique_ptr<BurstDecoder> decoder);
    /// Only the calling thread has the planning_hook that FFTs must be planned within, so a helper
    /// asks it to plan, and waits.
    void ask_to_plan(const std::function<void()>& plan);
    void plan_for_helpers(Lock& lock);
    template <class Condition>
    void await(Lock& lock, const Condition& condition);
    /// Releases `lock`, and wakes those who wait.
    void announce(Lock& lock);

    BurstDecoder& decoder_;
    const size_t max_helpers_;
    const MakeDecoder make_decoder_;
    std::vector<std::thread> helpers_;
    /// Counts the announcements, so that a thread can look for one without taking the lock.
    std::atomic<size_t> news_{0};

    std::mutex mutex_; ///< guards all below
    std::condition_variable wake_;
    std::deque<Burst> waiting_;
    std::deque<Reception> results_; ///< of the bursts that are no longer waiting
    std::deque<std::packaged_task<void()>> plans_;
    size_t decoding_ = 0;
    Detail detail_ = Detail::none;
    bool dismissed_ = false;
    std::exception_ptr error_;
};

} // namespace gfdm_lmmse
