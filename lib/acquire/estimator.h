// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/history.h"
#include "acquire/reference.h"
#include "acquire/tap_basis.h"

#include <optional>

namespace gfdm_lmmse {

/// What a pilot says about one antenna. One that carries nothing has no noise and zero taps.
struct AntennaEstimate {
    Taps taps;
    /// The power that each tap adds to the stronger ones, if it is clearly more than noise.
    std::vector<float> profile;
    Complex dc;
    double noise_variance = 0, signal_power = 0;
    /// Roughly the log-likelihood ratio of these taps against there being no pilot.
    double evidence = 0;
};

/// The phase of the taps is the one at the middle of the observed samples.
struct ChannelEstimate {
    std::vector<AntennaEstimate> antennas;
    double frequency; ///< radians per sample
    double snr;       ///< summed over the antennas
};

/// Fits taps, and if asked DC and carrier offset, to a pilot by least squares. Taps that explain no
/// more than noise would are left at zero. What is left is noise.
class Estimator {
public:
    explicit Estimator(const Pilot& pilot);

    /// Taps and noise alone, from the pilot's observed samples.
    AntennaEstimate fit_taps(const Complex* samples);

    /// The observed samples start at `first`, and `frequency` is within a third of a turn over
    /// their length. Empty if the fit explains too little of them to be the pilot.
    std::optional<ChannelEstimate> estimate(const History& history, Position first,
                                            double frequency);

private:
    /// What one fit suggests as the next step, in units of the noise variance.
    struct Step {
        double gradient = 0, curvature = 0, dc_gain = 0;
    };

    void select_taps(double energy, std::optional<double> noise);
    double evidence(double noise);
    bool fit_residual(AntennaEstimate& estimate);
    void fit(const Complex* samples, double frequency, AntennaEstimate& estimate, Step& step);

    const Kernels& kernels_ = current_kernels();
    const Loops loops_ = current_loops();
    const DelaySpan delays_;
    const size_t length_;
    /// A tap is taken if it explains this many noise variances.
    const double threshold_;
    Reference reference_;
    const Gram gram_;
    TapBasis basis_;
    std::optional<TapBasis> all_taps_; ///< for a short pilot: what they leave is the noise
    double explained_ = 0;
    std::vector<float> energies_, taken_energies_; ///< for each delay
    Taps correlations_, components_;
    AlignedVector<Complex> ones_, residual_, model_, scratch_;
};

} // namespace gfdm_lmmse
