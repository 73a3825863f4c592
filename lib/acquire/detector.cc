// SPDX-License-Identifier: GPL-3.0-or-later
#include "acquire/detector.h"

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

// Each step is a plain loop over all new hops, which the compiler vectorizes.
void Detector::advance(Trace& trace) {
    constexpr size_t lag = hops_per_segment;
    const size_t count = sums_.size(), end = memory + count;
    const auto lengthen = [&](auto& values) {
        values.erase(values.begin(), values.end() - std::min(values.size(), memory));
        values.resize(end);
        return values.data();
    };
    Complex *sum = lengthen(trace.sum), *product = lengthen(trace.product),
            *correlation = lengthen(trace.correlation);
    float *energy = lengthen(trace.energy), *inverse_root = lengthen(trace.inverse_root);

    const float share = 1.0f / hop_length_;
    for (size_t hop = memory; hop < end; ++hop) {
        const ChunkSums& sums = sums_[hop - memory];
        sum[hop] = sums.sum;
        product[hop] = sums.product - std::conj(sum[hop - lag]) * (sums.sum * share);
        // Under pure DC the difference is rounding error, which the floor keeps from looking like
        // signal.
        energy[hop] = std::max(sums.energy - std::norm(sums.sum) * share, 1e-5f * sums.energy);
    }
    for (size_t hop = memory; hop < end; ++hop)
        inverse_root[hop] = 1 / std::sqrt(energy[hop] + energy[hop - 1] + energy[hop - 2] +
                                          energy[hop - 3] + 1e-37f);
    for (size_t hop = memory; hop < end; ++hop)
        correlation[hop] = (product[hop] + product[hop - 1] + product[hop - 2] + product[hop - 3]) *
                           inverse_root[hop] * inverse_root[hop - lag];

    const auto sign = [](size_t pair) {
        return static_cast<float>(preamble_signs[pair] * preamble_signs[pair + 1]);
    };
    const Complex* first_pair = correlation + memory - (pairs - 1) * lag;
    means_.resize(count);
    const float* parts = reinterpret_cast<const float*>(first_pair);
    float* means = reinterpret_cast<float*>(means_.data());
    for (size_t part = 0; part < 2 * count; ++part) {
        float total = 0;
        for (size_t pair = 0; pair < pairs; ++pair)
            total += sign(pair) * parts[part + 2 * lag * pair];
        means[part] = total / pairs;
    }
    for (size_t index = 0; index < count; ++index) {
        const Complex mean = means_[index];
        Complex& best = metrics_[2 * reach + index];
        // Written so that NaN fails.
        bool agreed = std::norm(mean) > threshold * threshold && std::norm(mean) > std::norm(best);
        for (size_t pair = 0; agreed && pair < pairs; ++pair)
            agreed = sign(pair) * (first_pair[index + lag * pair] * std::conj(mean)).real() > 0;
        if (agreed)
            best = mean;
    }
}

void Detector::scan(const History& history, std::deque<Candidate>& candidates) {
    const size_t count = static_cast<size_t>(history.end()) / hop_length_ - hops_;
    if (count == 0)
        return;
    sums_.resize(count);
    metrics_.resize(2 * reach + count);
    for (size_t antenna = 0; antenna < traces_.size(); ++antenna) {
        kernels_.chunk_sums(history.at(antenna, static_cast<Position>(hops_ * hop_length_)),
                            period_, hop_length_, count, sums_.data());
        advance(traces_[antenna]);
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
