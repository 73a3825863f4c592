// SPDX-License-Identifier: GPL-3.0-or-later
// The tone remover alone, which Python cannot reach otherwise.
#include "tones/tone_remover.h"

#include <algorithm>
#include <numeric>

using namespace gfdm_lmmse;

extern "C" {

ToneRemover* remover_create(size_t subcarriers, size_t active) {
    std::vector<size_t> used(active);
    std::iota(used.begin(), used.end(), 0);
    std::vector<ComplexDouble> pulse(subcarriers);
    pulse[0] = 1;
    return new ToneRemover(Waveform(subcarriers, 1, pulse, used), 1);
}

/// Returns the tones in force at the end.
size_t remover_run(ToneRemover* remover, const Complex* samples, size_t count) {
    constexpr size_t chunk = 4096;
    for (size_t first = 0; first < count; first += chunk)
        remover->remove(0, samples + first, std::min(chunk, count - first));
    return remover->tones();
}
}
