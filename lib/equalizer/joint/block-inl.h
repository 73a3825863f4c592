// SPDX-License-Identifier: GPL-3.0-or-later
// Gaussian elimination of small Hermitian matrices, one in each lane, in either precision.

template <class D>
using Real = hn::TFromD<D>;

/// A size that is N, or known only at run time if N is 0.
template <size_t N>
struct Size {
    HWY_INLINE operator size_t() const { return N ? N : value; }
    size_t value;
};

/// Calls body(i) from `begin` to `end` - 1. A loop with Fixed bounds is unrolled wholly.
template <size_t Fixed, class Body>
HWY_INLINE void loop(size_t begin, size_t end, const Body& body) {
    if constexpr (Fixed > 0) {
#pragma GCC unroll 12
        for (size_t i = begin; i < end; ++i)
            body(i);
    } else {
        for (size_t i = begin; i < end; ++i)
            body(i);
    }
}

template <class D>
HWY_INLINE Split<D> conjugate(const Split<D>& a) {
    return {a.re, hn::Neg(a.im)};
}

/// sum + a b
template <class D>
HWY_INLINE Split<D> add_product(const Split<D>& sum, const Split<D>& a, const Split<D>& b) {
    return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
            hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
}

/// sum - a b
template <class D>
HWY_INLINE Split<D> subtract_product(const Split<D>& sum, const Split<D>& a, const Split<D>& b) {
    return {hn::MulAdd(a.im, b.im, hn::NegMulAdd(a.re, b.re, sum.re)),
            hn::NegMulAdd(a.im, b.re, hn::NegMulAdd(a.re, b.im, sum.im))};
}

