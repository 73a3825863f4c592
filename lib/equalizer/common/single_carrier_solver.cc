// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/common/single_carrier_solver.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {

SingleCarrierSolver::SingleCarrierSolver(const Waveform& waveform, const EqualizerOptions& options)
    : bins_(waveform.bins()), whitened_(waveform, options), terms_(round_up(bins_, max_lanes)),
      linear_(bins_), refined_(options.iterations > 0 ? bins_ : 0) {
    for (const ComplexDouble value : waveform.pulse_spectrum()) {
        pulse_.emplace_back(value);
        pulse_power_.push_back(static_cast<float>(std::norm(value)));
    }
}

float SingleCarrierSolver::mean_of_terms() const {
    double sum = 0;
    for (size_t first = 0; first < terms_.size(); first += max_lanes) {
        const float* terms = &terms_[first];
        float parts[4];
        for (size_t i = 0; i < 4; ++i)
            parts[i] = (terms[i] + terms[i + 4]) + (terms[i + 8] + terms[i + 12]);
        sum += (parts[0] + parts[1]) + (parts[2] + parts[3]);
    }
    return static_cast<float>(sum / bins_);
}

float SingleCarrierSolver::design(float variance, AlignedVector<Complex>& filter) {
    const float *snr = whitened_.snr.data(), *root_snr = whitened_.root_snr.data();
    const float *pulse = reinterpret_cast<const float*>(pulse_.data()),
                *power = pulse_power_.data();
    float *taps = reinterpret_cast<float*>(filter.data()), *terms = terms_.data();
    for (size_t bin = 0; bin < bins_; ++bin)
        terms[bin] = 1 / (1 + variance * snr[bin] * power[bin]);
    for (size_t bin = 0; bin < bins_; ++bin) {
        const float factor = root_snr[bin] * terms[bin];
        taps[2 * bin] = pulse[2 * bin] * factor;
        taps[2 * bin + 1] = pulse[2 * bin + 1] * -factor;
    }
    for (size_t bin = 0; bin < bins_; ++bin)
        terms[bin] *= snr[bin] * power[bin];
    return mean_of_terms();
}

void SingleCarrierSolver::update(const Channel& channel, float* gains) {
    whitened_.update(channel);
    gains[0] = design(1, linear_);
}

void SingleCarrierSolver::sinr(const float* gains, float* sinr) {
    for (size_t bin = 0; bin < bins_; ++bin)
        terms_[bin] = 1 / (1 + whitened_.snr[bin] * pulse_power_[bin]);
    sinr[0] = gains[0] / mean_of_terms();
}

bool SingleCarrierSolver::filter(const Complex* const* samples, const float* scales,
                                 Complex* subblocks) {
    observed_ = whitened_.observe(samples);
    kernels_.multiply(observed_, linear_.data(), subblocks, bins_);
    const float scale = scales[0];
    for (size_t bin = 0; bin < bins_; ++bin)
        subblocks[bin] *= scale;
    return std::isfinite(kernels_.energy(subblocks, bins_));
}

bool SingleCarrierSolver::refine(const float* variances, Complex* subblocks, float* gains) {
    gains[0] = design(variances[0], refined_);
    const float scale = 1 / std::max(gains[0], min_bin_snr);
    kernels_.multiply(observed_, refined_.data(), refined_.data(), bins_);
    for (size_t bin = 0; bin < bins_; ++bin)
        subblocks[bin] += scale * (refined_[bin] - terms_[bin] * subblocks[bin]);
    return std::isfinite(kernels_.energy(subblocks, bins_));
}

} // namespace gfdm_lmmse
