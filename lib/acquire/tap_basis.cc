// SPDX-License-Identifier: GPL-3.0-or-later
#include "acquire/tap_basis.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace gfdm_lmmse {
namespace {

constexpr float taken = std::numeric_limits<float>::infinity();

} // namespace

void TapBasis::start(const Gram& gram, const Complex* correlations) {
    count_ = gram.count;
    pitch_ = gram.pitch;
    floor_ = gram.floor;
    pivots_.clear();
    columns_.clear();
    correlations_.assign(correlations, correlations + pitch_);
    norms_.assign(pitch_, taken);
    inverse_norms_.resize(pitch_);
    gains_.resize(pitch_);
    for (size_t index = 0; index < count_; ++index)
        norms_[index] = gram.columns[index * (pitch_ + 1)].real();
    find_next();
}

void TapBasis::find_next() {
    // Rounding may take a norm below the ridge, which in truth it never is.
    const float floor = floor_, *norms = norms_.data();
    float* inverses = inverse_norms_.data();
    for (size_t index = 0; index < pitch_; ++index)
        inverses[index] = 1 / (norms[index] < floor ? floor : norms[index]);
    std::fill(gains_.begin(), gains_.end(), 0.0f);
    next_gain_ = loops_.add_power(1, inverses, correlations_.data(), gains_.data(), pitch_);
    for (next_ = 0; next_ < count_; ++next_)
        if (gains_[next_] == next_gain_ && norms[next_] != taken)
            return;
    next_gain_ = -1;
}

Complex TapBasis::extend(const Gram& gram) {
    const size_t known = size();
    weights_.resize(known);
    for (size_t component = 0; component < known; ++component)
        weights_[component] = -std::conj(column(component)[next_]);
    const auto source = gram.columns.begin() + next_ * pitch_;
    columns_.insert(columns_.end(), source, source + pitch_);
    Complex* added = &columns_[known * pitch_];
    loops_.combine(columns_.data(), pitch_, weights_.data(), known, added, pitch_);
    const float root = std::sqrt(std::max(norms_[next_], floor_)), inverse = 1 / root;
    // The entries at the earlier pivots are zero but for rounding.
    float* scales = inverse_norms_.data();
    for (size_t index = 0; index < pitch_; ++index)
        scales[index] = scales[index] > 0 ? inverse : 0;
    loops_.weigh(scales, added, added, pitch_);

    const Complex component = correlations_[next_] * inverse, weight = -component;
    loops_.combine(added, 0, &weight, 1, correlations_.data(), pitch_);
    loops_.add_power(-1, nullptr, added, norms_.data(), pitch_);
    added[next_] = root;
    norms_[next_] = taken;
    pivots_.push_back(next_);
    find_next();
    return component;
}

void TapBasis::span(const Gram& gram, size_t most) {
    start(gram, Taps(gram.pitch).data());
    while (size() < most) {
        float largest = 3 * floor_;
        next_ = count_;
        for (size_t index = 0; index < count_; ++index)
            if (norms_[index] != taken && norms_[index] > largest)
                largest = norms_[next_ = index];
        if (next_ == count_)
            return;
        extend(gram);
    }
}

void TapBasis::solve(const Complex* correlations, Complex* components) const {
    for (size_t component = 0; component < size(); ++component) {
        const size_t pivot = pivots_[component];
        Complex rest = correlations[pivot];
        for (size_t before = 0; before < component; ++before)
            rest -= column(before)[pivot] * components[before];
        components[component] = rest / column(component)[pivot].real();
    }
}

void TapBasis::to_taps(const Complex* components, Complex* taps) const {
    std::fill_n(taps, pitch_, Complex());
    size_t used = size();
    while (used > 0 && components[used - 1] == Complex())
        --used;
    for (size_t component = used; component-- > 0;) {
        const Complex* entries = column(component);
        Complex rest = components[component];
        for (size_t after = component + 1; after < used; ++after)
            rest -= std::conj(entries[pivots_[after]]) * taps[pivots_[after]];
        taps[pivots_[component]] = rest / entries[pivots_[component]].real();
    }
}

} // namespace gfdm_lmmse
