// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/crew.h"

#include "core/denormals.h"
#include "core/fft.h"

#include <utility>

namespace gfdm_lmmse {
namespace {

/// With this many bursts waiting for each helper, the calling thread decodes one itself.
constexpr size_t backlog = 3;
/// A thread looks for news this often before it sleeps.
constexpr size_t patience = 200;

} // namespace

Crew::~Crew() {
    Lock lock(mutex_);
    dismissed_ = true;
    announce(lock);
    for (std::thread& helper : helpers_)
        helper.join();
}

void Crew::announce(Lock& lock) {
    lock.unlock();
    ++news_;
    wake_.notify_all();
}

// News is usually only moments away, and waking a thread costs the one that brings it more.
template <class Condition>
void Crew::await(Lock& lock, const Condition& condition) {
    for (size_t turn = 0; turn < patience && !condition(); ++turn) {
        const size_t seen = news_;
        lock.unlock();
        for (; turn < patience && news_ == seen; ++turn)
            std::this_thread::yield();
        lock.lock();
    }
    wake_.wait(lock, condition);
}

void Crew::decode_one(BurstDecoder& decoder, Lock& lock) {
    Reception& result = results_.emplace_back();
    const Detail detail = detail_;
    std::exception_ptr error;
    {
        const Burst burst = std::move(waiting_.front());
        waiting_.pop_front();
        ++decoding_;
        lock.unlock();
        try {
            result = decoder.decode(burst, detail);
        } catch (...) {
            error = std::current_exception();
        }
    }
    lock.lock();
    --decoding_;
    if (error)
        error_ = error;
}

void Crew::ask_to_plan(const std::function<void()>& plan) {
    Lock lock(mutex_);
    std::future<void> done = plans_.emplace_back(plan).get_future();
    announce(lock);
    done.get();
}

void Crew::plan_for_helpers(Lock& lock) {
    while (!plans_.empty()) {
        std::packaged_task<void()> plan = std::move(plans_.front());
        plans_.pop_front();
        lock.unlock();
        if (planning_hook)
            planning_hook(std::ref(plan));
        else
            plan();
        lock.lock();
    }
}

void Crew::help(std::unique_ptr<BurstDecoder> decoder) {
    static thread_local Crew* crew;
    crew = this;
    planning_hook = [](const std::function<void()>& plan) { crew->ask_to_plan(plan); };
    const FlushDenormals flush;
    Lock lock(mutex_);
    while (true) {
        await(lock, [this] { return !waiting_.empty() || dismissed_; });
        if (dismissed_)
            return;
        decode_one(*decoder, lock);
        if (waiting_.empty() && decoding_ == 0) {
            announce(lock);
            lock.lock();
        }
    }
}

void Crew::submit(Burst&& burst, Detail detail) {
    Lock lock(mutex_);
    detail_ = detail;
    waiting_.push_back(std::move(burst));
    // A lone burst is decoded sooner than a thread starts.
    if (waiting_.size() > 1 && helpers_.size() < max_helpers_) {
        lock.unlock();
        helpers_.emplace_back(&Crew::help, this, make_decoder_());
        lock.lock();
    }
    plan_for_helpers(lock);
    if (waiting_.size() > backlog * max_helpers_)
        decode_one(decoder_, lock);
    else
        announce(lock);
}

std::vector<Reception> Crew::finish() {
    Lock lock(mutex_);
    while (!waiting_.empty() || decoding_ > 0) {
        if (waiting_.empty())
            await(lock, [this] { return decoding_ == 0 || !plans_.empty(); });
        else
            decode_one(decoder_, lock);
        plan_for_helpers(lock);
    }
    std::vector<Reception> results(std::make_move_iterator(results_.begin()),
                                   std::make_move_iterator(results_.end()));
    results_.clear();
    if (error_)
        std::rethrow_exception(std::exchange(error_, nullptr));
    return results;
}

} // namespace gfdm_lmmse
