// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/iterative/banded_normal.h"

#include "core/interrupt.h"
#include "simd/targets.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "equalizer/iterative/banded_normal.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {
#include "simd/complex-inl.h"

namespace {
#include "equalizer/iterative/banded-inl.h"
} // namespace

BandedNormal::GroupKernels banded_kernels(bool real) {
    if (real)
        return {lanes, factor_group<true>, solve_group<true>};
    return {lanes, factor_group<false>, solve_group<false>};
}

} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(banded_kernels);

BandedNormal::BandedNormal(const Waveform& waveform, const Grid& grid, size_t reach, bool solving,
                           size_t table_index)
    : grid_(grid), subcarriers_(waveform.subcarriers()), taps_(std::min(2 * reach, subcarriers_)),
      solving_(solving) {
    const auto& spectrum = waveform.pulse_spectrum();
    const bool real = std::all_of(spectrum.begin(), spectrum.end(),
                                  [](ComplexDouble value) { return value.imag() == 0; });
    parts_ = real ? 1 : 2;
    kernels_ = GFDM_KERNEL_AT(banded_kernels, table_index)(real);
    order_unknowns();

    const size_t K = subcarriers_, M = grid.rows, lanes = kernels_.lanes;
    const size_t groups = divide_up(M, lanes), vector = parts_ * lanes;
    pulse_.resize(groups * taps_ * vector);
    for (size_t u = 0; u < M; ++u)
        for (size_t tap = 0; tap < taps_; ++tap) {
            const ComplexDouble value = spectrum[u + (K + tap - taps_ / 2) % K * M] / std::sqrt(K);
            double* target = &pulse_[(u / lanes * taps_ + tap) * vector + u % lanes];
            target[0] = value.real();
            if (!real)
                target[lanes] = value.imag();
        }
    const size_t matrix = (columns_.size() + band_) * (band_ + 1) * vector;
    snr_.resize((grid.width + taps_) * lanes);
    factors_.resize((solving ? groups : 1) * matrix);
    work_.resize(std::max({matrix, taps_ * taps_ * vector, 2 * (columns_.size() + band_) * lanes}));
}

// The subcarriers at the two ends of the band overlap unless enough between them are empty. Taking
// them from both ends in turn closes that ring, and makes the band twice as wide.
void BandedNormal::order_unknowns() {
    const size_t K = subcarriers_;
    std::vector<std::uint32_t> ascending(grid_.column.begin(), grid_.column.end());
    std::sort(ascending.begin(), ascending.end());
    const size_t size = ascending.size();
    const bool ring = K + ascending.front() - ascending.back() < taps_;
    std::vector<std::uint32_t> unknown_of(K, Group::absent);
    for (size_t index = 0; index < size; ++index) {
        columns_.push_back(ascending[!ring ? index : index % 2 ? size - 1 - index / 2 : index / 2]);
        unknown_of[columns_.back()] = static_cast<std::uint32_t>(index);
    }
    band_ = std::min((ring ? 2 : 1) * (taps_ - 1), size - 1);
    for (size_t index = 0; index < size; ++index)
        for (size_t distance = 0; distance < taps_; ++distance) {
            const size_t other = unknown_of[(columns_[index] + distance) % K];
            const size_t first = std::min(index, other), second = std::max(index, other);
            const size_t place = 2 * (first * (band_ + 1) + second - first) + (other < index);
            places_.push_back(other == Group::absent ? Group::absent
                                                     : static_cast<std::uint32_t>(place));
        }
}

BandedNormal::Group BandedNormal::group(size_t index) {
    const size_t vector = parts_ * kernels_.lanes, size = columns_.size();
    const size_t start = solving_ ? index * (size + band_) * (band_ + 1) * vector : 0;
    return {size,           band_,
            taps_,          columns_.data(),
            places_.data(), &pulse_[index * taps_ * vector],
            snr_.data(),    &factors_[start],
            work_.data()};
}

void BandedNormal::factor(const float* snr, const float* variances, double* errors) {
    const size_t K = subcarriers_, M = grid_.rows, lanes = kernels_.lanes;
    std::fill_n(errors, grid_.width, 0.0);
    for (size_t first = 0; first < M; first += lanes) {
        const size_t count = std::min(lanes, M - first);
        size_t row = (grid_.first + K - taps_ / 2) % K;
        for (size_t at = 0; at < snr_.size(); at += lanes, row = row + 1 < K ? row + 1 : 0)
            std::copy_n(snr + row * M + first, count, &snr_[at]);
        kernels_.factor(group(first / lanes), variances, count, errors);
    }
    for (size_t column = 0; column < grid_.width; ++column)
        errors[column] *= 1.0 / M;
}

double BandedNormal::solve(Complex* values, const float* weights, double* products) {
    const size_t M = grid_.rows, lanes = kernels_.lanes, size = columns_.size();
    double energy = 0, *unknowns = work_.data();
    for (size_t first = 0; first < M; first += lanes) {
        const size_t count = std::min(lanes, M - first);
        const auto for_each_value = [&](const auto& use) {
            for (size_t lane = 0; lane < count; ++lane) {
                Complex* row = values + (first + lane) * grid_.pitch;
                double* parts = unknowns + lane;
                for (size_t index = 0; index < size; ++index, parts += 2 * lanes)
                    use(row[columns_[index]], parts[0], parts[lanes]);
            }
        };
        std::fill_n(work_.begin(), 2 * (size + band_) * lanes, 0.0);
        for_each_value(
            [](Complex value, double& re, double& im) { re = value.real(), im = value.imag(); });
        alignas(64) double lane_products[max_lanes], energies[max_lanes];
        kernels_.solve(group(first / lanes), weights, lane_products, energies);
        for_each_value(
            [](Complex& value, double re, double im) { value = Complex(ComplexDouble(re, im)); });
        for (size_t lane = 0; lane < count; ++lane) {
            products[first + lane] = lane_products[lane];
            energy += energies[lane];
        }
    }
    return energy;
}

} // namespace gfdm_lmmse
#endif
