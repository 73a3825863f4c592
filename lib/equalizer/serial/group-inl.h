// SPDX-License-Identifier: GPL-3.0-or-later
// What the factorization and the sweep share: one group of lanes of a Chain.

template <class D>
struct Group {
    HWY_INLINE Group(const Chain& chain, const Factors& factors, size_t group)
        : empty(chain.spare), index(group), first_row(group * chain.rows),
          first_subblock(group * hn::Lanes(D())),
          pulse(chain.pulse + first_subblock * Chain::pulse_fields),
          lower(hn::Load(D(), field(Chain::lower))), upper(hn::Load(D(), field(Chain::upper))),
          column(chain.column), variances(factors.variance) {}

    HWY_INLINE const float* field(size_t index) const { return pulse + index * hn::Lanes(D()); }

    /// The offset of a row's vector in an array [group][row][lane].
    HWY_INLINE size_t at(size_t row) const { return (first_row + row) * hn::Lanes(D()); }

    /// In the linear filter a variance is 0 or 1, which takes no vector arithmetic.
    template <bool Linear>
    HWY_INLINE hn::Vec<D> times_variance(hn::Vec<D> value, size_t node) const {
        if constexpr (Linear)
            return column[node] == empty ? hn::Zero(D()) : value;
        return hn::Mul(hn::Set(D(), variances[column[node]]), value);
    }

    HWY_INLINE hn::Vec<D> load(const float* array, size_t row) const {
        return hn::Load(D(), array + at(row));
    }

    /// The hinge's coefficient in the last row, where the ring closes.
    HWY_INLINE Split<D> closing() const {
        return scale<D>(upper, load_split(D(), field(Chain::twist)));
    }

    /// The hinge's whole column over the pivot in the last row, where it alone is complex.
    HWY_INLINE Split<D> last_corner(const Factors& factors, size_t last) const {
        return add_scaled<D>({load(factors.corner, last), hn::Zero(D())},
                             load(factors.inverse_pivot, last), closing());
    }

    const size_t empty, index, first_row, first_subblock;
    const float* const pulse;
    const hn::Vec<D> lower, upper;
    const std::uint32_t* const column;
    const float* const variances;
};

/// One antenna and a real pulse: the usual case, whose loops are compiled without branches.
HWY_INLINE bool is_plain(const Chain& chain, const OneTap& one_tap) {
    return one_tap.antennas == 1 && !chain.rotation;
}

/// Calls body(tag, is_ring) with the chain's lane count and shape as compile-time values.
template <class Body>
HWY_INLINE void with_shape(const Chain& chain, const Body& body) {
    const auto with_tag = [&](auto d) HWY_ATTR {
        if (chain.ring)
            body(d, std::true_type());
        else
            body(d, std::false_type());
    };
    if (chain.lanes == 1)
        with_tag(OneLane());
    else if (chain.lanes == 2)
        with_tag(hn::CappedTag<float, 2>());
    else if (chain.lanes == 4)
        with_tag(hn::CappedTag<float, 4>());
    else if (chain.lanes == 8)
        with_tag(hn::CappedTag<float, 8>());
    else
        with_tag(Widest());
}
