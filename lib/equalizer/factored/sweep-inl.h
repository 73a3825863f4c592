// SPDX-License-Identifier: GPL-3.0-or-later
// Filtering one block with the factors: t = C^H S^-1 y, by one pass along each chain and one back.

template <class D>
HWY_INLINE Split<D> subtract(const Split<D>& a, const Split<D>& b) {
    return {hn::Sub(a.re, b.re), hn::Sub(a.im, b.im)};
}

/// Zero in the empty columns, whose scale is zero and whose means may be anything.
template <class D>
HWY_INLINE Split<D> where_used(hn::Vec<D> scales, const Split<D>& mean) {
    const auto used = hn::Gt(scales, hn::Zero(D()));
    return {hn::IfThenElseZero(used, mean.re), hn::IfThenElseZero(used, mean.im)};
}

/// The sum of the results' squares, which tells the caller whether all was finite. Each loop has
/// its own, as the compiler would leave a shared one in memory.
template <class D>
struct Energy {
    HWY_INLINE void add(const Split<D>& value) {
        sums = {hn::MulAdd(value.re, value.re, sums.re), hn::MulAdd(value.im, value.im, sums.im)};
    }

    HWY_INLINE hn::Vec<D> total() const { return hn::Add(sums.re, sums.im); }

    Split<D> sums;
};

/// The steps for one coupled chain. `values` holds y, then e / s, and then t, and each step returns
/// the state that enters each lane in the next. Going forth, that is the pull -r m of the estimate
/// in the column before.
template <class D, bool Cancel>
struct ChainSweep {
    HWY_INLINE ChainSweep(const Chains& all, const OneTap& stage, const Factors& factors,
                          const Sweep& grids, size_t index, size_t member)
        : chains(all), one_tap(stage), sweep(grids), view(all, stage, factors, index),
          start(index * all.padded), row(view.chain.row * all.pitch), turns(view.chain.turns),
          values(all.spare(1 + 2 * member)), means(all.spare(2 + 2 * member)) {}

    HWY_INLINE Split<D> observe() const {
        const D d;
        for (size_t live = 0; live < one_tap.antennas; ++live) {
            const float* taps = one_tap.taps[live] + 2 * start;
            read_by_lane<D>(sweep.spectrum[live] + row, chains.padded,
                            [&](size_t at, const Split<D>& bins) GFDM_INLINED {
                                const Split<D> y = conj_times(load_split(d, taps + 2 * at), bins);
                                set(at, HWY_LIKELY(live == 0) ? y : add(y, value(at)));
                            });
        }
        const Split<D> pull = Cancel ? subtract_means() : zero(d);
        auto slope = hn::Set(d, 1.0f), multiplier = slope;
        Split<D> innovation = zero(d);
        const Walk<D>& walk = view.forth;
        for (size_t at = walk.tail(view.chain.reach); at != walk.end; at += walk.stride) {
            innovation = add_scaled<D>(value(at), multiplier, innovation);
            multiplier = view.load(Factors::multiplier, at);
            slope = hn::Mul(slope, multiplier);
        }
        return entering(walk, {slope, add_scaled<D>(pull, multiplier, innovation)}, false);
    }

    /// Also composes the maps of lambda = S^-1 y, which runs back.
    HWY_INLINE Split<D> filter(Split<D> innovation) const {
        auto multiplier = hn::Set(D(), 1.0f);
        Affine<D> maps = Affine<D>::identity();
        for (size_t at = view.forth.first; at != view.forth.end; at += view.forth.stride) {
            innovation = add_scaled<D>(value(at), multiplier, innovation);
            multiplier = view.load(Factors::multiplier, at);
            const Split<D> own = scale<D>(view.load(Factors::inverse_pivot, at), innovation);
            set(at, own);
            maps = maps.after({multiplier, own});
        }
        return entering(view.back, maps, true);
    }

    /// Returns the results' energy.
    HWY_INLINE hn::Vec<D> write(Split<D> later) const {
        const D d;
        for (size_t at = view.back.first; at != view.back.end; at += view.back.stride) {
            // The textbook sum of two neighbouring solutions would cancel at high SNR. `kept` is
            // the outcome of that cancellation, known exactly.
            const auto carry = hn::Mul(view.ratio, view.load(Factors::kept, at));
            const Split<D> own = value(at), t = add_scaled<D>(own, carry, later);
            later = add_scaled<D>(own, view.load(Factors::multiplier, at), later);
            set(at, scale<D>(hn::Load(d, sweep.lane_scales + at), t));
        }
        Energy<D> energy{zero(d)};
        write_by_lane<D>(whole_row(), chains.padded, [&](size_t at) GFDM_INLINED {
            Split<D> result = value(at);
            if constexpr (Cancel)
                result = add(result, load_split(d, means + 2 * at));
            if (HWY_UNLIKELY(turns))
                result = times(load_split(d, turns + 2 * at), result);
            energy.add(result);
            return result;
        });
        if (overhangs())
            copy_row(whole_row(), sweep.subblocks + row);
        return energy.total();
    }

private:
    /// The state that enters each lane of the ring, from the lanes' maps.
    HWY_INLINE Split<D> entering(const Walk<D>& walk, const Affine<D>& maps, bool back) const {
        if (HWY_LIKELY(view.chain.forgets && !turns))
            return walk.entering_forgetful(maps);
        const Complex feedback = back ? std::conj(view.closure.feedback) : view.closure.feedback;
        const Affine<D> total = walk.scan(maps);
        const Split<D> once{walk.last(total.offset.re), walk.last(total.offset.im)};
        return walk.entering(total, times(broadcast(D(), feedback), once));
    }

