// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/channel.h"

#include "core/require.h"

#include <algorithm>

namespace gfdm_lmmse {
namespace {

// Beyond these, squares leave the range of single precision.
constexpr double max_energy = 1e30;
constexpr double min_power = 1e-28;

} // namespace

size_t checked_antennas(size_t antennas) {
    require(antennas >= 1 && antennas <= max_antennas, "antennas must be from 1 to ", max_antennas,
            ", got ", antennas);
    return antennas;
}

Channel::Channel(size_t bins, size_t antennas, double symbol_power, size_t streams)
    : bins_(bins), streams_(streams), symbol_power_(symbol_power), antennas_(antennas),
      transform_(bins, Fft::forward) {
    for (size_t index = 0; index < antennas; ++index) {
        std::vector<Path>& paths = antennas_[index].paths;
        paths.resize(streams);
        for (Path& path : paths) {
            path.response.resize(bins + max_lanes);
            path.taps.resize(bins);
        }
        std::fill_n(paths[index % streams].response.begin(), bins, Complex(1));
    }
}

void Channel::check_antenna(size_t antenna) const {
    require(antenna < antennas(), "the antenna must be from 0 to ", antennas() - 1, ", got ",
            antenna);
}

Channel::Antenna& Channel::at(size_t antenna) {
    check_antenna(antenna);
    return antennas_[antenna];
}

double Channel::checked_energy(const Complex* values, size_t count) const {
    const double energy = kernels_.energy(values, count);
    require(energy <= max_energy, "a channel estimate must be finite, with an energy of at most ",
            max_energy);
    return energy;
}

void Channel::check_taps(const Complex* taps, size_t count) const {
    require(count % streams_ == 0, "an antenna needs equally many taps for each of ", streams_,
            " streams, got ", count, " in all");
    require(count >= 1 && count / streams_ <= bins_, "a channel must have from 1 to ", bins_,
            " taps, got ", count / streams_);
    checked_energy(taps, count);
}

double Channel::check_response(const Complex* response, size_t count) const {
    require(count == streams_ * bins_, "a frequency response must have ", bins_,
            streams_ > 1 ? " bins for each stream, got " : " bins, got ", count);
    return checked_energy(response, count) / bins_;
}

bool Channel::set_taps(Path& path, const Complex* taps, size_t count) {
    while (count > 1 && taps[count - 1] == Complex())
        --count;
    if (path.from_taps && count == path.tap_count &&
        std::equal(taps, taps + count, path.taps.begin()))
        return false;
    std::fill_n(path.taps.begin(), path.tap_count, Complex());
    std::copy_n(taps, count, path.taps.begin());
    transform_(path.taps.data(), path.response.data());
    path.tap_count = count;
    path.from_taps = true;
    return true;
}

bool Channel::set_taps(size_t index, const Complex* taps, size_t count) {
    Antenna& antenna = at(index);
    check_taps(taps, count);
    const size_t length = count / streams_;
    bool changed = false;
    antenna.power = 0;
    for (Path& path : antenna.paths) {
        changed |= set_taps(path, taps, length);
        antenna.power += kernels_.energy(taps, path.tap_count);
        taps += length;
    }
    return changed;
}

bool Channel::set_response(size_t index, const Complex* response, size_t count) {
    Antenna& antenna = at(index);
    const double power = check_response(response, count);
    bool changed = false;
    for (Path& path : antenna.paths) {
        if (!std::equal(response, response + bins_, path.response.begin())) {
            std::copy_n(response, bins_, path.response.begin());
            path.from_taps = false;
            antenna.power = power;
            changed = true;
        }
        response += bins_;
    }
    return changed;
}

bool Channel::set_noise_variance(size_t index, double variance) {
    Antenna& antenna = at(index);
    Equalizer::check_noise_variance(variance);
    const bool changed = variance != antenna.noise_variance;
    antenna.noise_variance = variance;
    return changed;
}

double Channel::weight(size_t index) const {
    const Antenna& antenna = antennas_[index];
    if (antenna.power < min_power)
        return 0;
    return 1 / std::max(antenna.noise_variance / symbol_power_, noise_floor * antenna.power);
}

bool Channel::live(size_t index) const {
    const auto silent = [](const Antenna& antenna) { return antenna.power < min_power; };
    return !silent(antennas_[index]) ||
           (index == 0 && std::all_of(antennas_.begin(), antennas_.end(), silent));
}

} // namespace gfdm_lmmse
