// SPDX-License-Identifier: GPL-3.0-or-later
#include "tones/line_finder.h"

#include <algorithm>
#include <cmath>
#include <functional>

namespace gfdm_lmmse {
namespace {

/// FFTW takes up to seconds to plan a longer transform, which is needed too seldom to repay that.
constexpr size_t longest_plan = 4096;
/// The main lobe of the Hann window, in bins.
constexpr std::ptrdiff_t lobe = 4;
/// A bin of white noise seldom exceeds the mean by this much, so most searches end early.
constexpr float prominence = 12;
/// A rival has this share of a line's power, anywhere or in its neighbourhood.
constexpr float far_share = 1.0f / 6, near_share = 1.0f / 10;
/// With the three subcarriers that the neighbourhood spans on each side, even the last line of a
/// comb has more than `most_near`.
constexpr double reach_in_subcarriers = 3.5;
constexpr size_t most_near = 3;
/// No pilot has this many times the power of the subcarriers beside it.
constexpr double pilot_boost = 3;

} // namespace

LineFinder::LineFinder(size_t length, size_t subcarriers, size_t most, bool pilots)
    : transform_(std::min(length, longest_plan), Fft::forward),
      bins_per_subcarrier_(static_cast<double>(length) / subcarriers),
      reach_(std::clamp<std::ptrdiff_t>(std::lround(reach_in_subcarriers * bins_per_subcarrier_),
                                        7 * lobe, length / 2 - lobe)),
      most_(most), pilots_(pilots), window_(length), samples_(length), spectrum_(length),
      powers_(length) {
    // A sinusoid in the middle of a bin keeps its value there.
    for (size_t n = 0; n < length; ++n)
        window_[n] = static_cast<float>((1 - std::cos(2 * pi * n / length)) / length);
    for (size_t bin = 0; length > longest_plan && bin < length; ++bin)
        twiddles_.emplace_back(std::polar(1.0, -2 * pi * bin / length));
}

bool LineFinder::take(const Complex* samples, size_t count) {
    kernels_.multiply(samples, &window_[filled_], &samples_[filled_], count);
    filled_ += count;
    return filled_ == length();
}

/// A long window is decimated into parts, whose spectra add up by Horner's rule.
void LineFinder::transform() {
    const size_t parts = length() / longest_plan;
    if (parts <= 1)
        return transform_(samples_.data(), spectrum_.data());
    part_.resize(longest_plan);
    part_spectrum_.resize(longest_plan);
    std::fill(spectrum_.begin(), spectrum_.end(), Complex());
    for (size_t part = parts; part-- > 0;) {
        for (size_t n = 0; n < longest_plan; ++n)
            part_[n] = samples_[n * parts + part];
        transform_(part_.data(), part_spectrum_.data());
        kernels_.multiply(spectrum_.data(), twiddles_.data(), spectrum_.data(), length());
        for (auto run = spectrum_.begin(); run != spectrum_.end(); run += longest_plan)
            std::transform(run, run + longest_plan, part_spectrum_.begin(), run, std::plus<>());
    }
}

/// Whether more than `most` main lobes are needed to cover the bins above `level`.
bool LineFinder::crowded(std::ptrdiff_t first, std::ptrdiff_t end, float level, size_t most) const {
    size_t count = 0;
    for (std::ptrdiff_t bin = first; bin < end && count <= most; ++bin)
        if (power(bin) > level) {
            ++count;
            bin += lobe - 1;
        }
    return count > most;
}

/// The mean power of the bins on the louder side. The ceiling keeps another line out of it.
double LineFinder::surroundings(std::ptrdiff_t bin, float ceiling) const {
    double below = 0, above = 0;
    for (std::ptrdiff_t distance = lobe; distance < reach_; ++distance) {
        below += std::min(power(bin - distance), ceiling);
        above += std::min(power(bin + distance), ceiling);
    }
    return std::max(below, above) / static_cast<double>(reach_ - lobe);
}

Line LineFinder::measure(std::ptrdiff_t bin, double surroundings) const {
    const double below = std::sqrt(power(bin - 1)), above = std::sqrt(power(bin + 1));
    // For a lone sinusoid under a Hann window this is exact.
    const double offset = 2 * (above - below) / (below + 2 * std::sqrt(power(bin)) + above);
    const double gain =
        offset == 0 ? 1 : std::sin(pi * offset) / (pi * offset * (1 - offset * offset));
    const auto size = static_cast<double>(length());
    return {ComplexDouble(spectrum_[bin]) * ((bin % 2 ? -1 : 1) / gain),
            std::remainder(2 * pi * (bin + offset) / size, 2 * pi), surroundings * size / 1.5,
            length()};
}

std::vector<Line> LineFinder::find() {
    clear();
    const float floor = prominence * kernels_.energy(samples_.data(), length());
    if (!std::isnormal(floor) || !std::isfinite(floor * length()))
        return {};
    transform();
    const auto bins = static_cast<std::ptrdiff_t>(length());
    int prominent = 0;
    for (std::ptrdiff_t bin = 0; bin < bins; ++bin) {
        powers_[bin] = std::norm(spectrum_[bin]);
        prominent |= powers_[bin] > floor;
    }
    if (!prominent)
        return {};

    std::vector<std::ptrdiff_t> peaks;
    for (std::ptrdiff_t bin = 0; bin < bins; ++bin)
        if (power(bin) > floor && power(bin) >= power(bin - 1) && power(bin) > power(bin + 1))
            peaks.push_back(bin);
    std::sort(peaks.begin(), peaks.end(), [&](auto a, auto b) { return power(a) > power(b); });
    std::vector<Line> lines;
    for (const std::ptrdiff_t bin : peaks) {
        // Starting at the line keeps the spectrum's ends from cutting it in two.
        if (crowded(bin - lobe / 2, bin - lobe / 2 + bins, far_share * power(bin), most_))
            break;
        if (crowded(bin - reach_, bin + reach_ + 1, near_share * power(bin), most_near))
            continue;
        const Line line = measure(bin, surroundings(bin, near_share * power(bin)));
        const double subcarrier_power = line.noise * bins_per_subcarrier_ / length();
        if (!pilots_ || std::norm(line.value) > pilot_boost * subcarrier_power)
            lines.push_back(line);
    }
    return lines;
}

} // namespace gfdm_lmmse
