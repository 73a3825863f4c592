// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/receiver.h"

#include "core/denormals.h"
#include "core/interrupt.h"
#include "core/require.h"

namespace gfdm_lmmse {
namespace {

/// An upper estimate of a thread's memory: its decoder after the longest burst and the one with the
/// most streams, and the bursts that wait for it. The factors are measured.
size_t thread_memory(const Waveform& waveform, size_t antennas) {
    const Header longest{max_payload, Modulation::bpsk, Code::half};
    const auto samples =
        static_cast<size_t>(BurstFormat(waveform).body(Framer(waveform).blocks(longest)));
    const size_t streams = std::min(antennas, max_streams);
    return (size_t{8} << 20) + antennas * 96 * samples +
           streams * (antennas + streams) * 400 * waveform.bins();
}

size_t count_helpers(const Waveform& waveform, size_t antennas, size_t threads) {
    require(threads >= 1 && threads <= max_threads, "threads must be from 1 to ", max_threads,
            ", got ", threads);
    return threads == 1
               ? 0
               : std::min(threads - 1, max_helper_memory / thread_memory(waveform, antennas));
}

} // namespace

LinkReceiver::LinkReceiver(const Waveform& waveform, size_t antennas, size_t iterations,
                           size_t threads)
    : waveform_(waveform), antennas_(antennas), iterations_(iterations),
      synchronizer_(waveform, antennas,
                    [this](Burst&& burst) { crew_->submit(std::move(burst), detail_); }),
      max_helpers_(count_helpers(waveform, antennas, threads)),
      decoder_(waveform, antennas, iterations) {}

LinkReceiver::~LinkReceiver() {
    abandon_inherited_crew();
}

// After fork() its helpers exist only in the parent, and one of them may have held its lock.
void LinkReceiver::abandon_inherited_crew() {
    if (crew_ && max_helpers_ > 0 && getpid() != crews_process_)
        static_cast<void>(crew_.release());
}

std::vector<Reception> LinkReceiver::run(Detail detail, const std::function<void()>& search) {
    const FlushDenormals flush;
    const NoInterrupts whole;
    abandon_inherited_crew();
    if (!crew_) {
        crew_ = std::make_unique<Crew>(decoder_, max_helpers_, [this] {
            return std::make_unique<BurstDecoder>(waveform_, antennas_, iterations_);
        });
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
