// SPDX-License-Identifier: GPL-3.0-or-later
// What a pulse's stray samples change in the banded inverse X, by Woodbury's identity.
//
// With C = B + sum of s f f^H, where f is a spike's wave, R is the banded matrix plus
// U [[0, I], [I, G]] U^H. The columns of U are B^H P f and then conj(s) f, and G holds f^H P f. So
//     R^-1 = X - X U T^-1 U^H X          T = U^H X U + [[-G, I], [I, 0]]
// T's first block is negative definite, and what it leaves of the second is positive definite.
// Elimination therefore needs no pivoting, and leaves R^-1 = X - sum of y y^H / t.

using Column = Values<false>;
constexpr size_t max_terms = 2 * SplitPulse::max_spikes;

/// A term's y, and after it 1 / t.
HWY_INLINE Column term(const Group& group, size_t index) {
    return Column{group.terms}.from(index * (group.size + 1));
}

HWY_INLINE Value inner_product(const Column& left, const Column& right, size_t size) {
    Value sum = zero(Doubles());
    for (size_t index = 0; index < size; ++index)
        sum = add(sum, conj_times(left[index], right[index]));
    return sum;
}

HWY_INLINE void subtract_multiple(const Column& target, const Value& factor, const Column& source,
                                  size_t size) {
    for (size_t index = 0; index < size; ++index)
        target.set(index, Column::less(target[index], factor, source[index]));
}

/// Writes the columns of U to `columns`, and -G to `matrix`.
template <bool Real>
HWY_INLINE void form_terms(const Group& group, const Column& columns, const Column& matrix) {
    const Doubles d;
    const Values<Real> pulse{const_cast<double*>(group.pulse)};
    const Column heights{const_cast<double*>(group.heights)};
    const size_t count = group.spikes, rows = group.subcarriers + group.taps;
    const auto wave = [&](size_t spike, size_t row) HWY_ATTR {
        const ComplexDouble value = group.waves[spike * rows + row];
        return Value{hn::Set(d, value.real()), hn::Set(d, value.imag())};
    };
    const auto weighted = [&](size_t spike, size_t row) HWY_ATTR {
        return scale<Doubles>(hn::Load(d, group.snr + row * lanes), wave(spike, row));
    };
    for (size_t spike = 0; spike < count; ++spike) {
        for (size_t index = 0; index < group.size; ++index) {
            const size_t column = group.columns[index];
            Value sum = zero(d);
            for (size_t tap = 0; tap < group.taps; ++tap)
                sum = Real ? add_scaled<Doubles>(sum, pulse[tap].re, weighted(spike, column + tap))
                           : add(sum, conj_times(pulse[tap], weighted(spike, column + tap)));
            columns.set(spike * group.size + index, sum);
            columns.set((count + spike) * group.size + index,
                        conj_times(heights[spike], wave(spike, column + group.taps / 2)));
        }
        for (size_t other = spike; other < count; ++other) {
            Value sum = zero(d);
            for (size_t row = 0; row < group.subcarriers; ++row)
                sum = add(sum, conj_times(wave(spike, row), weighted(other, row)));
            matrix.set(spike * max_terms + other, {hn::Neg(sum.re), hn::Neg(sum.im)});
        }
    }
}

/// Finds the terms once the band is factored, and adds their share of each diagonal entry to
/// `changes`.
template <bool Real>
HWY_NOINLINE void factor_spikes(const Group group, size_t count, double* changes) {
    const Doubles d;
    const size_t terms = 2 * group.spikes, size = group.size;
    HWY_ALIGN double entries[max_terms * max_terms * Column::step] = {};
    const Column columns{group.work}, matrix{entries}; // the upper half of T
    form_terms<Real>(group, columns, matrix);
    for (size_t j = 0; j < terms; ++j) {
        substitute<Real>(group, columns.from(j * size), term(group, j));
        for (size_t i = 0; i <= j; ++i) {
            const Value unit{hn::Set(d, j == i + group.spikes ? 1.0 : 0.0), hn::Zero(d)};
            const Value product = inner_product(columns.from(i * size), term(group, j), size);
            matrix.set(i * max_terms + j, add(matrix[i * max_terms + j], add(unit, product)));
        }
    }
    for (size_t i = 0; i < terms; ++i) {
        const auto inverse = hn::Div(hn::Set(d, 1.0), matrix[i * max_terms + i].re);
        term(group, i).set(size, {inverse, hn::Zero(d)});
        for (size_t j = i + 1; j < terms; ++j) {
            const Value factor = scale<Doubles>(inverse, matrix[i * max_terms + j]);
            subtract_multiple(term(group, j), factor, term(group, i), size);
            subtract_multiple(matrix.from(j * max_terms + j), Column::conjugate(factor),
                              matrix.from(i * max_terms + j), terms - j);
        }
    }
    for (size_t index = 0; index < size; ++index) {
        auto change = hn::Zero(d);
        for (size_t j = 0; j < terms; ++j)
            change = hn::NegMulAdd(add_norm<Doubles>(hn::Zero(d), term(group, j)[index]),
                                   term(group, j)[size].re, change);
        changes[group.columns[index]] += sum_first(change, count);
    }
}

/// Turns X h into R^-1 h.
HWY_INLINE void solve_spikes(const Group& group, const Column& given, const Column& solution) {
    for (size_t j = 0; j < 2 * group.spikes; ++j) {
        const Column y = term(group, j);
        const Value factor = scale<Doubles>(y[group.size].re, inner_product(y, given, group.size));
        subtract_multiple(solution, factor, y, group.size);
    }
}