    HWY_INLINE Split<D> value(size_t at) const { return load_split(D(), values + 2 * at); }
    HWY_INLINE void set(size_t at, const Split<D>& value) const {
        store_split(value, values + 2 * at);
    }

    /// If the padding would reach into the Grid's next row, a spare array stands in for the row.
    HWY_INLINE bool overhangs() const { return chains.padded > chains.pitch; }
    HWY_INLINE Complex* whole_row() const {
        return overhangs() ? reinterpret_cast<Complex*>(chains.spare(0)) : sweep.subblocks + row;
    }

    HWY_INLINE void copy_row(const Complex* source, Complex* target) const {
        for (size_t column = 0; column < chains.columns; column += hn::Lanes(D()))
            store_split(load_split(D(), reinterpret_cast<const float*>(source + column)),
                        reinterpret_cast<float*>(target + column));
    }

    /// Subtracts C times the means from y. Returns what each lane leaves for the next to add.
    HWY_INLINE Split<D> subtract_means() const {
        const D d;
        if (overhangs())
            copy_row(sweep.subblocks + row, whole_row());
        read_by_lane<D>(whole_row(), chains.padded, [&](size_t at, Split<D> mean) GFDM_INLINED {
            if (HWY_UNLIKELY(turns))
                mean = conj_times(load_split(d, turns + 2 * at), mean);
            store_split(where_used<D>(hn::Load(d, sweep.lane_scales + at), mean), means + 2 * at);
        });
        Split<D> before = zero(d);
        for (size_t at = view.forth.first; at != view.forth.end; at += view.forth.stride) {
            const Split<D> mean = load_split(d, means + 2 * at);
            set(at, subtract_scaled<D>(subtract(value(at), mean), view.ratio, before));
            before = mean;
        }
        return subtract_scaled<D>(zero(d), view.ratio, before);
    }

    const Chains& chains;
    const OneTap& one_tap;
    const Sweep& sweep;
    const ChainView<D> view;
    const size_t start, row;
    const float* const turns;
    float *const values, *const means;
};

/// A chain without overlap is one product for each column. Returns the results' energy.
template <class D, bool Cancel>
HWY_INLINE hn::Vec<D> sweep_lone(const Chains& chains, size_t index, const OneTap& one_tap,
                                 const Factors& factors, const Sweep& sweep) {
    const D d;
    const size_t start = chains.start(index), row = chains.list[index].row * chains.pitch;
    const float* inverses = factors.lone + (index - chains.coupled) * chains.columns;
    Complex* subblock = sweep.subblocks + row;
    Energy<D> energy{zero(d)};
    for (size_t column = 0; column < chains.columns; column += hn::Lanes(d)) {
        const auto observed = [&](size_t live) GFDM_INLINED {
            return conj_times(load_split(d, one_tap.taps[live] + 2 * (start + column)),
                              load_mixed(d, sweep.spectrum[live] + row + column));
        };
        Split<D> y = observed(0);
        for (size_t live = 1; HWY_UNLIKELY(live < one_tap.antennas); ++live)
            y = add(y, observed(live));
        const auto scales = hn::Load(d, sweep.scales + column);
        const auto factor = mixed(hn::Mul(scales, hn::Load(d, inverses + column)));
        Split<D> result = scale<D>(factor, y);
        if constexpr (Cancel) {
            const Split<D> mean = where_used<D>(mixed(scales), load_mixed(d, subblock + column));
            result = add_scaled<D>(mean, factor, subtract(y, mean));
        }
        energy.add(result);
        store_mixed(result, subblock + column);
    }
    return energy.total();
}

template <class D, bool Cancel>
HWY_NOINLINE HWY_FLATTEN float sweep_rows(const Chains chains, const OneTap one_tap,
                                          const Factors factors, const Sweep sweep) {
    auto energy = hn::Zero(D());
    for (size_t first = 0; first < chains.coupled; first += chains.group) {
        const size_t count = std::min(chains.group, chains.coupled - first);
        const auto chain = [&](size_t member) GFDM_INLINED {
            return ChainSweep<D, Cancel>(chains, one_tap, factors, sweep, first + member, member);
        };
        alignas(64) float states[Chains::max_group][2 * hn::MaxLanes(D())];
        for (size_t member = 0; member < count; ++member)
            store_split(chain(member).observe(), states[member]);
        for (size_t member = 0; member < count; ++member)
            store_split(chain(member).filter(load_split(D(), states[member])), states[member]);
        for (size_t member = 0; member < count; ++member)
            energy = hn::Add(energy, chain(member).write(load_split(D(), states[member])));
    }
    for (size_t index = chains.coupled; index < chains.end; ++index)
        energy = hn::Add(energy, sweep_lone<D, Cancel>(chains, index, one_tap, factors, sweep));
    return sum_lanes(D(), energy);
}

template <class D>
float sweep(const Chains& chains, const OneTap& one_tap, const Factors& factors,
            const Sweep& sweep) {
    return sweep.cancel ? sweep_rows<D, true>(chains, one_tap, factors, sweep)
                        : sweep_rows<D, false>(chains, one_tap, factors, sweep);
}
