// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/receiver.h"

#include "core/denormals.h"
#include "core/interrupt.h"
#include "core/require.h"

namespace gfdm_lmmse {

LinkReceiver::LinkReceiver(const Waveform& waveform, size_t antennas, size_t iterations,
                           size_t threads)
    : antennas_(antennas), synchronizer_(waveform, antennas, [this](Burst&& burst) {
          crew_->submit(std::move(burst), detail_);
      }) {
    require(threads >= 1 && threads <= max_threads, "threads must be from 1 to ", max_threads,
            ", got ", threads);
    for (size_t thread = 0; thread < threads; ++thread)
        decoders_.emplace_back(waveform, antennas, iterations);
}

LinkReceiver::~LinkReceiver() {
    abandon_inherited_crew();
}

// After fork() its helpers exist only in the parent, and one of them may have held its lock.
void LinkReceiver::abandon_inherited_crew() {
    if (crew_ && decoders_.size() > 1 && getpid() != crews_process_)
        static_cast<void>(crew_.release());
}

std::vector<Reception> LinkReceiver::run(Detail detail, const std::function<void()>& search) {
    const FlushDenormals flush;
    const NoInterrupts whole;
    abandon_inherited_crew();
    if (!crew_) {
        crew_ = std::make_unique<Crew>(decoders_);
        crews_process_ = getpid();
    }
    detail_ = detail;
    try {
        search();
    } catch (...) {
        crew_->finish();
        throw;
    }
    return crew_->finish();
}

std::vector<Reception> LinkReceiver::push(const Complex* const* samples, size_t count,
                                          Detail detail) {
    return run(detail, [&] { synchronizer_.push(samples, count); });
}

std::vector<Reception> LinkReceiver::flush(Detail detail) {
    return run(detail, [&] { synchronizer_.flush(); });
}

} // namespace gfdm_lmmse
