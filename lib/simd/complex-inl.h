// SPDX-License-Identifier: GPL-3.0-or-later
// Complex arithmetic on vectors with the real and imaginary parts split.

namespace hn = hwy::HWY_NAMESPACE;

using Widest = hn::CappedTag<float, max_lanes>;
using OneLane = hn::CappedTag<float, 1>;

template <class D>
struct Split {
    hn::Vec<D> re, im;
};

template <class D>
HWY_INLINE Split<D> zero(D d) {
    return {hn::Zero(d), hn::Zero(d)};
}

template <class D>
HWY_INLINE Split<D> broadcast(D d, Complex value) {
    return {hn::Set(d, value.real()), hn::Set(d, value.imag())};
}

template <class D>
HWY_INLINE Split<D> load_interleaved(D d, const Complex* source) {
    Split<D> value = zero(d); // On NEON, GCC cannot inline the implicit constructor.
    hn::LoadInterleaved2(d, reinterpret_cast<const float*>(source), value.re, value.im);
    return value;
}

template <class D>
HWY_INLINE void store_interleaved(const Split<D>& value, Complex* target) {
    hn::StoreInterleaved2(value.re, value.im, D(), reinterpret_cast<float*>(target));
}

/// Loads a vector of real parts and the vector of imaginary parts after it.
template <class D>
HWY_INLINE Split<D> load_split(D d, const float* source) {
    return {hn::Load(d, source), hn::Load(d, source + hn::Lanes(d))};
}

template <class D>
HWY_INLINE void store_split(const Split<D>& value, float* target) {
    hn::Store(value.re, D(), target);
    hn::Store(value.im, D(), target + hn::Lanes(D()));
}

template <class D>
HWY_INLINE Split<D> add(const Split<D>& a, const Split<D>& b) {
    return {hn::Add(a.re, b.re), hn::Add(a.im, b.im)};
}

template <class D>
HWY_INLINE Split<D> scale(hn::Vec<D> factor, const Split<D>& a) {
    return {hn::Mul(factor, a.re), hn::Mul(factor, a.im)};
}

/// sum + factor a
template <class D>
HWY_INLINE Split<D> add_scaled(const Split<D>& sum, hn::Vec<D> factor, const Split<D>& a) {
    return {hn::MulAdd(factor, a.re, sum.re), hn::MulAdd(factor, a.im, sum.im)};
}

/// sum - factor a
template <class D>
HWY_INLINE Split<D> subtract_scaled(const Split<D>& sum, hn::Vec<D> factor, const Split<D>& a) {
    return {hn::NegMulAdd(factor, a.re, sum.re), hn::NegMulAdd(factor, a.im, sum.im)};
}

template <class D>
HWY_INLINE Split<D> times(const Split<D>& a, const Split<D>& b) {
    return {hn::NegMulAdd(a.im, b.im, hn::Mul(a.re, b.re)),
            hn::MulAdd(a.im, b.re, hn::Mul(a.re, b.im))};
}

/// conj(a) b
template <class D>
HWY_INLINE Split<D> conj_times(const Split<D>& a, const Split<D>& b) {
    return {hn::MulAdd(a.im, b.im, hn::Mul(a.re, b.re)),
            hn::NegMulAdd(a.im, b.re, hn::Mul(a.re, b.im))};
}

/// sum + |a|^2
template <class D>
HWY_INLINE hn::Vec<D> add_norm(hn::Vec<D> sum, const Split<D>& a) {
    return hn::MulAdd(a.re, a.re, hn::MulAdd(a.im, a.im, sum));
}

template <class D>
HWY_INLINE float sum_lanes(D d, hn::Vec<D> value) {
    return hn::GetLane(hn::SumOfLanes(d, value));
}

/// Calls body(tag, index) on whole vectors, then on the single values that are left.
template <class Body>
HWY_INLINE void for_each_vector(size_t count, const Body& body) {
    const size_t lanes = hn::Lanes(Widest());
    const size_t whole = count - count % lanes;
    for (size_t index = 0; index < whole; index += lanes)
        body(Widest(), index);
    for (size_t index = whole; index < count; ++index)
        body(OneLane(), index);
}
