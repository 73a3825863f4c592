// SPDX-License-Identifier: GPL-3.0-or-later
#include "frames/format.h"

#include "acquire/correlator.h"
#include "acquire/locator.h"
#include "core/require.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

/// Half the PRBS away from the link's preamble, so that neither receiver takes the other's.
constexpr size_t first_preamble_bit = 16384;
constexpr Delay clean_precursors = 4;

/// The size of the preamble's correlation with itself at each lag, over that at the lag 0.
std::vector<double> self_correlation(const std::vector<Complex>& samples, size_t lags) {
    const Kernels& kernels = current_kernels();
    const double energy = kernels.energy(samples.data(), samples.size());
    std::vector<double> sizes;
    for (size_t lag = 0; lag < std::min(lags, samples.size()); ++lag)
        sizes.push_back(std::abs(kernels.dot(samples.data(), &samples[lag], samples.size() - lag)) /
                        energy);
    return sizes;
}

/// The share of the active subcarriers at which the preamble has power, when it is looked at with
/// the resolution that a channel of `taps` taps needs.
double coverage(const Waveform& waveform, const std::vector<Complex>& samples, size_t taps) {
    const Kernels& kernels = current_kernels();
    std::vector<ComplexDouble> correlation;
    for (size_t lag = 0; lag < taps; ++lag) {
        const double x = static_cast<double>(lag) / taps;
        // Parzen's window, whose spectrum has no negative values and almost no sidelobes.
        const double window = x < 0.5 ? 1 - 6 * x * x * (1 - x) : 2 * std::pow(1 - x, 3);
        correlation.push_back(window * ComplexDouble(kernels.dot(samples.data(), &samples[lag],
                                                                 samples.size() - lag)));
    }
    size_t covered = 0;
    for (const size_t subcarrier : waveform.active_subcarriers()) {
        const ComplexDouble turn = std::polar(1.0, -2 * pi * subcarrier / waveform.subcarriers());
        ComplexDouble sum = 0;
        for (size_t lag = taps; lag-- > 0;)
            sum = sum * turn + correlation[lag];
        covered += 2 * sum.real() - correlation[0].real() > 0.05 * correlation[0].real();
    }
    return static_cast<double>(covered) / waveform.active_subcarriers().size();
}

Pilot users_pilot(const Waveform& waveform, const std::vector<Complex>& samples) {
    const Delay prefix = std::min<Delay>(waveform.cp_len(), max_echo);
    const Delay echo = std::max<Delay>(safe_delays(waveform).last, 0);
    const size_t least = std::max<size_t>(min_preamble_length, 2 * prefix + clean_precursors);
    require(samples.size() >= least && samples.size() <= max_preamble_length,
            "the preamble must have from ", least, " to ", max_preamble_length,
            " samples to measure echoes as long as the prefix, got ", samples.size());
    double power = 0;
    for (const Complex sample : samples)
        power += std::norm(ComplexDouble(sample)) / samples.size();
    require(std::isfinite(power), "the preamble must be finite");
    require(power > 0, "the preamble is all zero");
    require(power >= 1e-12 && power <= 1e12,
            "the preamble's mean power must be from 1e-12 to 1e12, got ", power);

    Delay reach = std::min<Delay>(prefix + tap_margin(waveform), samples.size() / 3);
    const std::vector<double> sizes = self_correlation(samples, 2 * reach + 2);
    const size_t lobe =
        std::find_if(sizes.begin(), sizes.end(), [](double size) { return size < 0.5; }) -
        sizes.begin();
    const size_t resolution = std::min<size_t>(std::max<Delay>(2 * prefix, 16), samples.size() / 2);
    const double covered = coverage(waveform, samples, resolution);
    require(
        lobe < sizes.size() && lobe < samples.size() / 4,
        "the preamble is a single tone, or nearly so: it must spread over the active subcarriers");
    // Delays a period apart cannot be told from each other.
    for (size_t lag = lobe; lag < sizes.size(); ++lag)
        if (sizes[lag] > 0.9 * (1 - static_cast<double>(lag) / samples.size()) &&
            sizes[lag] > 0.45) {
            require(static_cast<Delay>(lag) > std::max<Delay>(echo, 4),
                    "the preamble repeats every ", lag,
                    " samples, so it cannot tell echoes apart: its period must exceed ",
                    std::max<Delay>(echo, 4));
            reach = std::min<Delay>(reach, std::max<Delay>((lag - 1) / 2, echo));
            break;
        }
    require(covered >= 0.8, "the preamble has power on only ", std::lround(100 * covered),
            "% of the active subcarriers: it needs 80% to measure the channel");
    // What comes before and after the preamble is not known, so its echoes are left out.
    return {samples, echo, samples.size() - echo - clean_precursors, {-reach, reach}};
}

} // namespace

FrameFormat::FrameFormat(const Waveform& wf, size_t block_count,
                         const std::optional<std::vector<Complex>>& samples, size_t gap_length,
                         size_t stream_count)
    : waveform(wf), blocks(block_count), gap(gap_length), streams(stream_count),
      training(wf, streams) {
    require(blocks >= 1, "a frame must have at least one block");
    require(wf.subcarriers() <= max_frame_subcarriers, "frames allow at most ",
            max_frame_subcarriers, " subcarriers, got ", wf.subcarriers());
    if (!samples)
        own.emplace(wf, first_preamble_bit);
    pilot = own ? own->pilot : users_pilot(wf, *samples);
}

std::vector<Complex> FrameFormat::preamble(size_t stream) const {
    if (!own)
        return training.delayed(pilot.samples.data(), pilot.samples.size(), stream);
    const auto cycle = training.delayed(own->body.data(), own->body.size(), stream);
    std::vector<Complex> samples(own->ramp);
    own->extend(cycle.data(), cycle.size(), samples);
    return samples;
}

double FrameFormat::offset_limit() const {
    const double K = waveform.subcarriers();
    return std::min(K / 2, own ? max_sign_offset : max_search_turns * K / pilot.samples.size());
}

double FrameFormat::default_offset() const {
    return own ? offset_limit() : std::min(0.5, offset_limit());
}

std::unique_ptr<Finder> FrameFormat::make_finder(size_t antennas, double max_offset) const {
    require(max_offset >= 0 && max_offset <= offset_limit(), "max_offset must be from 0 to ",
            offset_limit(), " subcarriers with this preamble, got ", max_offset);
    if (own)
        return std::make_unique<Locator>(*own, antennas, max_offset);
    return std::make_unique<Correlator>(pilot.samples, 2 * pi * max_offset / waveform.subcarriers(),
                                        pilot.delays.last, antennas);
}

} // namespace gfdm_lmmse
