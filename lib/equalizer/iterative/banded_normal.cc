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
#include "equalizer/iterative/values-inl.h"

#include "equalizer/iterative/banded-inl.h"
#include "equalizer/iterative/spikes-inl.h"

template <bool Real>
void factor_group(const Group& group, const float* variances, size_t count, double* errors,
                  double* changes) {
    (group.taps == 4   ? form_gram<Real, 4>
     : group.taps == 2 ? form_gram<Real, 2>
                       : form_gram<Real, 0>)(group);
    (group.band == 6   ? factor_band<Real, 6>
     : group.band == 3 ? factor_band<Real, 3>
     : group.band == 2 ? factor_band<Real, 2>
                       : factor_band<Real, 0>)(group, variances, count, errors);
    if (group.spikes > 0)
        factor_spikes<Real>(group, count, changes);
}

template <bool Real>
void solve_group(const Group& shared, Complex* values, size_t pitch, const float* weights,
                 double* products, double* energies) {
    using Floats = hn::Rebind<float, Doubles>;
    const Doubles d;
    const Group group = shared;
    const Column given{group.work}, solution = given.from(group.size);
    for (size_t index = 0; index < group.size; ++index) {
        const auto value = load_interleaved(Floats(), values + group.columns[index] * pitch);
        given.set(index, {hn::PromoteTo(d, value.re), hn::PromoteTo(d, value.im)});
    }
    substitute<Real>(group, given, solution);
    solve_spikes(group, given, solution);
    auto product = hn::Zero(d), energy = hn::Zero(d);
    for (size_t index = 0; index < group.size; ++index) {
        const size_t column = group.columns[index];
        const Value value = solution[index];
        product = hn::Add(product, conj_times(given[index], value).re);
        const Value weighted = scale<Doubles>(hn::Set(d, weights[column]), value);
        energy = hn::Add(energy, add_norm<Doubles>(hn::Zero(d), weighted));
        store_interleaved<Floats>(
            {hn::DemoteTo(Floats(), value.re), hn::DemoteTo(Floats(), value.im)},
            values + column * pitch);
    }
    hn::Store(hn::Max(product, hn::Zero(d)), d, products);
    hn::Store(energy, d, energies);
}

} // namespace

BandedNormal::GroupKernels banded_kernels(bool real) {
    if (real)
        return {lanes, gather_snr, factor_group<true>, solve_group<true>};
    return {lanes, gather_snr, factor_group<false>, solve_group<false>};
}

} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(banded_kernels);

BandedNormal::BandedNormal(const SplitPulse& pulse, const Grid& grid, size_t reach, Use use,
                           size_t table_index)
    : grid_(grid), subcarriers_(pulse.subcarriers), taps_(std::min(2 * reach, subcarriers_)),
      spikes_(use == Use::compare ? 0 : pulse.spikes.size()), solving_(use == Use::solve) {
    parts_ = pulse.real ? 1 : 2;
    kernels_ = GFDM_KERNEL_AT(banded_kernels, table_index)(pulse.real);
    order_unknowns();

    const size_t K = subcarriers_, M = grid.rows, lanes = kernels_.lanes;
    const size_t groups = divide_up(M, lanes), vector = parts_ * lanes;
    pulse_ = pulse.by_lanes(taps_, lanes);
    lay_out_spikes(pulse);
    const size_t size = columns_.size(), kept = solving_ ? groups : 1;
    snr_.resize(((spikes_ > 0 ? K : grid.width) + taps_) * lanes);
    factors_.resize(kept * (size + band_) * (band_ + 1) * vector);
    terms_.resize(kept * 2 * spikes_ * (size + 1) * 2 * lanes);
    work_.resize(std::max({Group::ring_rows(band_) * (band_ + 1) * vector, taps_ * taps_ * vector,
                           std::max<size_t>(2 * spikes_, 2) * size * 2 * lanes}));
    by_column_.resize(solving_ ? grid.width * groups * lanes : 0);
}

void BandedNormal::lay_out_spikes(const SplitPulse& pulse) {
    const size_t K = subcarriers_, M = grid_.rows, lanes = kernels_.lanes;
    heights_.resize(divide_up(M, lanes) * spikes_ * 2 * lanes);
    for (size_t spike = 0; spike < spikes_; ++spike) {
        for (size_t row = 0; row < K + taps_; ++row)
            waves_.push_back(pulse.wave(pulse.spikes[spike].place, row));
        for (size_t u = 0; u < M; ++u) {
            const ComplexDouble height = pulse.spikes[spike].heights[u] / std::sqrt(K);
            double* target = &heights_[(u / lanes * spikes_ + spike) * 2 * lanes + u % lanes];
            target[0] = height.real();
            target[lanes] = height.imag();
        }
    }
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
    const size_t lanes = kernels_.lanes, vector = parts_ * lanes, size = columns_.size();
    const size_t kept = solving_ ? index : 0;
    return {size,
            band_,
            taps_,
            subcarriers_,
            spikes_,
            columns_.data(),
            places_.data(),
            &pulse_[index * taps_ * vector],
            snr_.data(),
            waves_.data(),
            heights_.data() + index * spikes_ * 2 * lanes,
            &factors_[kept * (size + band_) * (band_ + 1) * vector],
            terms_.data() + kept * 2 * spikes_ * (size + 1) * 2 * lanes,
            work_.data()};
}

void BandedNormal::factor(const float* snr, const float* variances, Errors& errors) {
    const size_t M = grid_.rows, lanes = kernels_.lanes;
    errors.banded.assign(grid_.width, 0.0);
    errors.whole.assign(grid_.width, 0.0);
    for (size_t first = 0; first < M; first += lanes) {
        const size_t count = std::min(lanes, M - first);
        const size_t row = grid_.first + subcarriers_ - taps_ / 2;
        kernels_.gather(snr + first, M, subcarriers_, row, snr_.size() / lanes, snr_.data());
        kernels_.factor(group(first / lanes), variances, count, errors.banded.data(),
                        errors.whole.data());
    }
    for (size_t column = 0; column < grid_.width; ++column) {
        errors.whole[column] = (errors.whole[column] + errors.banded[column]) * (1.0 / M);
        errors.banded[column] *= 1.0 / M;
    }
}

double BandedNormal::solve(Complex* values, const float* weights, double* products) {
    const size_t M = grid_.rows, lanes = kernels_.lanes, pitch = round_up(M, lanes);
    transpose_(values, grid_.pitch, M, grid_.width, by_column_.data(), pitch);
    double energy = 0;
    for (size_t first = 0; first < M; first += lanes) {
        alignas(64) double lane_products[max_lanes], energies[max_lanes];
        kernels_.solve(group(first / lanes), &by_column_[first], pitch, weights, lane_products,
                       energies);
        for (size_t lane = 0; lane < std::min(lanes, M - first); ++lane) {
            products[first + lane] = lane_products[lane];
            energy += energies[lane];
        }
    }
    transpose_(by_column_.data(), pitch, grid_.width, M, values, grid_.pitch);
    return energy;
}

} // namespace gfdm_lmmse
#endif
