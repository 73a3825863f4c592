// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/iterative/iterative_solver.h"

#include "core/interrupt.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

/// The preconditioned gradient estimates the error. It is added last, which leaves far less.
constexpr double tolerance = 3e-5;
/// Rounding can keep the error above that. It is then as small as it gets.
constexpr size_t max_steps = 200, max_steps_without_progress = 10;
/// Below this a gain would be lost in the rounding of its error.
constexpr float least_variance = 1e-9f;

float* parts(AlignedVector<Complex>& values, size_t start = 0) {
    return reinterpret_cast<float*>(&values[start]);
}

} // namespace

IterativeSolver::System::System(const SplitPulse& pulse, const Grid& grid)
    : errors(pulse, grid), preconditioner(errors.make_preconditioner()), variances(grid.slots),
      precisions(2 * grid.pitch) {}

IterativeSolver::IterativeSolver(const Waveform& waveform, const Grid& grid,
                                 const EqualizerOptions& options)
    : pulse_(waveform), grid_(grid), K_(waveform.subcarriers()), M_(grid.rows),
      whitened_(waveform, options), to_zak_(K_, Fft::inverse, M_, {1, grid.pitch}, {1, grid.pitch}),
      from_zak_(K_, Fft::forward, M_, {1, grid.pitch}, {1, grid.pitch}), linear_(pulse_, grid),
      active_(2 * grid.pitch), weights_(grid.slots), rough_sinr_(grid.slots),
      doubled_(2 * grid.width), bins_(K_ * M_), products_(M_), last_products_(M_) {
    for (const size_t column : grid.column)
        std::fill_n(&active_[2 * column], 2, 1.0f);
    if (options.iterations > 0)
        refined_.emplace(pulse_, grid);
    for (auto* values : {&zak_pulse_, &zak_adjoint_, &root_snr_, &observed_, &residual_, &solution_,
                         &direction_, &work_, &zak_}) {
        allow_interrupt();
        values->resize(grid.size());
    }
    // Each subblock's C is circulant, so the inverse DFT of its first column diagonalizes it.
    for (size_t bin = 0; bin < K_ * M_; ++bin)
        work_[bin % M_ * grid.pitch + bin / M_] =
            Complex(waveform.pulse_spectrum()[bin] / (K_ * std::sqrt(K_)));
    to_zak_(work_.data(), zak_pulse_.data());
    std::transform(zak_pulse_.begin(), zak_pulse_.end(), zak_adjoint_.begin(),
                   [](Complex value) { return std::conj(value); });
}

void IterativeSolver::to_rows(const Complex* bins, Complex* rows) const {
    const size_t first = grid_.first;
    kernels_.transpose(bins + first * M_, M_, K_ - first, M_, rows, grid_.pitch);
    if (first > 0)
        kernels_.transpose(bins, M_, first, M_, rows + K_ - first, grid_.pitch);
}

void IterativeSolver::weigh_solution(const float* weights, Complex* target) {
    for (size_t column = 0; column < grid_.width; ++column)
        doubled_[2 * column] = doubled_[2 * column + 1] = weights[column];
    for (size_t row = 0; row < grid_.size(); row += grid_.pitch)
        rows_.weigh(doubled_.data(), parts(solution_, row), reinterpret_cast<float*>(target + row),
                    doubled_.size());
}

void IterativeSolver::prepare(System& system, const float* variances, float* gains) {
    for (const size_t column : grid_.column) {
        system.variances[column] = std::max(variances[column], least_variance);
        std::fill_n(&system.precisions[2 * column], 2, 1 / std::sqrt(system.variances[column]));
    }
    system.errors.start(whitened_.snr(), system.variances.data(), system.preconditioner);
    // A soft pass is itself an approximation, by much more than its gains then are.
    if (&system == &linear_)
        system.errors.settle(BandedErrors::gain);
    for (const size_t column : grid_.column)
        gains[column] = static_cast<float>(system.errors.gain_of(column));
}

void IterativeSolver::update(const Channel& channel, float* gains) {
    whitened_.update(channel);
    const float* roots = whitened_.root_snr.data();
    for (size_t bin = 0; bin < K_ * M_; ++bin)
        bins_[bin] = {roots[bin], roots[bin]};
    to_rows(bins_.data(), root_snr_.data());
    prepare(linear_, grid_.used.data(), gains);
    if (refined_)
        for (const size_t column : grid_.column)
            rough_sinr_[column] =
                gains[column] / static_cast<float>(linear_.errors.error_of(column));
}

void IterativeSolver::sinr(const float*, float* sinr) {
    linear_.errors.settle(BandedErrors::sinr);
    for (const size_t column : grid_.column)
        sinr[column] =
            static_cast<float>(linear_.errors.gain_of(column) / linear_.errors.error_of(column));
}

