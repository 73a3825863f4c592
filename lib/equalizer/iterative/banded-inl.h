// SPDX-License-Identifier: GPL-3.0-or-later
// BandedNormal's arithmetic: the LDL^H factors of banded matrices, one in each lane.

using Doubles = hn::CappedTag<double, max_lanes / 2>;
using Value = Split<Doubles>;
using Group = BandedNormal::Group;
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

/// The lower half of C^H P C.
template <bool Real>
HWY_INLINE void form_gram(const Group& group) {
    using Array = Values<Real>;
    const size_t taps = group.taps;
    const Array matrix{group.factors}, overlaps{group.work},
        pulse{const_cast<double*>(group.pulse)};
    for (size_t distance = 0; distance < taps; ++distance)
        for (size_t tap = distance; tap < taps; ++tap)
            overlaps.set(distance * taps + tap, conj_times(pulse[tap - distance], pulse[tap]));
    std::fill(matrix.data, matrix.from((group.size + group.band) * (group.band + 1)).data, 0.0);
    for (size_t index = 0; index < group.size; ++index) {
        const double* snr = group.snr + group.columns[index] * lanes;
        for (size_t distance = 0; distance < taps; ++distance) {
            const std::uint32_t place = group.places[index * taps + distance];
            if (place == Group::absent)
                continue;
            Value sum = zero(Doubles());
            for (size_t tap = distance; tap < taps; ++tap)
                sum = add_scaled<Doubles>(sum, hn::Load(Doubles(), snr + tap * lanes),
                                          overlaps[distance * taps + tap]);
            matrix.set(place / 2, add(matrix[place / 2], place % 2 ? Array::conjugate(sum) : sum));
        }
    }
}

/// `Band` is the group's band where that is a common one, whose loops then unroll, or else zero.
template <bool Real, size_t Band>
HWY_NOINLINE void factor_band(const Group group, const float* variances, size_t count,
                              double* errors) {
    using Array = Values<Real>;
    const Doubles d;
    const size_t band = Band ? Band : group.band, pitch = band + 1;
    const Array factors{group.factors}, inverse{group.work};
    for (size_t index = 0; index < group.size; ++index) {
        if (index % 256 == 0)
            allow_interrupt();
        const Array column = factors.from(index * pitch);
        const auto prior = hn::Set(d, 1.0 / variances[group.columns[index]]);
        const auto inverse_pivot =
            hn::Div(hn::Set(d, 1.0), hn::Add(hn::Max(column[0].re, hn::Zero(d)), prior));
        column.set(0, {inverse_pivot, hn::Zero(d)});
        for (size_t a = 1; a <= band; ++a) {
            const Value multiplier = scale<Doubles>(inverse_pivot, column[a]);
            const Array later = column.from(a * pitch);
            for (size_t b = a; b <= band; ++b)
                later.set(b - a,
                          Array::less(later[b - a], Array::conjugate(multiplier), column[b]));
            column.set(a, multiplier);
        }
    }
    // Takahashi's recursion, which needs the inverse only within the band.
    std::fill(inverse.from(group.size * pitch).data, inverse.from((group.size + band) * pitch).data,
              0.0);
    for (size_t index = group.size; index-- > 0;) {
        if (index % 256 == 255)
            allow_interrupt();
        const Array column = factors.from(index * pitch), target = inverse.from(index * pitch);
        Value diagonal = column[0];
        for (size_t a = band; a > 0; --a) {
            Value sum = zero(d);
            for (size_t b = band; b > a; --b)
                sum = Array::less(sum, Array::conjugate(target[a * pitch + b - a]), column[b]);
            for (size_t b = a; b > 0; --b)
                sum = Array::less(sum, target[b * pitch + a - b], column[b]);
            target.set(a, sum);
            diagonal = Array::less(diagonal, Array::conjugate(column[a]), sum);
        }
        target.set(0, {diagonal.re, hn::Zero(d)});
        errors[group.columns[index]] +=
            hn::GetLane(hn::SumOfLanes(d, hn::IfThenElseZero(hn::FirstN(d, count), diagonal.re)));
    }
}

template <bool Real>
void factor_group(const Group& group, const float* variances, size_t count, double* errors) {
    form_gram<Real>(group);
    if (Real && group.band == 6)
        factor_band<true, 6>(group, variances, count, errors);
    else if (Real && group.band == 2)
        factor_band<true, 2>(group, variances, count, errors);
    else
        factor_band<Real, 0>(group, variances, count, errors);
}

/// `Band` is the band if it is known, or else 0.
template <bool Real, size_t Band>
void solve_band(const Group& shared, const float* weights, double* products, double* energies) {
    using Array = Values<Real>;
    const Doubles d;
    const Group group = shared;
    const size_t band = Band ? Band : group.band, pitch = band + 1;
    const Array factors{group.factors};
    const Values<false> values = Values<false>{group.work};
    auto product = hn::Zero(d), energy = hn::Zero(d);
    // Each unknown waits for the one before it, which therefore stays in a register.
    Value last = values[0];
    for (size_t index = 0; index < group.size; ++index) {
        const Value own = last;
        last = band ? Array::less(values[index + 1], factors[index * pitch + 1], own)
                    : values[std::min(index + 1, group.size - 1)];
        for (size_t a = 2; a <= band; ++a)
            values.set(index + a, Array::less(values[index + a], factors[index * pitch + a], own));
        const auto inverse_pivot = factors[index * pitch].re;
        product = hn::MulAdd(add_norm<Doubles>(hn::Zero(d), own), inverse_pivot, product);
        values.set(index, scale<Doubles>(inverse_pivot, own));
    }
    last = zero(d);
    for (size_t index = group.size; index-- > 0;) {
        Value sum = values[index];
        for (size_t a = band; a > 0; --a)
            sum = Array::less(sum, Array::conjugate(factors[index * pitch + a]),
                              a > 1 ? values[index + a] : last);
        values.set(index, last = sum);
        const auto weight = hn::Set(d, weights[group.columns[index]]);
        energy = hn::Add(energy, add_norm<Doubles>(hn::Zero(d), scale<Doubles>(weight, sum)));
    }
    hn::Store(product, d, products);
    hn::Store(energy, d, energies);
}

template <bool Real>
void solve_group(const Group& group, const float* weights, double* products, double* energies) {
    (group.band == 6   ? solve_band<Real, 6>
     : group.band == 3 ? solve_band<Real, 3>
                       : solve_band<Real, 0>)(group, weights, products, energies);
}
