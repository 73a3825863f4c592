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
    float* floats = reinterpret_cast<float*>(target);
#if HWY_TARGET == HWY_AVX3
    // Highway takes six shuffles for what two can do.
    if constexpr (hn::MaxLanes(D()) == 16) {
        const auto low = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
        const auto high = _mm512_add_epi32(low, _mm512_set1_epi32(8));
        _mm512_storeu_ps(floats, _mm512_permutex2var_ps(value.re.raw, low, value.im.raw));
        _mm512_storeu_ps(floats + 16, _mm512_permutex2var_ps(value.re.raw, high, value.im.raw));
        return;
    }
#endif
    hn::StoreInterleaved2(value.re, value.im, D(), floats);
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

/// 1 / value within rounding, for a finite value of normal size.
template <class D>
HWY_INLINE hn::Vec<D> reciprocal(D d, hn::Vec<D> value) {
    const auto one = hn::Set(d, 1.0f);
#if HWY_TARGET == HWY_AVX3
    // Here the estimate has 14 bits, and a Newton step takes a third of a division's time.
    if constexpr (hn::MaxLanes(D()) == 16) {
        const auto estimate = hn::ApproximateReciprocal(value);
        return hn::MulAdd(hn::NegMulAdd(value, estimate, one), estimate, estimate);
    }
#endif
    return hn::Div(one, value);
}

template <size_t First, class Body, size_t... Steps>
HWY_INLINE void unrolled_from([[maybe_unused]] const Body& body, std::index_sequence<Steps...>) {
    (body(std::integral_constant<size_t, First + Steps>()), ...);
}

/// Calls body(index) for First to Count - 1, each a compile-time value, so that arrays of vectors
/// stay in registers. As a recursion it would take the compiler quadratic time.
template <size_t Count, size_t First = 0, class Body>
HWY_INLINE void unrolled(const Body& body) {
    unrolled_from<First>(body, std::make_index_sequence<(Count > First ? Count - First : 0)>());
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
