// SPDX-License-Identifier: GPL-3.0-or-later
// Filtering one block with the factors: t = C^H S^-1 y, by one pass down the chain and one back.

/// Reads and writes the rows of `subblocks`, turning them by the phases that make the chain real.
template <class D>
struct SubblockRows {
    HWY_INLINE Complex* at(size_t entry) const { return subblocks + entry * pitch; }

    HWY_INLINE Split<D> mean(size_t entry, size_t node) const {
        const Split<D> value = load_interleaved(D(), at(entry));
        return rotation ? conj_times(phase(node), value) : value;
    }

    template <bool Cancel>
    HWY_INLINE void write(size_t entry, size_t node, const Split<D>& estimate) {
        Split<D> value = scale<D>(hn::Set(D(), scales[entry]), estimate);
        if (rotation)
            value = times(phase(node), value);
        if constexpr (Cancel)
            value = add(value, load_interleaved(D(), at(entry)));
        energy = hn::Add(energy, add_norm<D>(hn::Zero(D()), value));
        store_interleaved(value, at(entry));
    }

    HWY_INLINE Split<D> phase(size_t node) const {
        return load_split(D(), rotation + 2 * node * hn::Lanes(D()));
    }

    Complex* subblocks;
    size_t pitch;
    const float* scales;
    const float* rotation;
    hn::Vec<D> energy;
};

/// Forward substitution into `innovations`. Returns what all rows say about the hinge.
template <bool Ring, bool Cancel, class D>
HWY_INLINE Split<D> sweep_down(const Chain& chain, const Group<D>& group, const OneTap& one_tap,
                               const Factors& factors, const Sweep& sweep,
                               const SubblockRows<D>& rows) {
    const D d;
    const size_t lanes = hn::Lanes(d);
    Split<D> innovation = zero(d), evidence = zero(d), mean = zero(d), hinge_mean = zero(d);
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
            if (chain.entry[row + 1] != chain.active)
                mean = rows.mean(chain.entry[row + 1], row + 1);
            else
                mean = Ring ? times(load_split(d, group.field(Chain::twist)), hinge_mean) : zero(d);
            y = subtract_scaled<D>(y, group.upper, mean);
        }
        const auto inverse = hn::Load(d, factors.inverse_pivot + at);
        const auto feedback = hn::Mul(hn::Mul(group.coupling, group.variance(row)), inverse);
        innovation = subtract_scaled<D>(scale<D>(inverse, y), feedback, innovation);
        store_split(innovation, sweep.innovations + 2 * row * lanes);
        if constexpr (Ring)
            evidence = add_scaled<D>(evidence, hn::Load(d, factors.corner + at), innovation);
    }
    return Ring ? add(evidence, conj_times(group.closing(), innovation)) : evidence;
}

/// Solves the hinge, then substitutes back and writes each subcarrier's row.
template <bool Ring, bool Cancel, class D>
HWY_INLINE void sweep_up(const Chain& chain, const Group<D>& group, const Factors& factors,
                         const float* innovations, const Split<D>& evidence,
                         SubblockRows<D>& rows) {
    const D d;
    const size_t lanes = hn::Lanes(d), last = chain.rows - 1;
    Split<D> hinge = zero(d), innovation = load_split(d, innovations + 2 * last * lanes);
    if constexpr (Ring) {
        hinge = scale<D>(hn::Load(d, factors.hinge_error + group.first_subblock), evidence);
        rows.template write<Cancel>(chain.hinge, 0, hinge);
        hinge = scale<D>(hn::Set(d, factors.variance[chain.hinge]), hinge);
        const Split<D> corner{hn::Load(d, factors.corner + group.at(last)), hn::Zero(d)};
        innovation =
            subtract_scaled<D>(innovation, hn::Load(d, factors.inverse_pivot + group.at(last)),
                               times(add(group.closing(), corner), hinge));
    }
    Split<D> pull = scale<D>(group.lower, innovation);
    for (size_t row = last; row-- > 0;) {
        const size_t at = group.at(row);
        const auto inverse = hn::Load(d, factors.inverse_pivot + at);
        innovation = load_split(d, innovations + 2 * row * lanes);
        if constexpr (Ring)
            innovation = subtract_scaled<D>(
                innovation, hn::Mul(hn::Load(d, factors.corner + at), inverse), hinge);
        const Split<D> estimate = group.substitute(innovation, hn::Load(d, factors.kept + at),
                                                   group.multiplier(row, inverse), pull);
        rows.template write<Cancel>(chain.entry[row + 1], row + 1, estimate);
    }
}

// The structs come by value: the compiler then knows that no store changes them.
template <bool Ring, bool Cancel, class D>
HWY_NOINLINE bool sweep_groups(D d, const Chain chain, const OneTap one_tap, const Factors factors,
                               const Sweep sweep) {
    auto energy = hn::Zero(d);
    for (size_t index = 0; index < chain.groups; ++index) {
        const Group<D> group(chain, factors, index);
        SubblockRows<D> rows{sweep.subblocks + group.first_subblock, chain.groups * hn::Lanes(d),
                             sweep.scales,
                             chain.rotation ? chain.rotation + 2 * group.at(0) : nullptr, energy};
        const Split<D> evidence =
            sweep_down<Ring, Cancel>(chain, group, one_tap, factors, sweep, rows);
        sweep_up<Ring, Cancel>(chain, group, factors, sweep.innovations, evidence, rows);
        energy = rows.energy;
    }
    // One non-finite sample reaches every bin, so it shows here without a pass over the input.
    return std::isfinite(sum_lanes(d, energy));
}

bool sweep(const Chain& chain, const OneTap& one_tap, const Factors& factors, const Sweep& sweep) {
    bool finite = false;
    with_shape(chain, [&](auto d, auto ring) HWY_ATTR {
        constexpr bool is_ring = decltype(ring)::value;
        finite = sweep.cancel ? sweep_groups<is_ring, true>(d, chain, one_tap, factors, sweep)
                              : sweep_groups<is_ring, false>(d, chain, one_tap, factors, sweep);
    });
    return finite;
}
