// SPDX-License-Identifier: GPL-3.0-or-later
// The block tridiagonal solver: Thomas's algorithm with B x B blocks, on a ring.
//
// A segment's first node, its hinge, is kept to the end. Each step adds one row and eliminates the
// node before it from a front of three nodes: current, next and hinge. That leaves each segment as
// one link from its hinge to the next one's. Further steps join neighbouring segments in pairs, and
// the last closes the ring. The fill-in between the hinge and the current node decays, and once it
// is lost in rounding the front narrows to two nodes.
//
// The System knows the rows. It adds a row's part of the normal matrix (add_matrix) or of the
// right-hand side (add_vector) for the nodes on both its sides, gives the prior precisions, and
// takes each node's block of the inverse (take_errors) or of the solution (take_solution).

/// Rotates the lanes, so that lane `first` comes first.
template <class D>
HWY_INLINE Split<D> lanes_from(size_t first, const Split<D>& value) {
    const hn::RebindToSigned<D> integers;
    const auto order = hn::IndicesFromVec(
        D(), hn::And(hn::Iota(integers, first), hn::Set(integers, hn::Lanes(D()) - 1)));
    return {hn::TableLookupLanes(value.re, order), hn::TableLookupLanes(value.im, order)};
}

/// The first `count` lanes of `low`, and then those of `high`.
template <class D>
HWY_INLINE Split<D> joined(size_t count, const Split<D>& low, const Split<D>& high) {
    const auto first = hn::FirstN(D(), count);
    const Split<D> moved = lanes_from(hn::Lanes(D()) - count, high);
    return {hn::IfThenElse(first, low.re, moved.re), hn::IfThenElse(first, low.im, moved.im)};
}

/// The first steps from which the fill-in no longer matters, or `rows` if it always does.
struct Reach {
    size_t solution;
    size_t inverse; ///< about half as far, as the diagonal of the inverse feels only its square
};

template <class D, size_t N, class System>
class Ring {
public:
    /// `records` has room for a wide Elimination in each step, and `notes` for B complex vectors.
    HWY_INLINE Ring(const LatticeShape& shape, const System& system, size_t block,
                    Vectors<D> records, Vectors<D> notes, Vectors<D> spare)
        : system_(system), B{block}, rows_(shape.rows), last_(ring_steps(shape)),
          lanes_in_use_(shape.segments * shape.systems), records_(records), notes_(notes),
          spare_(spare) {}

    HWY_INLINE Reach factor() const {
        const D d;
        Vectors<D> spare = spare_;
        Square<D, 3 * N> front(spare, 3 * B);
        Local<D, N> before(spare, B);
        for (size_t j = 0; j < B; ++j)
            before.set(j, zero(d));
        clear(front, 0, 3 * B);
        size_t reach = rows_, inverse_reach = rows_;
        for (size_t step = 0; step <= last_; ++step) {
            if (step < rows_) {
                // The first test that passes marks one reach, and the second the other.
                while (step > 0 && step < reach &&
                       decayed(front, step,
                               inverse_reach == rows_ ? negligible : negligible * negligible))
                    (inverse_reach == rows_ ? inverse_reach : reach) = step;
                if (step == reach)
                    for_all([&](size_t i, size_t j)
                                GFDM_INLINED { front.set(i, 2 * B + j, zero(d)); });
                clear(front, B, 2 * B);
                system_.add_matrix(step, front, spare);
            } else if (step < last_) {
                join_matrices(front, half(step));
            } else {
                close_matrix(front);
            }
            for (size_t j = 0; j < B; ++j) {
                // What went into the pivot before any cancellation.
                hn::Store(hn::Add(front(j, j).re, before[j].re), d, notes(step).at(2 * j + 1));
                before.set(j, front(B + j, B + j));
            }
            if (step == 0) {
                for_upper([&](size_t i, size_t j)
                              GFDM_INLINED { front.set(2 * B + i, 2 * B + j, front(i, j)); });
                for_all([&](size_t i, size_t j) GFDM_INLINED {
                    front.set(B + i, 2 * B + j, conjugate(front(j, B + i)));
                });
            } else {
                if (wide(step, reach))
                    for_all([&](size_t i, size_t j)
                                GFDM_INLINED { front.set(B + i, 2 * B + j, zero(d)); });
                with_elimination(step, reach, reach, [&](const auto& part) GFDM_INLINED {
                    part.factor(front, precision(step), notes(step), spare);
                });
            }
            for_upper([&](size_t i, size_t j)
                          GFDM_INLINED { front.set(i, j, front(B + i, B + j)); });
            if (step == 0 || wide(step, reach))
                for_all([&](size_t i, size_t j)
                            GFDM_INLINED { front.set(i, 2 * B + j, front(B + i, 2 * B + j)); });
        }
        // Unless the fill-in dies, the inverse also feels the way round the ring.
        return {reach, reach < rows_ ? inverse_reach : rows_};
    }

