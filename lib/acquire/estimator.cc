// SPDX-License-Identifier: GPL-3.0-or-later
#include "acquire/estimator.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

constexpr size_t max_rounds = 8;
constexpr double min_snr = 0.2, max_snr = 1e6;
constexpr double ridge = 1e-5;
/// In noise variances. Noise alone gives an offset that large once in 400 times.
constexpr double min_dc_energy = 6;

// Delaying two copies by one more sample changes their product by one term at either end.
Gram make_gram(const Pilot& pilot, Reference& reference) {
    const auto sample = [&](Delay n, size_t tap) {
        const Delay at = pilot.start + n - pilot.delays.first - static_cast<Delay>(tap);
        const bool known = at >= 0 && at < static_cast<Delay>(pilot.samples.size());
        return known ? ComplexDouble(pilot.samples[at]) : 0.0;
    };
    AlignedVector<Complex> earliest(reference.size());
    for (size_t n = 0; n < pilot.length; ++n)
        earliest[n] = Complex(sample(static_cast<Delay>(n), 0));
    Taps first_column(pilot.delays.pitch());
    reference.correlate(earliest.data(), pilot.delays, first_column.data());

    std::vector<ComplexDouble> diagonals(first_column.begin(), first_column.end());
    const auto end = static_cast<Delay>(pilot.length);
    return {pilot.delays, ridge, [&](size_t row, size_t column) {
                if (column > 0)
                    diagonals[row - column] += std::conj(sample(0, row)) * sample(0, column) -
                                               std::conj(sample(end, row)) * sample(end, column);
                return diagonals[row - column];
            }};
}

} // namespace

Estimator::Estimator(const Pilot& pilot)
    : delays_(pilot.delays), length_(pilot.length), threshold_(1 + std::log(delays_.count())),
      reference_(pilot), gram_(make_gram(pilot, reference_)), correlations_(delays_.pitch()),
      ones_(length_, Complex(1)), residual_(reference_.size()), model_(reference_.size()),
      scratch_(reference_.size()) {
    // With few samples for each tap, the taps not yet taken would hide each other.
    if (length_ < 3 * delays_.count())
        all_taps_.emplace().span(gram_, length_ - 1);
}

/// Without `noise`, all that is not yet explained counts as noise.
void Estimator::select_taps(double energy, std::optional<double> noise) {
    basis_.start(gram_, correlations_.data());
    components_.clear();
    explained_ = 0;
    while (basis_.size() + 1 < length_) {
        const double left = (energy - explained_) / (length_ - basis_.size());
        if (!(basis_.next_gain() >
              threshold_ * std::max(noise.value_or(left), energy / length_ / max_snr)))
            break;
        components_.push_back(basis_.extend(gram_));
        explained_ += std::norm(components_.back());
    }
}

// Another signal that repeats as the pilot does can be fitted too, but only by taps at all delays.
// So the taps of the best window are held against what each delay outside it would explain.
double Estimator::evidence(double noise) {
    const size_t count = delays_.count(), width = std::max<size_t>(count / 2, 12) - 3;
    energies_.assign(basis_.gains(), basis_.gains() + count);
    taken_energies_.assign(count, 0);
    for (size_t component = 0; component < basis_.size(); ++component)
        energies_[basis_.pivot(component)] = taken_energies_[basis_.pivot(component)] =
            std::norm(components_[component]);
    size_t best = 0;
    double sum = 0, most = 0;
    for (size_t tap = 0; tap < count; ++tap) {
        sum += taken_energies_[tap] - (tap >= width ? taken_energies_[tap - width] : 0.0);
        if (sum > most) {
            most = sum;
            best = tap < width ? 0 : tap + 1 - width;
        }
    }
    double outside = 0, taken = 0;
    for (size_t tap = 0; tap < count; ++tap)
        if (tap < best || tap >= best + width)
            outside += energies_[tap] / (count - width);
        else
            taken += taken_energies_[tap] > 0;
    return most / std::max(noise, outside) - taken * threshold_;
}

