// SPDX-License-Identifier: GPL-3.0-or-later
// Vectors of doubles whose lanes are subblocks.

using Doubles = hn::CappedTag<double, max_lanes / 2>;
using Value = Split<Doubles>;
constexpr size_t lanes = hn::MaxLanes(Doubles());

/// An array of values. If they are `Real` it stores no imaginary parts, and multiplies by none.
template <bool Real>
struct Values {
    static constexpr size_t step = Real ? lanes : 2 * lanes;

    HWY_INLINE Value operator[](size_t index) const {
        const double* value = data + index * step;
        return {hn::Load(Doubles(), value),
                Real ? hn::Zero(Doubles()) : hn::Load(Doubles(), value + lanes)};
    }

    HWY_INLINE void set(size_t index, const Value& value) const {
        hn::Store(value.re, Doubles(), data + index * step);
        if constexpr (!Real)
            hn::Store(value.im, Doubles(), data + index * step + lanes);
    }

    HWY_INLINE Values from(size_t index) const { return {data + index * step}; }

    static HWY_INLINE Value conjugate(const Value& a) { return {a.re, hn::Neg(a.im)}; }

    /// sum - a b, where a is of this kind.
    static HWY_INLINE Value less(const Value& sum, const Value& a, const Value& b) {
        const Value part = subtract_scaled<Doubles>(sum, a.re, b);
        if constexpr (Real)
            return part;
        return {hn::MulAdd(a.im, b.im, part.re), hn::NegMulAdd(a.im, b.re, part.im)};
    }

    double* data;
};

HWY_INLINE double sum_first(hn::Vec<Doubles> value, size_t count) {
    const Doubles d;
    return hn::GetLane(hn::SumOfLanes(d, hn::IfThenElseZero(hn::FirstN(d, count), value)));
}

/// Widens a vector from each of `count` rows, which start at `row` and repeat after `period`.
void gather_snr(const float* snr, size_t pitch, size_t period, size_t row, size_t count,
                double* target) {
    const hn::Rebind<float, Doubles> floats;
    row %= period;
    for (; count > 0; --count, target += lanes, row = row + 1 < period ? row + 1 : 0)
        hn::Store(hn::PromoteTo(Doubles(), hn::LoadU(floats, snr + row * pitch)), Doubles(),
                  target);
}