    /// Hands the System the diagonal blocks of the inverse. Returns the sum of the squares of what
    /// each unknown's error variance exceeds the least that its information would allow: the
    /// factor by which rounding errors grow.
    HWY_INLINE hn::Vec<D> invert(Reach reach) const {
        const D d;
        Vectors<D> spare = spare_;
        Square<D, 3 * N> inverse(spare, 3 * B);
        Local<D, N> gains(spare, B), hinge_gains(spare, B);
        for (size_t j = 0; j < 3 * B; ++j)
            for (size_t i = 0; i < 3 * B; ++i)
                inverse.set(i, j, zero(d));
        for (size_t i = 0; i < B; ++i) {
            gains.set(i, zero(d));
            hinge_gains.set(i, zero(d));
        }
        auto growth = hn::Zero(d);
        for (size_t step = last_ + 1; step-- > 0;) {
            if (step == 0) {
                copy_block(inverse, 2, 2, 0, 0);
                for (size_t i = 0; i < B; ++i)
                    gains.set(i, hinge_gains[i]);
            } else {
                with_elimination(
                    step, reach.solution, reach.inverse, [&](const auto& part) GFDM_INLINED {
                        part.invert(inverse, precision(step), notes(step), gains, spare);
                    });
            }

            auto sum = hn::Zero(d);
            for (size_t i = 0; i < B; ++i) {
                const auto factor = hn::Mul(notes(step)[i].im, inverse(i, i).re);
                sum = hn::MulAdd(factor, factor, sum);
            }
            if (step < rows_) {
                growth =
                    hn::Add(hn::Add(growth, sum), system_.take_errors(step, inverse, gains, spare));
                copy_block(inverse, 0, 0, 1, 1);
                if (step < reach.inverse) {
                    copy_block(inverse, 0, 2, 1, 2);
                    copy_block(inverse, 2, 0, 2, 1);
                } else if (step == reach.inverse) {
                    for_all([&](size_t i, size_t j)
                                GFDM_INLINED { inverse.set_pair(B + i, 2 * B + j, zero(d)); });
                }
                continue;
            }
            const size_t count = half(step == last_ ? step - 1 : step);
            growth = hn::Add(growth, hn::IfThenElseZero(hn::FirstN(d, count), sum));
            part_inverse(inverse, step == last_ ? 0 : count);
            for (size_t i = 0; i < B; ++i)
                hinge_gains.set(i, joined(step == last_ ? 0 : count, hinge_gains[i], gains[i]));
        }
        return growth;
    }

    HWY_INLINE void solve(size_t reach) const {
        const D d;
        Vectors<D> spare = spare_;
        Local<D, 3 * N> values(spare, 3 * B);
        for (size_t i = 0; i < 3 * B; ++i)
            values.set(i, zero(d));
        for (size_t step = 0; step <= last_; ++step) {
            for (size_t i = 0; i < B; ++i) {
                const Split<D> current = values[B + i], hinge = values[2 * B + i];
                if (step < rows_ || step == last_) {
                    values.set(i, step == last_ ? add(current, hinge) : current);
                    values.set(B + i, zero(d));
                } else {
                    values.set(i, add(current, lanes_from(half(step), hinge)));
                    values.set(B + i, lanes_from(half(step), current));
                }
            }
            if (step < rows_)
                system_.add_vector(step, values, spare);
            if (step == 0)
                for (size_t i = 0; i < B; ++i)
                    values.set(2 * B + i, values[i]);
            else
                with_elimination(step, reach, reach, [&](const auto& part) GFDM_INLINED {
                    part.forward(values, notes(step));
                });
        }

        for (size_t step = last_ + 1; step-- > 0;) {
            if (step == 0)
                for (size_t i = 0; i < B; ++i)
                    values.set(i, values[2 * B + i]);
            else
                with_elimination(step, reach, reach, [&](const auto& part) GFDM_INLINED {
                    part.back(notes(step), values);
                });
            if (step < rows_)
                system_.take_solution(step, values, spare);
            for (size_t i = 0; i < B; ++i) {
                const Split<D> current = values[i];
                const bool joins = step >= rows_ && step < last_;
                values.set(B + i, joins ? joined(half(step), current, values[B + i]) : current);
                if (step >= rows_)
                    values.set(2 * B + i,
                               joins ? joined(half(step), values[2 * B + i], current) : current);
            }
        }
    }

private:
    using Front = Square<D, 3 * N>;
    static constexpr Real<D> negligible = 16 * std::numeric_limits<Real<D>>::epsilon();

    HWY_INLINE bool wide(size_t step, size_t reach) const { return step < reach || step >= rows_; }

    /// How many lanes apart the segments are that a step joins.
    HWY_INLINE size_t half(size_t step) const { return lanes_in_use_ >> (step + 1 - rows_); }

