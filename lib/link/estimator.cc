// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/estimator.h"

#include "solvers/dense_system.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

constexpr size_t max_rounds = 8;
constexpr double min_snr = 0.2, max_snr = 1e6;
// Keeps the taps from growing in the empty band, where the preamble does not constrain them.
constexpr double ridge = 1e-5;

/// Taps to fit on either side of the prefix: a path between two samples spreads over several.
size_t margin(const Waveform& waveform) {
    return std::max<size_t>(8, 2 * waveform.subcarriers() / waveform.active_subcarriers().size());
}

} // namespace

Estimator::Estimator(const BurstFormat& format)
    : length_(format.preamble.size()), precursors_(margin(format.payload)),
      taps_(format.prefix + 1 + 2 * precursors_), forward_(length_, Fft::forward),
      inverse_(length_, Fft::inverse), spectrum_(length_), ones_(length_, Complex(1)),
      residual_(length_), model_(length_), first_(length_), second_(length_) {
    // Advancing the preamble by the precursors makes the first tap's delay zero.
    std::rotate_copy(format.preamble.begin(), format.preamble.begin() + precursors_,
                     format.preamble.end(), first_.begin());
    forward_(first_.data(), spectrum_.data());
    for (size_t n = 0; n < length_; ++n) {
        spectrum_[n] /= static_cast<float>(length_);
        conjugate_spectrum_.push_back(std::conj(spectrum_[n]));
        time_.emplace_back(n - 0.5f * length_);
    }
    // In double precision, or rounding would outweigh the ridge.
    std::vector<ComplexDouble> autocorrelation(taps_), gram;
    for (size_t lag = 0; lag < taps_; ++lag)
        for (size_t n = 0; n < length_; ++n)
            autocorrelation[lag] +=
                std::conj(ComplexDouble(first_[n])) *
                ComplexDouble(first_[n + lag < length_ ? n + lag : n + lag - length_]);
    autocorrelation[0] *= 1 + ridge;
    for (size_t row = 0; row < taps_; ++row)
        for (size_t column = 0; column < taps_; ++column)
            gram.push_back(row >= column ? autocorrelation[row - column]
                                         : std::conj(autocorrelation[column - row]));
    inverse_gram_ = invert_hermitian(gram, taps_);
}

/// Fits taps to `residual_`, and leaves the preamble after those taps in `model_`.
void Estimator::solve_taps(std::vector<Complex>& taps) {
    forward_(residual_.data(), first_.data());
    kernels_.multiply(first_.data(), conjugate_spectrum_.data(), first_.data(), length_);
    inverse_(first_.data(), second_.data());
    std::vector<ComplexDouble> solution(taps_);
    for (size_t column = 0; column < taps_; ++column) {
        const ComplexDouble correlation = second_[column];
        for (size_t row = 0; row < taps_; ++row)
            solution[row] += std::conj(inverse_gram_[column * taps_ + row]) * correlation;
    }
    taps.assign(solution.begin(), solution.end());

    std::fill(std::copy(taps.begin(), taps.end(), first_.begin()), first_.end(), Complex());
    forward_(first_.data(), second_.data());
    kernels_.multiply(second_.data(), spectrum_.data(), second_.data(), length_);
    inverse_(second_.data(), model_.data());
}

void Estimator::fit(const Complex* samples, double frequency, AntennaEstimate& estimate,
                    Step& step) {
    const double phase = 0.5 * frequency * length_;
    kernels_.rotate(samples, estimate.dc, phase, -frequency, residual_.data(), length_);
    solve_taps(estimate.taps);
    for (size_t n = 0; n < length_; ++n)
        residual_[n] -= model_[n];
    const double fitted = kernels_.energy(model_.data(), length_);
    const double noise = std::max<double>(
        kernels_.energy(residual_.data(), length_) / (length_ - taps_), fitted / length_ / max_snr);
    kernels_.multiply(model_.data(), time_.data(), first_.data(), length_);
    const double curvature = kernels_.energy(first_.data(), length_);
    if (!std::isnormal(noise) || !std::isfinite(fitted + curvature)) {
        estimate = {std::vector<Complex>(taps_), 0, 0, 0};
        return;
    }
    estimate.noise_variance = noise;
    estimate.signal_power = std::max(0.0, (fitted - taps_ * noise) / length_);

    // A carrier error shows in the residual as the model times j t, and DC as a tone.
    step.gradient += kernels_.dot(first_.data(), residual_.data(), length_).imag() / noise;
    step.curvature += curvature / noise;
    kernels_.rotate(ones_.data(), 0, phase, -frequency, first_.data(), length_);
    const Complex dc = kernels_.dot(first_.data(), residual_.data(), length_) / float(length_);
    estimate.dc += dc;
    step.dc_gain += std::norm(dc) * length_ / noise;
}

std::optional<ChannelEstimate> Estimator::estimate(const History& history,
                                                   const Location& location) {
    ChannelEstimate result{std::vector<AntennaEstimate>(history.antennas()), precursors_,
                           location.frequency, 0};
    for (size_t antenna = 0; antenna < history.antennas(); ++antenna)
        result.antennas[antenna].dc =
            kernels_.dot(ones_.data(), history.at(antenna, location.window), length_) /
            static_cast<float>(length_);

    for (size_t round = 0; round < max_rounds; ++round) {
        Step step;
        result.snr = 0;
        for (size_t antenna = 0; antenna < history.antennas(); ++antenna) {
            AntennaEstimate& estimate = result.antennas[antenna];
            fit(history.at(antenna, location.window), result.frequency, estimate, step);
            if (estimate.noise_variance > 0)
                result.snr += estimate.signal_power / estimate.noise_variance;
        }
        if (result.snr < min_snr)
            return {};
        result.frequency += step.gradient / step.curvature;
        // Stop when another fit would gain less than the noise in the taps costs anyway.
        if (step.gradient * step.gradient / step.curvature + step.dc_gain < 0.25 * taps_)
            break;
    }
    return result;
}

} // namespace gfdm_lmmse