void IterativeSolver::convolve(const Complex* input, const AlignedVector<Complex>& pulse,
                               Complex* output) {
    allow_interrupt();
    to_zak_(input, zak_.data());
    kernels_.multiply(zak_.data(), pulse.data(), zak_.data(), zak_.size());
    from_zak_(zak_.data(), output);
}

// Each direction is kept at the size of one in the preconditioner's norm, so that its energy stays
// within single precision at any level and SNR.
void IterativeSolver::step(const System& system, bool first) {
    const size_t pitch = grid_.pitch, length = 2 * K_;
    for (size_t u = 0; u < M_; ++u) {
        const bool moving = products_[u] > 1e-70, turning = !first && last_products_[u] > 1e-70;
        const auto own = static_cast<float>(moving ? 1 / std::sqrt(products_[u]) : 0);
        const auto last =
            static_cast<float>(turning ? std::sqrt(products_[u] / last_products_[u]) : 0);
        rows_.mix(last, parts(direction_, u * pitch), own, parts(work_, u * pitch), length);
    }
    convolve(direction_.data(), zak_pulse_, work_.data());
    for (size_t u = 0; u < M_; ++u) {
        const size_t row = u * pitch;
        const float *root_snr = parts(root_snr_, row), *direction = parts(direction_, row);
        float* seen = parts(work_, row);
        const double curvature =
            rows_.weigh(root_snr, seen, seen, length) +
            rows_.weigh(system.precisions.data(), direction, parts(zak_), length);
        const auto size =
            static_cast<float>(curvature > 0 ? std::sqrt(products_[u]) / curvature : 0);
        rows_.mix(1, parts(solution_, row), size, direction, length);
        rows_.mix(1, parts(residual_, row), -size, seen, length);
    }
    last_products_ = products_;
}

// The gradient comes from the residual in every step, not from the gradient before. Its rounding
// errors, which the SNR multiplies, then fall along with it.
bool IterativeSolver::minimize(System& system, const float* weights, double energy) {
    const size_t pitch = grid_.pitch, length = 2 * K_;
    for (auto* values : {&solution_, &direction_})
        std::fill(values->begin(), values->end(), Complex());
    double least = 0;
    for (size_t steps = 0, best = 0;; ++steps) {
        for (size_t row = 0; row < grid_.size(); row += pitch)
            rows_.weigh(parts(root_snr_, row), parts(residual_, row), parts(work_, row), length);
        convolve(work_.data(), zak_adjoint_, work_.data());
        for (size_t row = 0; row < grid_.size(); row += pitch)
            rows_.add_prior(active_.data(), system.precisions.data(), parts(solution_, row),
                            parts(work_, row), length);
        const double error = system.preconditioner.solve(work_.data(), weights, products_.data());
        if (!std::isfinite(error))
            return false;
        if (steps == 0)
            energy += error;
        if (steps <= 1 || error < least)
            least = error, best = steps;
        if (error <= tolerance * tolerance * energy || steps == max_steps ||
            steps == best + max_steps_without_progress)
            break;
        step(system, steps == 0);
    }
    rows_.mix(1, parts(solution_), 1, parts(work_), 2 * grid_.size());
    return true;
}

bool IterativeSolver::filter(const Complex* const* samples, const float* scales,
                             Complex* subblocks) {
    to_rows(whitened_.observe(samples), observed_.data());
    residual_ = observed_;
    if (!minimize(linear_, scales, 0))
        return false;
    weigh_solution(scales, subblocks);
    return std::isfinite(kernels_.energy(subblocks, grid_.size()));
}

bool IterativeSolver::refine(const float* variances, Complex* subblocks, float* gains) {
    prepare(*refined_, variances, gains);
    for (const size_t column : grid_.column)
        weights_[column] = 1 / (refined_->variances[column] * std::max(gains[column], min_bin_snr));
    for (size_t row = 0; row < grid_.size(); row += grid_.pitch)
        for (size_t column = 0; column < grid_.width; ++column)
            subblocks[row + column] *= grid_.used[column];
    convolve(subblocks, zak_pulse_, work_.data());
    for (size_t i = 0; i < work_.size(); ++i)
        residual_[i] = observed_[i] - root_snr_[i].real() * work_[i];
    if (!minimize(*refined_, weights_.data(), kernels_.energy(subblocks, grid_.size())))
        return false;
    weigh_solution(weights_.data(), solution_.data());
    rows_.mix(1, reinterpret_cast<float*>(subblocks), 1, parts(solution_), 2 * grid_.size());
    return std::isfinite(kernels_.energy(subblocks, grid_.size()));
}

} // namespace gfdm_lmmse
