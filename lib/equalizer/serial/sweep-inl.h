// SPDX-License-Identifier: GPL-3.0-or-later
// Filtering one block with the factors: t = C^H S^-1 y, by one pass down the chain and one back.

/// Reads and writes the rows of `subblocks`, turning them by the phases that make the chain real.
template <class D>
struct SubblockRows {
    HWY_INLINE Complex* at(size_t column) const { return subblocks + column * pitch; }

    HWY_INLINE Split<D> mean(size_t column, size_t node) const {
        const Split<D> value = load_interleaved(D(), at(column));
        return rotation ? conj_times(phase(node), value) : value;
    }

    template <bool Cancel>
    HWY_INLINE void write(size_t column, size_t node, const Split<D>& estimate) {
        Split<D> value = scale<D>(hn::Set(D(), scales[column]), estimate);
        if (rotation)
            value = times(phase(node), value);
        if constexpr (Cancel)
            value = add(value, load_interleaved(D(), at(column)));
        magnitude = hn::Add(magnitude, hn::Add(hn::Abs(value.re), hn::Abs(value.im)));
        store_interleaved(value, at(column));
    }

    HWY_INLINE Split<D> phase(size_t node) const {
        return load_split(D(), rotation + 2 * node * hn::Lanes(D()));
    }

    Complex* subblocks;
    size_t pitch;
    const float* scales;
    const float* rotation;
    hn::Vec<D> magnitude; ///< the sum over all that was written
};

/// Forward substitution into the scratch. Returns what all rows say about the hinge.
template <bool Ring, bool Cancel, class D>
HWY_INLINE Split<D> sweep_down(const Chain& chain, const Group<D>& group, const OneTap& one_tap,
                               const Factors& factors, const Sweep& sweep,
                               const SubblockRows<D>& rows) {
    const D d;
    const size_t lanes = hn::Lanes(d), reach = factors.reach[group.index];
    Split<D> innovation = zero(d), evidence = zero(d), mean = zero(d), hinge_mean = zero(d);
    auto multiplier = hn::Zero(d);
    if constexpr (Ring && Cancel)
        mean = hinge_mean = rows.mean(chain.hinge, 0);
    for (size_t row = 0; row < chain.rows; ++row) {
        const size_t at = group.at(row), bin = chain.first_bin[row] + group.first_subblock;
        const float* taps = one_tap.taps + 2 * one_tap.antennas * at;
        Split<D> y = conj_times(load_split(d, taps), load_interleaved(d, sweep.spectrum[0] + bin));
        for (size_t antenna = 1; antenna < one_tap.antennas; ++antenna)
            y = add(y, conj_times(load_split(d, taps + 2 * antenna * lanes),
                                  load_interleaved(d, sweep.spectrum[antenna] + bin)));
        if constexpr (Cancel) {
            y = subtract_scaled<D>(y, group.lower, mean);
            if (chain.column[row + 1] != chain.spare)
                mean = rows.mean(chain.column[row + 1], row + 1);
            else
                mean = Ring ? times(load_split(d, group.field(Chain::twist)), hinge_mean) : zero(d);
            y = subtract_scaled<D>(y, group.upper, mean);
        }
        innovation = subtract_scaled<D>(y, multiplier, innovation);
        multiplier = group.load(factors.multiplier, row);
        store_split(innovation, chain.scratch + 2 * row * lanes);
        if (Ring && row < reach)
            evidence = add_scaled<D>(evidence, group.load(factors.corner, row), innovation);
    }
    if constexpr (Ring)
        return add(evidence, conj_times(group.last_corner(factors, chain.rows - 1), innovation));
    return evidence;
}

/// Solves the hinge, then substitutes back and writes each subcarrier's row.
template <bool Ring, bool Cancel, class D>
HWY_INLINE void sweep_up(const Chain& chain, const Group<D>& group, const Factors& factors,
                         const Split<D>& evidence, SubblockRows<D>& rows) {
    const D d;
    const size_t last = chain.rows - 1, reach = factors.reach[group.index];
    const auto over_pivot = [&](size_t row) HWY_ATTR {
        return scale<D>(group.load(factors.inverse_pivot, row),
                        load_split(d, chain.scratch + 2 * row * hn::Lanes(d)));
    };
    Split<D> hinge = zero(d), solution = over_pivot(last);
    if constexpr (Ring) {
        hinge = scale<D>(hn::Load(d, factors.hinge_error + group.first_subblock), evidence);
        rows.template write<Cancel>(chain.hinge, 0, hinge);
        solution = subtract_scaled<D>(solution, hn::Set(d, factors.variance[chain.hinge]),
                                      times(group.last_corner(factors, last), hinge));
        hinge = scale<D>(hn::Set(d, factors.variance[chain.hinge]), hinge);
    }
    for (size_t row = last; row-- > 0;) {
        Split<D> own = over_pivot(row);
        if (Ring && row < reach)
            own = subtract_scaled<D>(own, group.load(factors.corner, row), hinge);
        // The textbook sum of two neighbouring solutions would cancel at high SNR. `kept` is the
        // outcome of that cancellation, known exactly.
        const auto carry = hn::Mul(group.lower, group.load(factors.kept, row));
        const Split<D> estimate = add_scaled<D>(scale<D>(group.upper, own), carry, solution);
        solution = subtract_scaled<D>(own, group.load(factors.multiplier, row), solution);
        rows.template write<Cancel>(chain.column[row + 1], row + 1, estimate);
    }
}

// The structs come by value: the compiler then knows that no store changes them.
template <bool Ring, bool Cancel, bool Plain, class D>
HWY_NOINLINE bool sweep_groups(D d, Chain chain, OneTap one_tap, const Factors factors,
                               const Sweep sweep) {
    if constexpr (Plain) {
        one_tap.antennas = 1;
        chain.rotation = nullptr;
    }
    auto magnitude = hn::Zero(d);
    for (size_t index = 0; index < chain.groups; ++index) {
        const Group<D> group(chain, factors, index);
        SubblockRows<D> rows{
            sweep.subblocks + group.first_subblock, chain.groups * hn::Lanes(d), sweep.scales,
            chain.rotation ? chain.rotation + 2 * group.at(0) : nullptr, magnitude};
        const Split<D> evidence =
            sweep_down<Ring, Cancel>(chain, group, one_tap, factors, sweep, rows);
        sweep_up<Ring, Cancel>(chain, group, factors, evidence, rows);
        magnitude = rows.magnitude;
    }
    // One non-finite sample reaches every bin, so it shows here without a pass over the input.
    return sum_lanes(d, magnitude) < 1e19f;
}

bool sweep(const Chain& chain, const OneTap& one_tap, const Factors& factors, const Sweep& sweep) {
    bool finite = false;
    with_shape(chain, [&](auto d, auto ring) HWY_ATTR {
        constexpr bool is_ring = decltype(ring)::value;
        if (sweep.cancel)
            finite = sweep_groups<is_ring, true, false>(d, chain, one_tap, factors, sweep);
        else if (is_plain(chain, one_tap))
            finite = sweep_groups<is_ring, false, true>(d, chain, one_tap, factors, sweep);
        else
            finite = sweep_groups<is_ring, false, false>(d, chain, one_tap, factors, sweep);
    });
    return finite;
}
