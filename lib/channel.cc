// SPDX-License-Identifier: GPL-3.0-or-later
#include "channel.h"

#include "require.h"

#include <algorithm>

namespace gfdm_lmmse {
namespace {

// Beyond these, squares leave the range of single precision.
constexpr double max_energy = 1e30;
constexpr double min_power = 1e-28;

} // namespace

Channel::Channel(size_t bins, size_t antennas, double symbol_power)
    : bins_(bins), symbol_power_(symbol_power), antennas_(antennas),
      transform_(bins, Fft::forward) {
    for (Antenna& antenna : antennas_) {
        antenna.response.resize(bins + max_lanes);
        antenna.taps.resize(bins);
        std::fill_n(antenna.response.begin(), bins, Complex(1));
    }
}

Channel::Antenna& Channel::at(size_t antenna) {
    require(antenna < antennas(), "the antenna must be from 0 to ", antennas() - 1, ", got ",
            antenna);
    return antennas_[antenna];
}

double Channel::checked_energy(const Complex* values, size_t count) const {
    const double energy = kernels_.energy(values, count);
    require(energy <= max_energy, "a channel estimate must be finite, with an energy of at most ",
            max_energy);
    return energy;
}

void Channel::check_taps(const Complex* taps, size_t count) const {
    require(count >= 1 && count <= bins_, "a channel must have from 1 to ", bins_, " taps, got ",
            count);
    checked_energy(taps, count);
}

double Channel::check_response(const Complex* response, size_t count) const {
    require(count == bins_, "a frequency response must have ", bins_, " bins, got ", count);
    return checked_energy(response, count) / bins_;
}

bool Channel::set_taps(size_t index, const Complex* taps, size_t count) {
    Antenna& antenna = at(index);
    check_taps(taps, count);
    while (count > 1 && taps[count - 1] == Complex())
        --count;
    if (antenna.from_taps && count == antenna.tap_count &&
        std::equal(taps, taps + count, antenna.taps.begin()))
        return false;
    std::fill_n(antenna.taps.begin(), antenna.tap_count, Complex());
    std::copy_n(taps, count, antenna.taps.begin());
    transform_(antenna.taps.data(), antenna.response.data());
    antenna.tap_count = count;
    antenna.from_taps = true;
    antenna.power = kernels_.energy(taps, count);
    return true;
}

bool Channel::set_response(size_t index, const Complex* response, size_t count) {
    Antenna& antenna = at(index);
    const double power = check_response(response, count);
    if (std::equal(response, response + count, antenna.response.begin()))
        return false;
    std::copy_n(response, count, antenna.response.begin());
    antenna.from_taps = false;
    antenna.power = power;
    return true;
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
