// SPDX-License-Identifier: GPL-3.0-or-later
#include "sync/detector.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

// A preamble gives SNR / (1 + SNR), so this is -5 dB. White noise exceeds it once in 10^11 hops.
constexpr float threshold = 0.24f;
constexpr size_t pairs = preamble_signs.size() - 1;

} // namespace

Detector::Detector(size_t period, size_t antennas)
    : period_(period), hop_length_(period / hops_per_segment), traces_(antennas, Trace{}),
      metrics_(2 * reach) {}

Complex Detector::advance(Trace& trace, size_t hop, const ChunkSums& sums) const {
    const auto ago = [hop](size_t hops) { return (hop - hops) % memory; };
    const size_t now = ago(0), before = ago(hops_per_segment);
    const float share = 1.0f / hop_length_;
    trace.sum[now] = sums.sum;
    trace.product[now] = sums.product - std::conj(trace.sum[before]) * (sums.sum * share);
    // Under pure DC the difference is rounding error, which the floor keeps from looking like
    // signal.
    trace.energy[now] = std::max(sums.energy - std::norm(sums.sum) * share, 1e-5f * sums.energy);

    Complex product = 0;
    float energy = 0;
    for (size_t hops = 0; hops < hops_per_segment; ++hops) {
        product += trace.product[ago(hops)];
        energy += trace.energy[ago(hops)];
    }
    trace.inverse_root[now] = energy > 0 ? 1 / std::sqrt(energy) : 0;
    trace.correlation[now] = product * trace.inverse_root[now] * trace.inverse_root[before];

    const auto term = [&](size_t pair) {
        return trace.correlation[ago((pairs - 1 - pair) * hops_per_segment)] *
               static_cast<float>(preamble_signs[pair] * preamble_signs[pair + 1]);
    };
    Complex metric = 0;
    for (size_t pair = 0; pair < pairs; ++pair)
        metric += term(pair);
    metric /= pairs;
    // Written so that NaN fails.
    if (!(std::norm(metric) > threshold * threshold))
        return 0;
    for (size_t pair = 0; pair < pairs; ++pair)
        if (!((term(pair) * std::conj(metric)).real() > 0))
            return 0;
    return metric;
}

void Detector::scan(const History& history, std::deque<Candidate>& candidates) {
    const size_t count = static_cast<size_t>(history.end()) / hop_length_ - hops_;
    sums_.resize(count);
    metrics_.resize(2 * reach + count);
    for (size_t antenna = 0; antenna < traces_.size(); ++antenna) {
        kernels_.chunk_sums(history.at(antenna, static_cast<Position>(hops_ * hop_length_)),
                            period_, hop_length_, count, sums_.data());
        for (size_t index = 0; index < count; ++index) {
            const Complex metric = advance(traces_[antenna], hops_ + index, sums_[index]);
            Complex& best = metrics_[2 * reach + index];
            if (std::norm(metric) > std::norm(best))
                best = metric;
        }
    }
    for (size_t index = 0; index < count; ++index) {
        const auto window = metrics_.begin() + index, centre = window + reach;
        const auto weaker = [](Complex a, Complex b) { return std::norm(a) < std::norm(b); };
        if (*centre == Complex() || std::max_element(window, centre + reach + 1, weaker) != centre)
            continue;
        const auto end = static_cast<Position>((hops_ + index + 1 - reach) * hop_length_);
        candidates.push_back({end - static_cast<Position>(preamble_signs.size() * period_),
                              static_cast<double>(std::arg(*centre)) / period_});
    }
    metrics_.erase(metrics_.begin(), metrics_.end() - 2 * reach);
    hops_ += count;
}

} // namespace gfdm_lmmse
