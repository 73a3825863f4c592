// SPDX-License-Identifier: GPL-3.0-or-later
#include "acquire/taps.h"

#include <algorithm>
#include <limits>

namespace gfdm_lmmse {

DelaySpan safe_delays(const Waveform& waveform) {
    const auto ramp = static_cast<Delay>(waveform.ramp().size());
    const Delay last = std::min(static_cast<Delay>(waveform.cp_len()) - ramp, max_echo);
    return {std::max(ramp - static_cast<Delay>(waveform.cs_len()), last - max_echo), last};
}

Delay tap_margin(const Waveform& waveform) {
    const size_t spread = 2 * waveform.subcarriers() / waveform.active_subcarriers().size();
    return static_cast<Delay>(std::clamp<size_t>(spread, 8, 64));
}

double overhang(const float* powers, DelaySpan delays, DelaySpan safe) {
    double sum = 0;
    for (Delay delay = delays.first; delay <= delays.last; ++delay)
        sum += powers[delay - delays.first] * safe.distance(delay);
    return sum;
}

Delay place_window(const float* powers, DelaySpan delays, DelaySpan safe) {
    std::vector<std::pair<Delay, double>> paths;
    for (size_t index = 0; index < delays.count(); ++index)
        if (powers[index] > 0)
            paths.emplace_back(delays.first + static_cast<Delay>(index), powers[index]);
    const double aim = safe.first + (safe.last - safe.first) / 3.0;
    const double pull = 0.001 / (safe.count() * safe.count());
    Delay best = std::lround(aim);
    if (paths.empty())
        return best;
    double least = std::numeric_limits<double>::infinity();
    for (Delay shift = safe.first - paths.back().first; shift <= safe.last - paths[0].first;
         ++shift) {
        double cost = 0;
        for (const auto& [delay, power] : paths) {
            const Delay at = delay + shift;
            cost += power * (safe.distance(at) + pull * (at - aim) * (at - aim));
        }
        if (cost < least) {
            least = cost;
            best = shift;
        }
    }
    return best;
}

} // namespace gfdm_lmmse
