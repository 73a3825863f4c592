// SPDX-License-Identifier: GPL-3.0-or-later
#include "acquire/loops.h"

#include "core/aligned.h"
#include "simd/targets.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "acquire/loops.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {
#include "simd/complex-inl.h"

namespace {

// The rows stay interleaved. Their sums with the weights' real and imaginary parts are put together
// only at the end.
void combine(const Complex* rows, std::ptrdiff_t pitch, const Complex* weights, size_t count,
             Complex* sum, size_t length) {
    for_each_vector(length, [&](auto d, size_t i) HWY_ATTR {
        using D = decltype(d);
        const size_t lanes = hn::Lanes(d);
        Split<D> by_real = zero(d), by_imaginary = zero(d);
        for (size_t j = 0; j < count; ++j) {
            const auto* row =
                reinterpret_cast<const float*>(rows + i + static_cast<std::ptrdiff_t>(j) * pitch);
            const Split<D> halves{hn::LoadU(d, row), hn::LoadU(d, row + lanes)};
            by_real = add_scaled<D>(by_real, hn::Set(d, weights[j].real()), halves);
            by_imaginary = add_scaled<D>(by_imaginary, hn::Set(d, weights[j].imag()), halves);
        }
        HWY_ALIGN float parts[2][2 * max_lanes];
        store_split(by_real, parts[0]);
        store_split(by_imaginary, parts[1]);
        const Split<D> straight = load_interleaved(d, reinterpret_cast<const Complex*>(parts[0]));
        const Split<D> turned = load_interleaved(d, reinterpret_cast<const Complex*>(parts[1]));
        store_interleaved(
            add(load_interleaved(d, sum + i),
                Split<D>{hn::Sub(straight.re, turned.im), hn::Add(straight.im, turned.re)}),
            sum + i);
    });
}

void add_multiple(Complex factor, const Complex* values, Complex* sum, size_t length) {
    for_each_vector(length, [&](auto d, size_t i) HWY_ATTR {
        const auto term = times(broadcast(d, factor), load_interleaved(d, values + i));
        store_interleaved(add(load_interleaved(d, sum + i), term), sum + i);
    });
}

void subtract(const Complex* left, const Complex* right, Complex* difference, size_t length) {
    const auto *a = reinterpret_cast<const float*>(left),
               *b = reinterpret_cast<const float*>(right);
    for_each_vector(2 * length, [&](auto d, size_t i) HWY_ATTR {
        hn::StoreU(hn::Sub(hn::LoadU(d, a + i), hn::LoadU(d, b + i)), d,
                   reinterpret_cast<float*>(difference) + i);
    });
}

void weigh(const float* weights, const Complex* values, Complex* product, size_t length) {
    for_each_vector(length, [&](auto d, size_t i) HWY_ATTR {
        store_interleaved(
            scale<decltype(d)>(hn::LoadU(d, weights + i), load_interleaved(d, values + i)),
            product + i);
    });
}

void add_weighted(float factor, const float* weights, const Complex* values, Complex* sum,
                  size_t length) {
    for_each_vector(length, [&](auto d, size_t i) HWY_ATTR {
        const auto weight = hn::Mul(hn::Set(d, factor), hn::LoadU(d, weights + i));
        store_interleaved(add_scaled<decltype(d)>(load_interleaved(d, sum + i), weight,
                                                  load_interleaved(d, values + i)),
                          sum + i);
    });
}

// With v the variance of R, the gradient is conj(X) R / v + V H (|R|^2 / v - 1) / v. Its second
// term is what the power in a bin says of |H|, with the curvature 2 (V |H| / v)^2 in that
// direction.
void score(const Bins& given, Complex* gradients, Complex* curvatures, size_t length) {
    const Bins bins = given;
    for_each_vector(length, [&](auto d, size_t i) HWY_ATTR {
        using D = decltype(d);
        const auto weight = hn::LoadU(d, bins.weights + i), none = hn::Zero(d);
        const Split<D> sent = load_interleaved(d, bins.sent + i),
                       residual = load_interleaved(d, bins.residual + i);
        Split<D> gradient = conj_times(sent, residual);
        auto curvature = hn::Mul(hn::Set(d, bins.size * bins.share), add_norm<D>(none, sent));
        if (curvatures && bins.doubts) {
            const Split<D> response = load_interleaved(d, bins.response + i);
            const auto doubt = hn::LoadU(d, bins.doubts + i),
                       precision = hn::Mul(weight, hn::Set(d, 1 / bins.noise));
            const auto excess = hn::MulSub(hn::Mul(precision, hn::Set(d, 1 / bins.size)),
                                           add_norm<D>(none, residual), hn::Set(d, 1.0f));
            gradient = add_scaled<D>(gradient, hn::Mul(doubt, excess), response);
            const auto share = hn::Mul(hn::Mul(precision, add_norm<D>(none, response)), doubt);
            curvature = hn::MulAdd(hn::Add(share, share), doubt, curvature);
        }
        store_interleaved(scale<D>(weight, gradient), gradients + i);
        if (curvatures)
            store_interleaved(Split<D>{hn::Mul(weight, curvature), none}, curvatures + i);
    });
}

void extrinsic(const Complex* symbols, const Complex* means, float factor, const float* shares,
               Complex* result, size_t length) {
    for_each_vector(length, [&](auto d, size_t i) HWY_ATTR {
        using D = decltype(d);
        const auto share = hn::Mul(hn::Set(d, factor), hn::LoadU(d, shares + i));
        const Split<D> rest = subtract_scaled<D>(load_interleaved(d, means + i), share,
                                                 load_interleaved(d, symbols + i));
        store_interleaved(scale<D>(reciprocal(d, hn::Sub(hn::Set(d, 1.0f), share)), rest),
                          result + i);
    });
}

void ramp(const Complex* values, Complex first, Complex slope, Complex* product, size_t length) {
    for_each_vector(length, [&](auto d, size_t i) HWY_ATTR {
        using D = decltype(d);
        const auto places = hn::Add(hn::Iota(d, 0.0f), hn::Set(d, static_cast<float>(i)));
        const Split<D> factor = add_scaled<D>(broadcast(d, first), places, broadcast(d, slope));
        store_interleaved(times(factor, load_interleaved(d, values + i)), product + i);
    });
}

/// Folds body(tag, index) over whole vectors and the single values that are left.
template <bool Largest, class Body>
HWY_INLINE float reduce(size_t length, const Body& body) {
    const Widest d;
    auto lanes = hn::Zero(d);
    size_t i = 0;
    for (; i + hn::Lanes(d) <= length; i += hn::Lanes(d))
        lanes = Largest ? hn::Max(lanes, body(d, i)) : hn::Add(lanes, body(d, i));
    float result = Largest ? hn::GetLane(hn::MaxOfLanes(d, lanes)) : sum_lanes(d, lanes);
    for (; i < length; ++i) {
        const float value = hn::GetLane(body(OneLane(), i));
        result = Largest ? std::max(result, value) : result + value;
    }
    return result;
}

float add_power(float factor, const float* weights, const Complex* values, float* sum,
                size_t length) {
    return reduce<true>(length, [&](auto d, size_t i) HWY_ATTR {
        auto power = add_norm<decltype(d)>(hn::Zero(d), load_interleaved(d, values + i));
        if (weights)
            power = hn::Mul(power, hn::LoadU(d, weights + i));
        const auto total = hn::MulAdd(power, hn::Set(d, factor), hn::LoadU(d, sum + i));
        hn::StoreU(total, d, sum + i);
        return total;
    });
}

float weighted_energy(const float* weights, const Complex* values, size_t length) {
    return reduce<false>(length, [&](auto d, size_t i) HWY_ATTR {
        return hn::Mul(hn::LoadU(d, weights + i),
                       add_norm<decltype(d)>(hn::Zero(d), load_interleaved(d, values + i)));
    });
}

float peak(const Complex* values, size_t length) {
    const float* parts = reinterpret_cast<const float*>(values);
    return reduce<true>(2 * length, [&](auto d, size_t i)
                                        HWY_ATTR { return hn::Abs(hn::LoadU(d, parts + i)); });
}

Agreement agreement(const Complex* symbols, const Complex* means, const float* variances,
                    const float* sinrs, const float* frequencies, size_t length) {
    using D = Widest;
    const D d;
    Split<D> sum = zero(d), first = zero(d), second = zero(d);
    auto error = hn::Zero(d), doubt = hn::Zero(d);
    for (size_t i = 0; i < length; i += hn::Lanes(d)) {
        const Split<D> x = load_interleaved(d, symbols + i), mean = load_interleaved(d, means + i);
        const auto sinr = hn::LoadU(d, sinrs + i), frequency = hn::LoadU(d, frequencies + i);
        const Split<D> term = scale<D>(sinr, conj_times(mean, x));
        sum = add(sum, term);
        first = add_scaled<D>(first, frequency, term);
        second = add_scaled<D>(second, hn::Mul(frequency, frequency), term);
        const Split<D> miss{hn::Sub(x.re, mean.re), hn::Sub(x.im, mean.im)};
        error = hn::MulAdd(sinr, add_norm<D>(hn::Zero(d), miss), error);
        doubt = hn::MulAdd(sinr, hn::LoadU(d, variances + i), doubt);
    }
    const auto total = [&](const Split<D>& value) HWY_ATTR {
        return Complex(sum_lanes(d, value.re), sum_lanes(d, value.im));
    };
    return {{total(sum), total(first), total(second)}, sum_lanes(d, error), sum_lanes(d, doubt)};
}

} // namespace

Loops make_loops() {
    return {combine, add_multiple, subtract, weigh,           add_weighted, add_power,
            score,   extrinsic,    ramp,     weighted_energy, agreement,    peak};
}

} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(make_loops);

Loops current_loops() {
    return GFDM_KERNEL(make_loops)();
}

} // namespace gfdm_lmmse
#endif