/// Fits taps to `residual_`, and moves what they explain from there to `model_`.
bool Estimator::fit_residual(AntennaEstimate& estimate) {
    estimate = {Taps(delays_.pitch()), std::vector<float>(delays_.count()), estimate.dc};
    const double energy = kernels_.energy(residual_.data(), length_);
    if (!std::isnormal(static_cast<float>(energy * gram_.floor / ridge)))
        return false;
    reference_.correlate(residual_.data(), delays_, correlations_.data());
    std::optional<double> known_noise;
    if (all_taps_) {
        const size_t count = all_taps_->size();
        components_.resize(count);
        all_taps_->solve(correlations_.data(), components_.data());
        known_noise = (energy - kernels_.energy(components_.data(), count)) / (length_ - count);
    }
    select_taps(energy, known_noise);
    basis_.to_taps(components_.data(), estimate.taps.data());
    reference_.respond(estimate.taps.data(), delays_, scratch_.data());
    reference_.convolve(scratch_.data(), model_.data());
    loops_.subtract(residual_.data(), model_.data(), residual_.data(), length_);

    const size_t taken = basis_.size();
    const double noise = kernels_.energy(residual_.data(), length_) / (length_ - taken);
    estimate.noise_variance = noise;
    estimate.signal_power = std::max(0.0, explained_ - taken * noise) / length_;
    for (size_t component = 0; component < taken; ++component)
        estimate.profile[basis_.pivot(component)] = static_cast<float>(
            std::max(0.0, std::norm(components_[component]) - 2 * threshold_ * noise) / length_);
    estimate.evidence = evidence(std::max(noise, energy / length_ / max_snr));
    return std::isfinite(noise + explained_);
}

AntennaEstimate Estimator::fit_taps(const Complex* samples) {
    std::copy_n(samples, length_, residual_.begin());
    AntennaEstimate estimate;
    fit_residual(estimate);
    return estimate;
}

void Estimator::fit(const Complex* samples, double frequency, AntennaEstimate& estimate,
                    Step& step) {
    const double phase = 0.5 * frequency * length_;
    kernels_.rotate(samples, estimate.dc, phase, -frequency, residual_.data(), length_);
    const bool fitted = fit_residual(estimate);
    loops_.weigh(reference_.times(), model_.data(), scratch_.data(), length_);
    const double curvature = kernels_.energy(scratch_.data(), length_);
    const double noise = std::max(estimate.noise_variance, estimate.signal_power / max_snr);
    if (!fitted || !std::isfinite(curvature) || !(noise > 0)) {
        estimate = {Taps(delays_.pitch()), std::vector<float>(delays_.count()), 0};
        return;
    }
    estimate.noise_variance = noise;

    // A carrier error shows in the residual as the model times j t, and DC as a tone.
    step.gradient += kernels_.dot(scratch_.data(), residual_.data(), length_).imag() / noise;
    step.curvature += curvature / noise;
    kernels_.rotate(ones_.data(), 0, phase, -frequency, scratch_.data(), length_);
    const Complex rest = kernels_.dot(scratch_.data(), residual_.data(), length_) / float(length_);
    const bool clear = std::norm(estimate.dc + rest) * length_ > min_dc_energy * noise;
    const Complex dc = clear ? estimate.dc + rest : 0;
    step.dc_gain += std::norm(dc - estimate.dc) * length_ / noise;
    estimate.dc = dc;
}

std::optional<ChannelEstimate> Estimator::estimate(const History& history, Position first,
                                                   double frequency) {
    ChannelEstimate result{std::vector<AntennaEstimate>(history.antennas()), frequency, 0};
    // A small mean may be the pilot's own, and is left to the fit.
    for (size_t antenna = 0; antenna < history.antennas(); ++antenna) {
        const Complex* samples = history.at(antenna, first);
        const Complex sum = kernels_.dot(ones_.data(), samples, length_);
        if (std::norm(sum) > 0.1 * length_ * kernels_.energy(samples, length_))
            result.antennas[antenna].dc = sum / static_cast<float>(length_);
    }

    for (size_t round = 0; round < max_rounds; ++round) {
        Step step;
        result.snr = 0;
        for (size_t antenna = 0; antenna < history.antennas(); ++antenna) {
            AntennaEstimate& estimate = result.antennas[antenna];
            fit(history.at(antenna, first), result.frequency, estimate, step);
            if (estimate.noise_variance > 0)
                result.snr += estimate.signal_power / estimate.noise_variance;
        }
        if (!(step.curvature > 0) || (result.snr < min_snr && step.dc_gain == 0))
            return {};
        result.frequency += step.gradient / step.curvature;
        // Stop when another fit would change the noise by under a hundredth.
        if (step.gradient * step.gradient / step.curvature + step.dc_gain <
            std::max(0.015 * length_, 3.0))
            break;
    }
    return result.snr < min_snr ? std::nullopt : std::optional(std::move(result));
}

} // namespace gfdm_lmmse