/// sum + conj(a) b
template <class D>
HWY_INLINE Split<D> add_conj_product(const Split<D>& sum, const Split<D>& a, const Split<D>& b) {
    return {hn::MulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
            hn::NegMulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
}

/// sum - conj(a) b
template <class D>
HWY_INLINE Split<D> subtract_conj_product(const Split<D>& sum, const Split<D>& a,
                                          const Split<D>& b) {
    return {hn::NegMulAdd(a.im, b.im, hn::NegMulAdd(a.re, b.re, sum.re)),
            hn::MulAdd(a.im, b.re, hn::NegMulAdd(a.re, b.im, sum.im))};
}

/// Complex vectors in memory.
template <class D>
struct Vectors {
    HWY_INLINE Split<D> operator[](size_t i) const {
        return {hn::Load(D(), at(2 * i)), hn::Load(D(), at(2 * i + 1))};
    }
    HWY_INLINE void set(size_t i, const Split<D>& value) const {
        hn::Store(value.re, D(), at(2 * i));
        hn::Store(value.im, D(), at(2 * i + 1));
    }
    HWY_INLINE Real<D>* at(size_t vector) const { return data + vector * hn::Lanes(D()); }

    /// Splits off the first `count`.
    HWY_INLINE Vectors take(size_t count) {
        const Vectors first = *this;
        data = at(2 * count);
        return first;
    }

    Real<D>* data;
};

/// N complex vectors that may stay in registers. If N is 0, `count` are taken from `spare`.
template <class D, size_t N>
struct Local {
    HWY_INLINE Local(Vectors<D>&, size_t) {}
    HWY_INLINE Split<D> operator[](size_t i) const { return {re[i], im[i]}; }
    HWY_INLINE void set(size_t i, const Split<D>& value) {
        re[i] = value.re;
        im[i] = value.im;
    }

    hn::Vec<D> re[N], im[N];
};

template <class D>
struct Local<D, 0> : Vectors<D> {
    HWY_INLINE Local(Vectors<D>& spare, size_t count) : Vectors<D>(spare.take(count)) {}
};

template <class D, size_t N>
struct Square {
    HWY_INLINE Square(Vectors<D>& spare, size_t count)
        : size{count}, values(spare, count * count) {}
    HWY_INLINE Split<D> operator()(size_t i, size_t j) const { return values[j * size + i]; }
    HWY_INLINE void set(size_t i, size_t j, const Split<D>& value) {
        values.set(j * size + i, value);
    }
    HWY_INLINE void set_pair(size_t i, size_t j, const Split<D>& value) {
        set(j, i, conjugate(value));
        set(i, j, value);
    }

    Size<N> size;
    Local<D, N * N> values;
};

/// The elimination of the first `pivots` unknowns of `width`: those rows of A = U^H diag(d) U, with
/// a unit upper triangular U. A is the information from the samples plus, on its diagonal, each
/// unknown's prior precision p.
template <class D, size_t N>
struct Elimination {
    /// Eliminates from the upper triangle of `front`, and leaves the rest reduced in place. For
    /// invert(), `notes` receives each pivot's share (d - p) / d as its real part.
    template <class Front, class Precision>
    HWY_INLINE void factor(Front& front, const Precision& precision, Vectors<D> notes,
                           Vectors<D> spare) const {
        const D d;
        Local<D, N> top(spare, pivots);
        const auto fill_column = [&](size_t j, size_t count) GFDM_INLINED {
            loop<N>(0, count, [&](size_t i) GFDM_INLINED {
                top.set(i, reduced(front(i, j), i, top, i));
                column(j).set(i, scale<D>(inverse_pivot(i), top[i]));
            });
        };
        loop<N>(0, pivots, [&](size_t j) GFDM_INLINED {
            fill_column(j, j);
            // Only rounding can take the information below zero.
            const auto information = hn::Max(reduced(front(j, j), j, top, j).re, hn::Zero(d));
            const auto inverse = reciprocal(d, hn::Add(information, precision(j)));
            hn::Store(inverse, d, record.at(j));
            hn::Store(hn::Mul(information, inverse), d, notes.at(2 * j));
        });
        loop<small>(pivots, width, [&](size_t j) GFDM_INLINED {
            fill_column(j, pivots);
            for (size_t i = pivots; i <= j; ++i)
                front.set(i, j, reduced(front(i, j), i, top, pivots));
        });
    }

    /// Reduces a right-hand side in place, and writes what the pivots' unknowns would be if all
    /// others were zero.
    template <class Vector>
    HWY_INLINE void forward(Vector& values, Vectors<D> partial) const {
        loop<N>(0, pivots, [&](size_t i) GFDM_INLINED {
            values.set(i, reduced(values[i], i, values, i));
            partial.set(i, scale<D>(inverse_pivot(i), values[i]));
        });
        loop<N>(pivots, width, [&](size_t i) GFDM_INLINED {
            values.set(i, reduced(values[i], i, values, pivots));
        });
    }

    /// Completes a solution of which the unknowns after the pivots are known.
    template <class Vector>
    HWY_INLINE void back(Vectors<D> partial, Vector& values) const {
        for (size_t i = 0; i < pivots; ++i)
            values.set(i, partial[i]);
        loop<N>(pivots, width,
                [&](size_t j) GFDM_INLINED { subtract_column(values, pivots, j, values[j]); });
        substitute(values, pivots);
    }

    /// Completes the inverse of A, of which the part after the pivots is known (Takahashi's
    /// recursion). Writes each pivot's gain, 1 - p inverse(i, i), to the real part of `gains`,
    /// formed so that a small gain keeps its digits.
    template <class Matrix, class Precision, class Gains>
    HWY_INLINE void invert(Matrix& inverse, const Precision& precision, Vectors<D> notes,
                           Gains& gains, Vectors<D> spare) const {
        const D d;
        Local<D, N> top(spare, pivots);
        const auto from_known = [&](size_t j, size_t count) GFDM_INLINED {
            for (size_t i = 0; i < count; ++i)
                top.set(i, zero(d));
            loop<small>(count, width, [&](size_t k) GFDM_INLINED {
                subtract_column(top, count, k, inverse(k, j));
            });
        };
        const auto finish = [&](size_t j, size_t count) GFDM_INLINED {
            substitute(top, count);
            for (size_t i = 0; i < count; ++i)
                inverse.set_pair(i, j, top[i]);
        };
        loop<small>(pivots, width, [&](size_t j) GFDM_INLINED {
            from_known(j, pivots);
            finish(j, pivots);
        });
        loop<N>(0, pivots, [&](size_t done) GFDM_INLINED {
            const size_t j = pivots - 1 - done;
            from_known(j, j + 1);
            const auto inherited = top[j].re;
            gains.set(j, {hn::NegMulAdd(precision(j), inherited, notes[j].re), hn::Zero(d)});
            top.set(j, {hn::Add(inverse_pivot(j), inherited), hn::Zero(d)});
            finish(j, j + 1);
        });
    }

    /// Whether the whole front fits into registers.
    static constexpr bool small = N == 1 || N == 2;

    HWY_INLINE hn::Vec<D> inverse_pivot(size_t i) const { return hn::Load(D(), record.at(i)); }

    /// The entries of U's column j that lie above the diagonal and in the pivots' rows.
    HWY_INLINE Vectors<D> column(size_t j) const {
        return {record.at(j < pivots ? pivots + j * (j - 1) : record_size(pivots, j))};
    }

    template <class Vector>
    HWY_INLINE Split<D> reduced(Split<D> value, size_t j, const Vector& top, size_t count) const {
        const Vectors<D> multipliers = column(j);
        for (size_t k = 0; k < count; ++k)
            value = subtract_conj_product(value, multipliers[k], top[k]);
        return value;
    }

    template <class Vector>
    HWY_INLINE void subtract_column(Vector& top, size_t count, size_t j, Split<D> known) const {
        const Vectors<D> multipliers = column(j);
        for (size_t i = 0; i < count; ++i)
            top.set(i, subtract_product(top[i], multipliers[i], known));
    }

    template <class Vector>
    HWY_INLINE void substitute(Vector& top, size_t count) const {
        loop<N>(1, count, [&](size_t done) GFDM_INLINED {
            subtract_column(top, count - done, count - done, top[count - done]);
        });
    }

    Size<N> pivots;
    size_t width;
    Vectors<D> record; ///< record_size() real vectors: 1/d, then the columns of U
};
