// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/iterative/tail_effects.h"

#include "core/interrupt.h"
#include "simd/targets.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "equalizer/iterative/tail_effects.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {
#include "simd/complex-inl.h"

namespace {
#include "equalizer/iterative/values-inl.h"

#include "equalizer/iterative/tail-inl.h"
} // namespace

TailEffects::GroupKernel tail_kernel(bool real) {
    return {lanes, real ? tail_group<true> : tail_group<false>};
}

} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(tail_kernel);

TailEffects::TailEffects(const SplitPulse& pulse, const Grid& grid, size_t table_index)
    : grid_(grid), subcarriers_(pulse.subcarriers),
      kernel_(GFDM_KERNEL_AT(tail_kernel, table_index)(pulse.real)) {
    while (parts_ < max_parts && size_t{4} << parts_ <= grid.width)
        ++parts_;
    const size_t taps = (size_t{2} << parts_) + 2, vector = (pulse.real ? 1 : 2) * kernel_.lanes;
    pulse_ = pulse.by_lanes(taps, kernel_.lanes);
    group_size_ = taps * vector;
    work_.resize(Group::work_arrays * (2 * grid.width + 1) * vector);
    changes_.resize(max_parts * grid.width);
}

bool TailEffects::run(const float* snr, const float* variances) {
    const size_t M = grid_.rows, lanes = kernel_.lanes;
    std::fill(changes_.begin(), changes_.end(), 0.0);
    for (size_t first = 0; first < M; first += lanes) {
        allow_interrupt();
        if (!kernel_.run({grid_.width, parts_, std::min(lanes, M - first),
                          &pulse_[first / lanes * group_size_], variances, snr + first,
                          subcarriers_, M, grid_.first, work_.data(), changes_.data()}))
            return false;
    }
    return true;
}

double TailEffects::change(size_t column, size_t first, size_t last) const {
    double sum = 0;
    for (size_t part = first; part < std::min(last, max_parts); ++part)
        sum += changes_[part * grid_.width + column];
    return sum / grid_.rows;
}

} // namespace gfdm_lmmse
#endif
