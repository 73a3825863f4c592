// SPDX-License-Identifier: GPL-3.0-or-later
// Filtering one block with the factors: t = C^H S^-1 y, by one pass along each chain and one back.

/// Reads a chain's observations and means, and writes its results.
template <class D, bool Cancel>
struct ChainRow {
    HWY_INLINE ChainRow(const Chains& chains, size_t index, const OneTap& stage,
                        const Factors& factors, const Sweep& grids)
        : one_tap(stage), sweep(grids), start(index * chains.columns),
          row(chains.list[index].row * chains.pitch), turns(chains.list[index].turns),
          variances(factors.variance), taps(stage.taps[0] + 2 * start),
          spectrum(grids.spectrum[0] + row), subblocks(grids.subblocks + row), scales(grids.scales),
          antennas(stage.antennas) {}

    HWY_INLINE hn::Vec<D> variance(size_t column) const {
        return hn::Load(D(), variances + column);
    }

    HWY_INLINE Split<D> mean(size_t column) const {
        Split<D> value = load_interleaved(D(), subblocks + column);
        if (HWY_UNLIKELY(turns))
            value = conj_times(load_split(D(), turns + 2 * column), value);
        const auto active = hn::Gt(variance(column), hn::Zero(D()));
        return {hn::IfThenElseZero(active, value.re), hn::IfThenElseZero(active, value.im)};
    }

    /// y, after the one-tap stage.
    HWY_INLINE Split<D> observed(size_t column) const {
        const D d;
        Split<D> y =
            times(load_split(d, taps + 2 * column), load_interleaved(d, spectrum + column));
        for (size_t antenna = 1; HWY_UNLIKELY(antenna < antennas); ++antenna)
            y = add(y, times(load_split(d, one_tap.taps[antenna] + 2 * (start + column)),
                             load_interleaved(d, sweep.spectrum[antenna] + row + column)));
        return y;
    }

    /// Adds to `energy`, so that the caller sees whether all was finite.
    HWY_INLINE void write(size_t column, const Split<D>& t, hn::Vec<D>& energy) const {
        Split<D> value = scale<D>(hn::Load(D(), scales + column), t);
        if (HWY_UNLIKELY(turns))
            value = times(load_split(D(), turns + 2 * column), value);
        if constexpr (Cancel)
            value = add(value, load_interleaved(D(), subblocks + column));
        energy = hn::Add(energy, hn::MulAdd(value.re, value.re, hn::Mul(value.im, value.im)));
        store_interleaved(value, subblocks + column);
    }

    const OneTap& one_tap;
    const Sweep& sweep;
    const size_t start, row;
    const float *const turns, *const variances, *const taps;
    const Complex* const spectrum;
    Complex* const subblocks;
    const float* const scales;
    const size_t antennas;
};

template <class D>
HWY_INLINE Split<D> subtract(const Split<D>& a, const Split<D>& b) {
    return {hn::Sub(a.re, b.re), hn::Sub(a.im, b.im)};
}

/// The state that goes into a ring, from the maps' total.
template <class D>
HWY_INLINE Complex ring_state(const Walk<D>& walk, const Affine<D>& total, Complex feedback) {
    const Split<D> once = walk.last(total.offset);
    return feedback * Complex(hn::GetLane(once.re), hn::GetLane(once.im));
}

/// Stores y less its mean, and the maps of the filtered estimate m. Returns its first state.
template <class D, bool Cancel>
HWY_INLINE Complex scan_estimates(const Chains& chains, const ChainView<D>& view,
                                  const Factors& factors, const ChainRow<D, Cancel>& row) {
    const Walk<D> walk(chains, view.chain.ascending);
    Affine<D> total = Affine<D>::identity();
    for (size_t column = walk.first; column != walk.end; column += walk.stride) {
        const auto taken = hn::Mul(row.variance(column), view.load(factors.inverse_pivot, column));
        Split<D> y = row.observed(column), own = scale<D>(taken, y);
        if constexpr (Cancel) {
            const Split<D> mean = row.mean(column);
            y = subtract(y, mean);
            own = add_scaled<D>(mean, taken, y);
        }
        store_split(y, view.spare(column));
        const Affine<D> map = scan(walk, Affine<D>{view.load(factors.multiplier, column), own});
        map.store(view.map(column));
        total = map.after(total);
    }
    return ring_state(walk, total, factors.closure[view.index].feedback);
}

