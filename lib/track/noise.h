// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "track/stretch.h"

namespace gfdm_lmmse {

/// One antenna's noise: a floor, and the bands that stand out from it.
class Noise {
public:
    void start(size_t bands, double floor);

    /// Corrects `past` from one stretch. `misfits` are each band's residual over what this noise
    /// and the doubt explain, and are used up. The taps have taken up `absorbed` of the noise.
    void measure(const Noise& past, const Spectrum& spectrum, const Stretch& stretch,
                 std::vector<float>& misfits, double absorbed, double least);

    /// The last stretch has shown nothing.
    void lose() { seen_ = 1e30 * floor_; }

    double floor() const { return floor_; }
    /// The geometric mean over the bands, as the last stretch alone gave it.
    double seen() const { return seen_; }
    bool white() const { return white_; }
    /// Each band's noise over the floor: 1, unless it is loud.
    const std::vector<float>& ratios() const { return ratios_; }

private:
    /// The floor, and from how many bins it is known.
    double floor_ = 0, floor_bins_ = 0, seen_ = 0;
    std::vector<float> ratios_;
    bool white_ = true;
};

} // namespace gfdm_lmmse
