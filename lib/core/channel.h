// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/equalizer.h>

#include "core/aligned.h"
#include "core/fft.h"
#include "core/numbers.h"
#include "simd/kernels.h"

namespace gfdm_lmmse {

/// Throws unless it is from 1 to max_antennas.
size_t checked_antennas(size_t antennas);

/// The channel in force from each stream to each antenna. It validates new values and notices real
/// changes. An antenna's taps or response hold one stream's values after another.
class Channel {
public:
    Channel(size_t bins, size_t antennas, double symbol_power, size_t streams = 1);

    void check_taps(const Complex* taps, size_t count) const;
    /// Returns the mean power that the antenna receives.
    double check_response(const Complex* response, size_t count) const;

    void check_antenna(size_t antenna) const;

    /// Each returns whether the channel changed.
    bool set_taps(size_t antenna, const Complex* taps, size_t count);
    bool set_response(size_t antenna, const Complex* response, size_t count);
    bool set_noise_variance(size_t antenna, double variance);

    size_t antennas() const { return antennas_.size(); }
    /// N bins, and max_lanes zeros after them.
    const Complex* response(size_t antenna, size_t stream = 0) const {
        return antennas_[antenna].paths[stream].response.data();
    }
    double noise_variance(size_t antenna) const { return antennas_[antenna].noise_variance; }
    /// Symbol power over the floored noise variance; zero for an antenna without a signal.
    double weight(size_t antenna) const;
    /// Whether to read the antenna's samples: if it has a signal, or if it is the first and none
    /// has.
    bool live(size_t antenna) const;

private:
    struct Path {
        AlignedVector<Complex> response;
        AlignedVector<Complex> taps; ///< padded to N
        size_t tap_count = 0;
        bool from_taps = false;
    };

    struct Antenna {
        std::vector<Path> paths; ///< from each stream
        double power = 1;
        double noise_variance = 0;
    };

    Antenna& at(size_t antenna);
    bool set_taps(Path& path, const Complex* taps, size_t count);
    double checked_energy(const Complex* values, size_t count) const;

    const Kernels& kernels_ = current_kernels();
    size_t bins_, streams_;
    double symbol_power_;
    std::vector<Antenna> antennas_;
    Fft transform_;
};

} // namespace gfdm_lmmse