/// Replaces y by the innovation over its variance, e / s.
template <class D>
HWY_INLINE void store_innovations(const Chains& chains, const ChainView<D>& view,
                                  const Factors& factors, Complex first_state) {
    const Walk<D> walk(chains, view.chain.ascending);
    Split<D> state = broadcast(D(), first_state);
    for (size_t column = walk.first; column != walk.end; column += walk.stride) {
        const Split<D> before = walk.advance(state, Affine<D>::load(view.map(column))(state));
        const Split<D> innovation =
            subtract_scaled<D>(load_split(D(), view.spare(column)), view.ratio, before);
        store_split(scale<D>(view.load(factors.inverse_pivot, column), innovation),
                    view.spare(column));
    }
}

/// Stores the maps of lambda = S^-1 y, and returns its first state.
template <class D>
HWY_INLINE Complex scan_solution(const Chains& chains, const ChainView<D>& view,
                                 const Factors& factors) {
    const Walk<D> walk(chains, !view.chain.ascending);
    Affine<D> total = Affine<D>::identity();
    for (size_t column = walk.first; column != walk.end; column += walk.stride) {
        const Affine<D> map = scan(walk, Affine<D>{view.load(factors.multiplier, column),
                                                   load_split(D(), view.spare(column))});
        map.store(view.map(column));
        total = map.after(total);
    }
    return ring_state(walk, total, std::conj(factors.closure[view.index].feedback));
}

template <class D, bool Cancel>
HWY_INLINE void write_results(const Chains& chains, const ChainView<D>& view,
                              const Factors& factors, const ChainRow<D, Cancel>& row,
                              Complex first_state, hn::Vec<D>& energy) {
    const Walk<D> walk(chains, !view.chain.ascending);
    Split<D> state = broadcast(D(), first_state);
    for (size_t column = walk.first; column != walk.end; column += walk.stride) {
        const Split<D> later = walk.advance(state, Affine<D>::load(view.map(column))(state));
        // The textbook sum of two neighbouring solutions would cancel at high SNR. `kept` is the
        // outcome of that cancellation, known exactly.
        const auto carry = hn::Mul(view.ratio, view.load(factors.kept, column));
        row.write(column, add_scaled<D>(load_split(D(), view.spare(column)), carry, later), energy);
    }
}

template <class D, bool Cancel>
HWY_NOINLINE HWY_FLATTEN float sweep_rows(const Chains chains, const OneTap& one_tap,
                                          const Factors factors, const Sweep& sweep) {
    const D d;
    const auto row_of = [&](size_t index) HWY_ATTR {
        return ChainRow<D, Cancel>(chains, index, one_tap, factors, sweep);
    };
    auto energy = hn::Zero(d);
    for (size_t first = chains.begin; first < std::min(chains.end, chains.coupled);
         first += chains.group) {
        Complex states[Chains::max_group];
        for_each_member<D>(chains, first, [&](const auto& view, size_t member) HWY_ATTR {
            states[member] = scan_estimates(chains, view, factors, row_of(view.index));
        });
        for_each_member<D>(chains, first, [&](const auto& view, size_t member) HWY_ATTR {
            store_innovations(chains, view, factors, states[member]);
        });
        for_each_member<D>(chains, first, [&](const auto& view, size_t member) HWY_ATTR {
            states[member] = scan_solution(chains, view, factors);
        });
        for_each_member<D>(chains, first, [&](const auto& view, size_t member) HWY_ATTR {
            write_results(chains, view, factors, row_of(view.index), states[member], energy);
        });
    }
    for (size_t index = std::max(chains.begin, chains.coupled); index < chains.end; ++index) {
        const auto row = row_of(index);
        for (size_t column = 0; column < chains.columns; column += hn::Lanes(d)) {
            Split<D> y = row.observed(column);
            if constexpr (Cancel)
                y = subtract(y, row.mean(column));
            const auto inverse = hn::Load(d, factors.inverse_pivot + row.start + column);
            row.write(column, scale<D>(inverse, y), energy);
        }
    }
    return sum_lanes(d, energy);
}

template <class D>
float sweep(const Chains& chains, const OneTap& one_tap, const Factors& factors,
            const Sweep& sweep) {
    return sweep.cancel ? sweep_rows<D, true>(chains, one_tap, factors, sweep)
                        : sweep_rows<D, false>(chains, one_tap, factors, sweep);
}
