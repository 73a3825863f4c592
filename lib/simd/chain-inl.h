// SPDX-License-Identifier: GPL-3.0-or-later
// What the factorization and the sweep share: one group of lanes of a Chain.

template <class D>
struct Group {
    HWY_INLINE Group(const Chain& chain, const Factors& factors, size_t group)
        : first_row(group * chain.rows), first_subblock(group * hn::Lanes(D())),
          pulse(chain.pulse + first_subblock * Chain::pulse_fields),
          lower(hn::Load(D(), field(Chain::lower))), upper(hn::Load(D(), field(Chain::upper))),
          coupling(hn::Mul(lower, upper)), entry(chain.entry), variances(factors.variance) {}

    HWY_INLINE const float* field(size_t index) const { return pulse + index * hn::Lanes(D()); }

    /// The offset of a row's vector in an array [group][row][lane].
    HWY_INLINE size_t at(size_t row) const { return (first_row + row) * hn::Lanes(D()); }

    HWY_INLINE hn::Vec<D> variance(size_t node) const {
        return hn::Set(D(), variances[entry[node]]);
    }

    /// The hinge's coefficient in the last row, where the ring closes.
    HWY_INLINE Split<D> closing() const {
        return scale<D>(upper, load_split(D(), field(Chain::twist)));
    }

    /// The entry of L under row j's pivot, given that pivot's inverse.
    HWY_INLINE hn::Vec<D> multiplier(size_t row, hn::Vec<D> inverse_pivot) const {
        return hn::Mul(hn::Mul(coupling, variance(row + 1)), inverse_pivot);
    }

    /// One step of back substitution. Returns t for the node after the row. `pull` carries what
    /// the later rows say about that node. The textbook sum of two neighbouring solutions would
    /// cancel at high SNR; `kept` is the outcome of that cancellation, known exactly.
    HWY_INLINE Split<D> substitute(const Split<D>& innovation, hn::Vec<D> kept,
                                   hn::Vec<D> multiplier, Split<D>& pull) const {
        const Split<D> estimate = add_scaled<D>(scale<D>(upper, innovation), kept, pull);
        pull = subtract_scaled<D>(scale<D>(lower, innovation), multiplier, pull);
        return estimate;
    }

    const size_t first_row, first_subblock;
    const float* const pulse;
    const hn::Vec<D> lower, upper, coupling;
    const std::uint32_t* const entry;
    const float* const variances;
};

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
