// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/explicit/explicit_solver.h"

#include "core/interrupt.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {

ExplicitSolver::ExplicitSolver(const Waveform& waveform, const Grid& grid,
                               const EqualizerOptions& options)
    : grid_(grid), filter_(waveform, options), K_(waveform.subcarriers()), M_(grid.rows),
      active_(grid.column.size()), to_zak_({M_, K_, K_, K_}, Fft::forward), sum_(active_),
      zak_(options.antennas * K_ * M_) {}

void ExplicitSolver::update(const Channel& channel, float* gains) {
    live_antennas_.clear();
    for (size_t antenna = 0; antenna < channel.antennas(); ++antenna)
        if (channel.live(antenna))
            live_antennas_.push_back(antenna);
    filter_.update(channel);
    for (size_t entry = 0; entry < active_; ++entry)
        gains[grid_.column[entry]] = static_cast<float>(filter_.gains[entry]);
}

void ExplicitSolver::sinr(const float*, float* sinr) {
    for (size_t entry = 0; entry < active_; ++entry)
        sinr[grid_.column[entry]] =
            static_cast<float>(std::max(filter_.gains[entry], 0.0) / filter_.errors[entry]);
}

// Z d = diag(D_W,0 ... D_W,M-1)^H Z y
bool ExplicitSolver::filter(const Complex* const* samples, const float* scales,
                            Complex* subblocks) {
    for (const size_t antenna : live_antennas_)
        to_zak_(samples[antenna], &zak_[antenna * M_ * K_]);
    std::fill_n(subblocks, grid_.size(), Complex());
    for (size_t u = 0; u < M_; ++u) {
        std::fill(sum_.begin(), sum_.end(), Complex());
        for (const size_t antenna : live_antennas_) {
            const size_t row = (antenna * M_ + u) * K_;
            kernels_.adjoint_product(&filter_.coefficients[row * active_], K_, active_, &zak_[row],
                                     sum_.data());
        }
        for (size_t entry = 0; entry < active_; ++entry) {
            const size_t column = grid_.column[entry];
            subblocks[u * grid_.pitch + column] = sum_[entry] * (scales[column] / M_);
        }
    }
    return std::isfinite(kernels_.energy(subblocks, grid_.size()));
}

bool ExplicitSolver::refine(const float* variances, Complex* subblocks, float* gains) {
    std::vector<std::vector<ComplexDouble>> corrections;
    std::vector<double> priors, gain(active_), gain_sum(active_);
    for (const size_t column : grid_.column)
        priors.push_back(variances[column]);
    std::vector<ComplexDouble> means(active_), row(K_);
    for (size_t u = 0; u < M_; ++u) {
        std::vector<ComplexDouble> y(K_);
        for (const size_t antenna : live_antennas_) {
            allow_interrupt();
            for (size_t q = 0; q < K_; ++q) {
                std::fill(row.begin(), row.end(), 0.0);
                filter_.add_one_tap_row(u, q, antenna, 1.0 / M_, 0, K_, row.data());
                for (size_t r = 0; r < K_; ++r)
                    y[q] += row[r] * ComplexDouble(zak_[(antenna * M_ + u) * K_ + r]);
            }
        }
        for (size_t entry = 0; entry < active_; ++entry)
            means[entry] = subblocks[u * grid_.pitch + grid_.column[entry]];
        corrections.push_back(filter_.dense_system(u).cancel(y, means, priors, gain.data()));
        for (size_t entry = 0; entry < active_; ++entry)
            gain_sum[entry] += gain[entry];
    }
    for (size_t entry = 0; entry < active_; ++entry) {
        const size_t column = grid_.column[entry];
        const double mean_gain = std::max<double>(gain_sum[entry] / M_, min_bin_snr);
        gains[column] = static_cast<float>(mean_gain);
        for (size_t u = 0; u < M_; ++u)
            subblocks[u * grid_.pitch + column] += Complex(corrections[u][entry] / mean_gain);
    }
    return std::isfinite(kernels_.energy(subblocks, grid_.size()));
}

} // namespace gfdm_lmmse
