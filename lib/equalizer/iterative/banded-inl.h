// SPDX-License-Identifier: GPL-3.0-or-later
// BandedNormal's arithmetic: the LDL^H factors of banded matrices, one in each lane.

using Group = BandedNormal::Group;

/// The lower half of C^H P C. `Taps` is the group's number of them, or zero for any.
template <bool Real, size_t Taps>
HWY_NOINLINE void form_gram(const Group group) {
    using Array = Values<Real>;
    const size_t taps = Taps ? Taps : group.taps;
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

/// Calls body(a) for 1 to `count`. GCC unrolls no nest of loops by itself, even if `Count` is
/// known.
template <size_t Count, class Body>
HWY_INLINE void up_to(size_t count, const Body& body) {
    if constexpr (Count > 0)
        unrolled<Count + 1, 1>(body);
    else
        for (size_t a = 1; a <= count; ++a)
            body(a);
}

/// `Band` is the group's band where that is a common one, whose loops then unroll, or else zero.
template <bool Real, size_t Band>
HWY_NOINLINE void factor_band(const Group group, const float* variances, size_t count,
                              double* errors) {
    using Array = Values<Real>;
    const Doubles d;
    const size_t band = Band ? Band : group.band, pitch = band + 1;
    const Array factors{group.factors}, inverse{group.work};
    auto pivot = factors[0].re; // each column waits for it, so it stays in a register
    for (size_t index = 0; index < group.size; ++index) {
        if (index % 256 == 0)
            allow_interrupt();
        const Array column = factors.from(index * pitch);
        const auto prior = hn::Set(d, 1.0 / variances[group.columns[index]]);
        const auto inverse_pivot =
            hn::Div(hn::Set(d, 1.0), hn::Add(hn::Max(pivot, hn::Zero(d)), prior));
        column.set(0, {inverse_pivot, hn::Zero(d)});
        if (band > 0)
            pivot = hn::NegMulAdd(inverse_pivot, add_norm<Doubles>(hn::Zero(d), column[1]),
                                  column[pitch].re);
        up_to<Band>(band, [&](size_t a) GFDM_INLINED {
            const Value multiplier = scale<Doubles>(inverse_pivot, column[a]);
            const Array later = column.from(a * pitch);
            for (size_t b = std::max<size_t>(a, 2); b <= band; ++b)
                later.set(b - a,
                          Array::less(later[b - a], Array::conjugate(multiplier), column[b]));
            column.set(a, multiplier);
        });
    }
    // Takahashi's recursion, which needs the inverse only within the band. It looks no further than
    // `band` rows ahead, so they go round a ring that stays in the cache.
    const size_t ring = Group::ring_rows(band);
    std::fill(inverse.data, inverse.from(ring * pitch).data, 0.0);
    for (size_t index = group.size; index-- > 0;) {
        if (index % 256 == 255)
            allow_interrupt();
        const auto row = [&](size_t ahead) HWY_ATTR {
            return inverse.from(((index + ahead) & (ring - 1)) * pitch);
        };
        const Array column = factors.from(index * pitch), target = row(0);
        Value diagonal = column[0];
        up_to<Band>(band, [&](size_t step) GFDM_INLINED {
            const size_t a = band + 1 - step;
            Value sum = zero(d);
            for (size_t b = band; b > a; --b)
                sum = Array::less(sum, Array::conjugate(row(a)[b - a]), column[b]);
            for (size_t b = a; b > 0; --b)
                sum = Array::less(sum, row(b)[a - b], column[b]);
            target.set(a, sum);
            diagonal = Array::less(diagonal, Array::conjugate(column[a]), sum);
        });
        target.set(0, {diagonal.re, hn::Zero(d)});
        errors[group.columns[index]] += sum_first(diagonal.re, count);
    }
}

/// Writes the banded inverse times `given` to `solution`.
template <bool Real, size_t Band>
HWY_NOINLINE void substitute_band(const Group group, const Values<false> given,
                                  const Values<false> solution) {
    using Array = Values<Real>;
    const size_t band = Band ? Band : group.band, pitch = band + 1, size = group.size;
    const Array factors{group.factors};
    // Each unknown waits for the two before it, which therefore come last and from registers.
    Value last = zero(Doubles()), earlier = last;
    const auto known = [&](size_t distance, size_t index) GFDM_INLINED {
        return distance == 1 ? last : distance == 2 ? earlier : solution[index];
    };
    const auto found = [&](size_t index, const Value& value) GFDM_INLINED {
        earlier = last;
        solution.set(index, last = value);
    };
    const auto forward = [&](size_t index, size_t terms) GFDM_INLINED {
        Value sum = given[index];
        for (size_t a = terms; a > 0; --a)
            sum = Array::less(sum, factors[(index - a) * pitch + a], known(a, index - a));
        found(index, sum);
    };
    const auto backward = [&](size_t index, size_t terms) GFDM_INLINED {
        Value sum = scale<Doubles>(factors[index * pitch].re, solution[index]);
        for (size_t a = terms; a > 0; --a)
            sum =
                Array::less(sum, Array::conjugate(factors[index * pitch + a]), known(a, index + a));
        found(index, sum);
    };
    for (size_t index = 0; index < band; ++index)
        forward(index, index);
    for (size_t index = band; index < size; ++index)
        forward(index, band);
    for (size_t done = 0; done < band; ++done)
        backward(size - 1 - done, done);
    for (size_t done = band; done < size; ++done)
        backward(size - 1 - done, band);
}

template <bool Real>
HWY_INLINE void substitute(const Group& group, Values<false> given, Values<false> solution) {
    (group.band == 6   ? substitute_band<Real, 6>
     : group.band == 3 ? substitute_band<Real, 3>
                       : substitute_band<Real, 0>)(group, given, solution);
}
