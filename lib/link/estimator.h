// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "fft.h"
#include "link/locator.h"

namespace gfdm_lmmse {

/// What the preamble says about one antenna. One that carries nothing has zero taps.
struct AntennaEstimate {
    std::vector<Complex> taps; ///< from the delay -ChannelEstimate::precursors on
    Complex dc;
    double noise_variance, signal_power;
};

/// The phase of the taps is the one at the middle of the preamble.
struct ChannelEstimate {
    std::vector<AntennaEstimate> antennas;
    size_t precursors;
    double frequency; ///< radians per sample
    double snr;       ///< summed over the antennas
};

/// Fits taps, DC and carrier offset to the preamble by least squares. What is left is noise.
class Estimator {
public:
    explicit Estimator(const BurstFormat& format);

    /// Empty if the fit explains too little of the samples to be a preamble.
    std::optional<ChannelEstimate> estimate(const History& history, const Location& location);

private:
    /// What one fit suggests as the next step, in units of the noise variance.
    struct Step {
        double gradient = 0, curvature = 0, dc_gain = 0;
    };

    void fit(const Complex* samples, double frequency, AntennaEstimate& estimate, Step& step);
    void solve_taps(std::vector<Complex>& taps);

    const Kernels& kernels_ = current_kernels();
    const size_t length_, precursors_, taps_;
    const Fft forward_, inverse_;
    AlignedVector<Complex> spectrum_, conjugate_spectrum_, time_, ones_;
    std::vector<ComplexDouble> inverse_gram_;
    AlignedVector<Complex> residual_, model_, first_, second_;
};

} // namespace gfdm_lmmse