    HWY_INLINE Vectors<D> notes(size_t step) const { return {notes_.at(2 * B * step)}; }

    /// Narrow records lie close together, so that a pass touches no memory that it does not need.
    /// A wide record begins as a narrow one would, and is read as one from `used_reach` on.
    template <class Body>
    HWY_INLINE void with_elimination(size_t step, size_t reach, size_t used_reach,
                                     const Body& body) const {
        const size_t narrow = step < reach ? 0 : HWY_MIN(step, rows_) - reach;
        const Vectors<D> record{records_.at((step - 1 - narrow) * record_size(B, 3 * B) +
                                            narrow * record_size(B, 2 * B))};
        // With a fixed B, each width gets code of its own.
        if (N > 0 && wide(step, used_reach))
            body(Elimination<D, N>{B, 3 * B, record});
        else
            body(Elimination<D, N>{B, (wide(step, used_reach) ? 3 : 2) * B, record});
    }

    HWY_INLINE auto precision(size_t step) const {
        if (step < rows_)
            return system_.precision(step, 0);
        return system_.precision(0, step < last_ ? half(step) : 0);
    }

    template <class Body>
    HWY_INLINE void for_upper(const Body& body) const {
        loop<N>(0, B, [&](size_t j) GFDM_INLINED {
            for (size_t i = 0; i <= j; ++i)
                body(i, j);
        });
    }

    template <class Body>
    HWY_INLINE void for_all(const Body& body) const {
        for (size_t j = 0; j < B; ++j)
            for (size_t i = 0; i < B; ++i)
                body(i, j);
    }

    HWY_INLINE void clear(Front& front, size_t first_column, size_t end_column) const {
        loop<N>(first_column, end_column, [&](size_t j) GFDM_INLINED {
            for (size_t i = 0; i <= j; ++i)
                front.set(i, j, zero(D()));
        });
    }

    HWY_INLINE void copy_block(Front& matrix, size_t row, size_t column, size_t to_row,
                               size_t to_column) const {
        for_all([&](size_t i, size_t j) GFDM_INLINED {
            matrix.set(to_row * B + i, to_column * B + j, matrix(row * B + i, column * B + j));
        });
    }

    /// Whether the fill-in's square is below this share of what the diagonal would allow.
    HWY_INLINE bool decayed(const Front& front, size_t step, Real<D> share) const {
        const D d;
        const auto current = precision(step), hinge = precision(0);
        for (size_t j = 0; j < B; ++j) {
            const auto limit =
                hn::Mul(hn::Add(front(2 * B + j, 2 * B + j).re, hinge(j)), hn::Set(d, share));
            for (size_t i = 0; i < B; ++i)
                if (!hn::AllFalse(d, hn::Gt(add_norm<D>(hn::Zero(d), front(i, 2 * B + j)),
                                            hn::Mul(limit, hn::Add(front(i, i).re, current(i))))))
                    return false;
        }
        return true;
    }

    /// The end of each lower segment is the hinge of an upper one, and becomes the current node.
    HWY_INLINE void join_matrices(Front& front, size_t apart) const {
        for_all([&](size_t i, size_t j) GFDM_INLINED {
            front.set(i, B + j, conjugate(lanes_from(apart, front(j, 2 * B + i))));
        });
        for_upper([&](size_t i, size_t j) GFDM_INLINED {
            front.set(B + i, B + j, lanes_from(apart, front(i, j)));
            front.set(i, j, add(front(i, j), lanes_from(apart, front(2 * B + i, 2 * B + j))));
        });
    }

    /// The last segment ends at its own hinge.
    HWY_INLINE void close_matrix(Front& front) const {
        for_upper([&](size_t i, size_t j) GFDM_INLINED {
            const Split<D> links = add(front(i, 2 * B + j), conjugate(front(j, 2 * B + i)));
            front.set(i, j, add(add(front(i, j), front(2 * B + i, 2 * B + j)), links));
        });
        clear(front, B, 3 * B);
    }

    /// Undoes join_matrices() for the inverse, or close_matrix() if `apart` is 0.
    HWY_INLINE void part_inverse(Front& inverse, size_t apart) const {
        if (apart == 0) {
            copy_block(inverse, 0, 0, 1, 1);
            copy_block(inverse, 0, 0, 1, 0);
        }
        for_all([&](size_t i, size_t j) GFDM_INLINED {
            const Split<D> current = inverse(i, j);
            inverse.set(B + i, B + j, joined(apart, current, inverse(B + i, B + j)));
            inverse.set(2 * B + i, 2 * B + j,
                        joined(apart, inverse(2 * B + i, 2 * B + j), current));
            inverse.set_pair(B + i, 2 * B + j,
                             joined(apart, inverse(i, 2 * B + j), inverse(B + i, j)));
        });
    }

    const System system_;
    const Size<N> B;
    const size_t rows_, last_, lanes_in_use_;
    const Vectors<D> records_, notes_, spare_;
};
