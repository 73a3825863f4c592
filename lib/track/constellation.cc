// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/constellation.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gfdm_lmmse {
namespace {

/// A float's bits without their last 21 count quarters of an octave. The table starts at 2^-10.
constexpr std::uint32_t fraction_bits = 21, first_step = (127 - 10) * 4, max_steps = 40 * 4;
/// The extrinsic mean divides by 1 - alpha, which would magnify the table's error beyond this.
constexpr double max_share = 0.95;
/// Samples of the average. They are evenly spread, so alpha comes out within half a percent.
constexpr size_t samples = 2048;

double distance_to_nearest(const std::vector<Complex>& points, Complex from, bool itself) {
    double least = std::numeric_limits<double>::infinity();
    for (const Complex point : points)
        if (itself || point != from)
            least = std::min<double>(least, std::norm(point - from));
    return least;
}

/// Gaussian noise of unit power on a spiral: the radii are quantiles, the angles golden.
Complex spiral_noise(size_t index) {
    return Complex(std::polar(std::sqrt(-std::log((index + 0.5) / samples)),
                              pi * (3 - std::sqrt(5.0)) * index));
}

} // namespace

Constellation::Constellation(const std::vector<Complex>& points) : demapper(points) {
    const double power = demapper.power();
    // On a square grid with the spacing d, the blur is d^2 / 6.
    for (const Complex point : points)
        blur +=
            std::min(distance_to_nearest(points, point, false) / power, 2.0) / 6 / points.size();
    for (const int order : {2, 3, 4, 8, 16, 32}) {
        const Complex turn(std::polar(1.0, 2 * pi / order));
        if (std::all_of(points.begin(), points.end(), [&](Complex point) {
                return distance_to_nearest(points, point * turn, true) < 0.1 * blur * power;
            }))
            order_ = order;
    }
    symmetry = 2 * pi / order_;

    float largest = 0;
    for (const Complex point : points)
        largest = std::max(largest, std::abs(point));
    scale_ = 1 / (largest + float(std::sqrt(blur * power)));
    for (size_t step = 0; step < harmonic_steps; ++step) {
        const double size = std::sqrt((step + 0.5) / harmonic_steps);
        ComplexDouble sum = 0;
        double total = 0.01;
        for (const ComplexDouble point : points) {
            const double near =
                std::exp(-std::pow(size / scale_ - std::abs(point), 2) / (blur * power));
            sum += std::polar(near, -order_ * std::arg(point));
            total += near;
        }
        harmonics_.emplace_back(sum / total * std::pow(std::max(size, 0.1), 2 - order_));
    }

    AlignedVector<Complex> noise(samples), seen(samples), means(samples);
    AlignedVector<float> sinrs(samples), variances(samples);
    for (size_t index = 0; index < samples; ++index)
        noise[index] = spiral_noise(index);
    for (std::uint32_t step = first_step; step < first_step + max_steps; ++step) {
        const std::uint32_t bits = step << fraction_bits;
        float sinr;
        std::memcpy(&sinr, &bits, sizeof sinr);
        const auto deviation = static_cast<float>(std::sqrt(power / sinr));
        for (size_t index = 0; index < samples; ++index)
            seen[index] = points[index % points.size()] + deviation * noise[index];
        std::fill(sinrs.begin(), sinrs.end(), sinr);
        current_kernels().posterior(demapper.alphabet(), seen.data(), samples / max_lanes,
                                    max_lanes, sinrs.data(), means.data(), variances.data());
        const double error = std::accumulate(&variances[0], &variances[max_lanes], 0.0) / max_lanes;
        // Gaussian symbols would have the error 1 / (1 + SINR), and no others have more.
        const double share = std::min({sinr * error, sinr / (1.0 + sinr), max_share});
        if (sinr > 1 && share < 1e-4)
            break;
        doubts_.push_back({float(share), float(share / (sinr * (1 - share)))});
    }
    doubts_.push_back({0, 0});
}

Constellation::Doubt Constellation::doubt(float sinr) const {
    std::uint32_t bits;
    std::memcpy(&bits, &sinr, sizeof bits);
    const std::uint32_t step = bits >> fraction_bits;
    if (step < first_step)
        return {0, 1};
    if (step - first_step + 1 >= doubts_.size())
        return {0, 0};
    const Doubt low = doubts_[step - first_step], high = doubts_[step - first_step + 1];
    const float fraction = float(bits - (step << fraction_bits)) / (1 << fraction_bits);
    return {low.share + fraction * (high.share - low.share),
            low.variance + fraction * (high.variance - low.variance)};
}

} // namespace gfdm_lmmse
