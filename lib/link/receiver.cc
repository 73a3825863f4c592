// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/receiver.h"

#include "denormals.h"
#include "interrupt.h"
#include "require.h"

#include <utility>

namespace gfdm_lmmse {
namespace {

/// With this many bursts waiting for each helper, the searching thread decodes one itself.
constexpr size_t backlog = 3;
/// A helper looks for work this often before it sleeps.
constexpr size_t patience = 200;

} // namespace

LinkReceiver::LinkReceiver(const Waveform& waveform, size_t antennas, size_t iterations,
                           size_t threads)
    : antennas_(antennas),
      synchronizer_(waveform, antennas, [this](Burst&& burst) { submit(std::move(burst)); }) {
    require(threads >= 1 && threads <= max_threads, "threads must be from 1 to ", max_threads,
            ", got ", threads);
    for (size_t thread = 0; thread < threads; ++thread)
        decoders_.emplace_back(waveform, antennas, iterations);
}

void LinkReceiver::decode_one(BurstDecoder& decoder, std::unique_lock<std::mutex>& lock) {
    Reception& result = results_.emplace_back();
    std::exception_ptr error;
    {
        const Burst burst = std::move(waiting_.front());
        waiting_.pop_front();
        lock.unlock();
        try {
            result = decoder.decode(burst, detail_);
        } catch (...) {
            error = std::current_exception();
        }
    }
    lock.lock();
    if (error)
        error_ = error;
}

void LinkReceiver::help(BurstDecoder& decoder) {
    const FlushDenormals flush;
    std::unique_lock<std::mutex> lock(mutex_);
    while (true) {
        // The next burst is usually only moments away, and waking a thread costs the searcher more.
        for (size_t turn = 0; turn < patience && waiting_.empty() && searching_; ++turn) {
            lock.unlock();
            std::this_thread::yield();
            lock.lock();
        }
        wake_.wait(lock, [this] { return !waiting_.empty() || !searching_; });
        if (waiting_.empty())
            return;
        decode_one(decoder, lock);
    }
}

void LinkReceiver::submit(Burst&& burst) {
    std::unique_lock<std::mutex> lock(mutex_);
    waiting_.push_back(std::move(burst));
    // A lone burst is decoded sooner than a thread starts.
    if (waiting_.size() > 1 && helpers_.size() + 1 < decoders_.size())
        helpers_.emplace_back(&LinkReceiver::help, this, std::ref(decoders_[helpers_.size() + 1]));
    wake_.notify_one();
    if (waiting_.size() > backlog * (decoders_.size() - 1))
        decode_one(decoders_[0], lock);
}

std::vector<Reception> LinkReceiver::run(Detail detail, const std::function<void()>& search) {
    const FlushDenormals flush;
    const NoInterrupts whole;
    detail_ = detail;
    searching_ = true;
    std::exception_ptr error;
    try {
        search();
    } catch (...) {
        error = std::current_exception();
    }
    {
        const std::lock_guard<std::mutex> lock(mutex_);
        searching_ = false;
    }
    wake_.notify_all();
    help(decoders_[0]);
    for (std::thread& helper : helpers_)
        helper.join();
    helpers_.clear();

    std::vector<Reception> results(std::make_move_iterator(results_.begin()),
                                   std::make_move_iterator(results_.end()));
    results_.clear();
    if (const auto other = std::exchange(error_, nullptr); error || other)
        std::rethrow_exception(error ? error : other);
    return results;
}

std::vector<Reception> LinkReceiver::push(const Complex* const* samples, size_t count,
                                          Detail detail) {
    return run(detail, [&] { synchronizer_.push(samples, count); });
}

std::vector<Reception> LinkReceiver::flush(Detail detail) {
    return run(detail, [&] { synchronizer_.flush(); });
}

} // namespace gfdm_lmmse
