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
          antennas(stage.antennas), columns(chains.columns) {}

    HWY_INLINE Split<D> mean(size_t column) const {
        Split<D> value = load_interleaved(D(), subblocks + column);
        if (HWY_UNLIKELY(turns))
            value = conj_times(load_split(D(), turns + 2 * column), value);
        const auto active = hn::Gt(hn::Load(D(), variances + column), hn::Zero(D()));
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

    /// A tile of read(column), with zeros beyond the row.
    template <class Read>
    HWY_INLINE ComplexTile<D> tile_of(size_t tile, const Read& read) const {
        const auto vector = [&](size_t t) GFDM_INLINED {
            const size_t column = tile + t * hn::Lanes(D());
            return HWY_LIKELY(column < columns) ? read(column) : zero(D());
        };
        return ComplexTile<D>::of(vector).transposed();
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
    const size_t antennas, columns;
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
                                  const ChainRow<D, Cancel>& row, Complex feedback) {
    const Walk<D> walk(chains, view.chain, false);
    Affine<D> total = Affine<D>::identity();
    for (size_t tile = walk.first; tile != walk.end; tile += walk.stride) {
        auto y = row.tile_of(tile, [&](size_t at) GFDM_INLINED { return row.observed(at); }),
             mean = y;
        if constexpr (Cancel) {
            mean = row.tile_of(tile, [&](size_t at) GFDM_INLINED { return row.mean(at); });
            mean.store(view.spare(tile, 1));
            y = ComplexTile<D>::of([&](size_t t) GFDM_INLINED { return subtract(y[t], mean[t]); });
        }
        y.store(view.spare(tile, 0));
        const auto map = Affine<D>::of_tile(walk, [&](size_t t) GFDM_INLINED {
            const auto taken =
                hn::Mul(view.variance(tile, t), view.load(Factors::inverse_pivot, tile, t));
            return Affine<D>{view.load(Factors::multiplier, tile, t),
                             Cancel ? add_scaled<D>(mean[t], taken, y[t]) : scale<D>(taken, y[t])};
        });
        map.store(view.map(tile));
        total = map.after(total);
    }
    return ring_state(walk, total, feedback);
}

/// Replaces y by the innovation over its variance, e / s, and the maps by those of
/// lambda = S^-1 y. Returns its first state.
template <bool Cancel, class D>
HWY_INLINE Complex scan_solution(const Chains& chains, const ChainView<D>& view,
                                 Complex first_state, Complex feedback) {
    const Walk<D> walk(chains, view.chain, false), back(chains, view.chain, true);
    Split<D> state = broadcast(D(), first_state);
    Affine<D> total = Affine<D>::identity();
    for (size_t tile = walk.first; tile != walk.end; tile += walk.stride) {
        Split<D> estimate = walk.advance(state, Affine<D>::load(view.map(tile))(state));
        auto values = ComplexTile<D>::load(view.spare(tile, 0));
        walk.in_order([&](size_t t, bool) GFDM_INLINED {
            const auto variance = view.variance(tile, t);
            const Split<D> innovation =
                subtract_scaled<D>(values[t], view.ratio_at(variance), estimate);
            values.set(t, scale<D>(view.load(Factors::inverse_pivot, tile, t), innovation));
            estimate = Cancel ? add_scaled<D>(ComplexTile<D>::load(view.spare(tile, 1))[t],
                                              variance, values[t])
                              : scale<D>(variance, values[t]);
        });
        values.store(view.spare(tile, 0));
        const auto map = Affine<D>::of_tile(back, [&](size_t t) GFDM_INLINED {
            return Affine<D>{view.load(Factors::multiplier, tile, t), values[t]};
        });
        map.store(view.map(tile));
        total = total.after(map);
    }
    return ring_state(back, total, std::conj(feedback));
}

template <class D, bool Cancel>
HWY_INLINE void write_results(const Chains& chains, const ChainView<D>& view,
                              const ChainRow<D, Cancel>& row, Complex first_state,
                              hn::Vec<D>& energy) {
    const Walk<D> walk(chains, view.chain, true);
    Split<D> state = broadcast(D(), first_state);
    for (size_t tile = walk.first; tile != walk.end; tile += walk.stride) {
        Split<D> later = walk.advance(state, Affine<D>::load(view.map(tile))(state));
        auto values = ComplexTile<D>::load(view.spare(tile, 0));
        walk.in_order([&](size_t t, bool) GFDM_INLINED {
            // The textbook sum of two neighbouring solutions would cancel at high SNR. `kept` is
            // the outcome of that cancellation, known exactly.
            const auto carry = hn::Mul(view.ratio, view.load(Factors::kept, tile, t));
            const Split<D> own = values[t];
            values.set(t, add_scaled<D>(own, carry, later));
            later = add_scaled<D>(own, view.load(Factors::multiplier, tile, t), later);
        });
        values = values.transposed();
        unrolled<tile_vectors>([&](size_t t) GFDM_INLINED {
            const size_t column = tile + t * hn::Lanes(D());
            if (HWY_LIKELY(column < chains.columns))
                row.write(column, values[t], energy);
        });
    }
}

template <class D, bool Cancel>
HWY_NOINLINE HWY_FLATTEN float sweep_rows(const Chains chains, const OneTap& one_tap,
                                          const Factors factors, const Sweep& sweep) {
    const D d;
    const auto row_of = [&](size_t index) GFDM_INLINED {
        return ChainRow<D, Cancel>(chains, index, one_tap, factors, sweep);
    };
    auto energy = hn::Zero(d);
    run_coupled<D, Complex>(
        chains, factors,
        [&](const ChainView<D>& view, Complex& state) GFDM_INLINED {
            state = scan_estimates(chains, view, row_of(view.index),
                                   factors.closure[view.index].feedback);
        },
        [&](const ChainView<D>& view, Complex& state) GFDM_INLINED {
            state =
                scan_solution<Cancel>(chains, view, state, factors.closure[view.index].feedback);
        },
        [&](const ChainView<D>& view, Complex& state)
            GFDM_INLINED { write_results(chains, view, row_of(view.index), state, energy); });
    for (size_t index = std::max(chains.begin, chains.coupled); index < chains.end; ++index) {
        const auto row = row_of(index);
        const float* inverses = factors.lone + (index - chains.coupled) * chains.columns;
        for (size_t column = 0; column < chains.columns; column += hn::Lanes(d)) {
            Split<D> y = row.observed(column);
            if constexpr (Cancel)
                y = subtract(y, row.mean(column));
            const auto inverse = hn::Load(d, inverses + column);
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
