// SPDX-License-Identifier: GPL-3.0-or-later
// The channel update: the one-tap stage, each chain's Kalman filter, and each subcarrier's gain.

template <class D>
HWY_INLINE void add_to(float* sums, hn::Vec<D> factor, hn::Vec<D> value) {
    hn::Store(hn::MulAdd(factor, value, hn::Load(D(), sums)), D(), sums);
}

template <class D>
void transpose_tiles(float* values, size_t count) {
    for (size_t tile = 0; tile < count; tile += Tile<D>::columns)
        Tile<D>::load(values + tile).transposed().store(values + tile);
}

// The structs come by value here and below: the compiler then knows that no store changes them.
template <class D, bool Plain>
HWY_NOINLINE void one_tap_rows(const Chains chains, const AntennaWeights weights,
                               const OneTap one_tap) {
    const D d;
    const size_t antennas = Plain ? 1 : one_tap.antennas;
    for (size_t index = chains.begin; index < chains.end; ++index) {
        const Chain chain = chains.list[index];
        const auto own_noise = hn::Set(d, weights.noise);
        const auto assumed_noise = hn::Set(d, weights.assumed_noise);
        float* noises = one_tap.noise + chains.start(index);
        for (size_t column = 0; column < chains.columns; column += hn::Lanes(d)) {
            const size_t at = index * chains.columns + column;
            const auto weighted = [&](size_t antenna) GFDM_INLINED {
                const auto* responses = reinterpret_cast<const Complex*>(one_tap.taps[antenna]);
                const Split<D> response = load_interleaved(d, responses + at);
                return Plain ? response
                             : scale<D>(hn::Set(d, weights.root_weight[antenna]), response);
            };
            auto power = hn::Set(d, weights.min_power);
            for (size_t antenna = 0; antenna < antennas; ++antenna)
                power = add_norm<D>(power, weighted(antenna));
            const auto inverse = reciprocal(d, power);
            Split<D> factor = broadcast(d, chain.tap_factor);
            if (HWY_UNLIKELY(chain.turns))
                factor = conj_times(load_split(d, chain.turns + 2 * column), factor);
            for (size_t antenna = 0; antenna < antennas; ++antenna) {
                const auto weight =
                    Plain ? inverse : hn::Mul(inverse, hn::Set(d, weights.root_weight[antenna]));
                store_split(conj_times(scale<D>(weight, weighted(antenna)), factor),
                            one_tap.taps[antenna] + 2 * at);
            }
            const auto noise = hn::MulAdd(inverse, own_noise, assumed_noise);
            hn::Store(hn::Mul(noise, hn::Set(d, chain.noise_factor)), d, noises + column);
        }
        if (index < chains.coupled) {
            std::fill(noises + chains.width, noises + chains.tiled, 0.0f);
            transpose_tiles<D>(noises, chains.tiled);
        }
    }
}

template <class D>
void one_tap(const Chains& chains, const AntennaWeights& weights, const OneTap& one_tap) {
    if (one_tap.antennas == 1 && weights.root_weight[0] == 1)
        one_tap_rows<D, true>(chains, weights, one_tap);
    else
        one_tap_rows<D, false>(chains, weights, one_tap);
}

/// The filter in one vector of columns, from the variance p that the columns before them left.
/// Every pivot is a sum of positive terms, so it stays positive even for a singular waveform.
template <class D>
struct KalmanStep {
    HWY_INLINE KalmanStep(const ChainView<D>& view, const float* noise, size_t tile, size_t t,
                          hn::Vec<D> p)
        : variance(view.variance(tile, t)), ratio(view.ratio_at(variance)),
          ratio2(hn::Mul(ratio, ratio)),
          disturbance(hn::MulAdd(ratio2, p, hn::Load(D(), noise + tile + t * hn::Lanes(D())))),
          inverse_pivot(reciprocal(D(), hn::Add(disturbance, variance))),
          taken(hn::Mul(variance, inverse_pivot)), left(hn::Mul(taken, disturbance)) {}

    const hn::Vec<D> variance, ratio, ratio2, disturbance, inverse_pivot, taken, left;
};

/// Stores the variance's map over each lane's columns. It is a step of its own because the
/// processor overlaps the long waits for divisions only in short loops.
template <class D>
HWY_INLINE void map_variances(const Chains& chains, const ChainView<D>& view, const float* noise) {
    const Walk<D> walk(chains, view.chain, false);
    for (size_t tile = walk.first; tile != walk.end; tile += walk.stride) {
        Riccati<D> map = Riccati<D>::identity();
        walk.in_order([&](size_t t, bool) GFDM_INLINED {
            const KalmanStep<D> step(view, noise, tile, t, map.offset);
            const auto seen = hn::Mul(map.slope, step.ratio2);
            map = {step.left, hn::Mul(seen, hn::Mul(step.taken, step.taken)),
                   hn::MulAdd(seen, step.inverse_pivot, map.bend)};
        });
        map.store(view.map(tile));
    }
}

/// Scans those maps. Returns the variance that comes back the same from once round the ring: with
/// it the ring has the factors of an endless chain.
template <class D>
HWY_INLINE float scan_variances(const Chains& chains, const ChainView<D>& view) {
    const Walk<D> walk(chains, view.chain, false);
    Riccati<D> total = Riccati<D>::identity();
    for (size_t tile = walk.first; tile != walk.end; tile += walk.stride) {
        const auto map = walk.scan(Riccati<D>::load(view.map(tile)));
        map.store(view.map(tile));
        if (!chains.open)
            total = tile == walk.first ? map : map.after(total);
    }
    const double offset = hn::GetLane(walk.last(total.offset));
    if (view.chain.forgets)
        return static_cast<float>(offset);
    const double bend = hn::GetLane(walk.last(total.bend));
    const double linear = 1.0 - hn::GetLane(walk.last(total.slope)) - offset * bend;
    const double root = std::sqrt(linear * linear + 4 * offset * bend);
    return static_cast<float>(linear > 0 ? 2 * offset / (root + linear)
                                         : (root - linear) / (2 * bend));
}

template <class D>
HWY_INLINE void store_factors(const Chains& chains, const ChainView<D>& view, const float* noise,
                              float first_variance) {
    const Walk<D> walk(chains, view.chain, false);
    auto state = hn::Set(D(), first_variance);
    for (size_t tile = walk.first; tile != walk.end; tile += walk.stride) {
        auto p = walk.advance(state, Riccati<D>::load(view.map(tile))(state));
        walk.in_order([&](size_t t, bool) GFDM_INLINED {
            const KalmanStep<D> step(view, noise, tile, t, p);
            const auto store = [&](Factors::Field name, hn::Vec<D> value) GFDM_INLINED {
                hn::Store(value, D(), view.field(name, tile) + t * hn::Lanes(D()));
            };
            store(Factors::inverse_pivot, step.inverse_pivot);
            store(Factors::kept, hn::Mul(step.disturbance, step.inverse_pivot));
            store(Factors::multiplier, hn::NegMulAdd(step.ratio, step.taken, hn::Zero(D())));
            p = step.left;
        });
    }
}

/// `squared` is |T|^2.
template <class D>
HWY_NOINLINE Closure close_ring(const Chains& chains, const ChainView<D> view, float squared) {
    const Chain& chain = view.chain;
    double size = std::sqrt(squared), shortfall = 1 - size;
    // A singular waveform at high SNR leaves no digits in that difference. Each multiplier's own
    // shortfall is known without one.
    if (size > 0.9) {
        const double gap = 1 - std::abs(chain.ratio);
        shortfall = 0;
        for (size_t place = 0; place < chains.tiled; ++place) {
            const size_t within = place % Tile<D>::columns;
            const double kept = view.field(Factors::kept, place - within)[within];
            if (view.variances[place] != padding_variance)
                shortfall += (1 - shortfall) * (kept + (1 - kept) * gap);
        }
        size = 1 - shortfall;
    }
    const ComplexDouble phase = chain.ratio > 0 && chains.width % 2 ? -chain.twist : chain.twist;
    const ComplexDouble rest = 1.0 - phase + shortfall * phase;
    const double inverse = 1 / std::norm(rest), lost = shortfall * (1 + size);
    return {Complex(chain.twist * std::conj(rest) * inverse), static_cast<float>(1 / lost),
            static_cast<float>(2 * size * (phase * std::conj(rest)).real() * inverse),
            static_cast<float>(lost * inverse)};
}

/// Stores the maps map_of(tile, t) of a real recursion against the chain's direction, and returns
/// their total.
template <class D, class MapOf>
HWY_INLINE Affine<D> scan_back(const Chains& chains, const ChainView<D>& view,
                               const MapOf& map_of) {
    const Walk<D> walk(chains, view.chain, true);
    Affine<D> total = Affine<D>::identity();
    for (size_t tile = walk.first; tile != walk.end; tile += walk.stride) {
        const auto map =
            Affine<D>::of_tile(walk, [&](size_t t) GFDM_INLINED { return map_of(tile, t); });
        store_split<D>({map.slope, map.offset.re}, view.map(tile));
        total = map.after(total);
    }
    return {walk.last(total.slope), {walk.last(total.offset.re), hn::Zero(D())}};
}

/// Runs those maps from `first_state`. Calls use(tile, t, the state that the later columns left).
template <class D, class MapOf, class Use>
HWY_INLINE void run_back(const Chains& chains, const ChainView<D>& view, float first_state,
                         const MapOf& map_of, const Use& use) {
    const Walk<D> walk(chains, view.chain, true);
    auto state = hn::Set(D(), first_state);
    for (size_t tile = walk.first; tile != walk.end; tile += walk.stride) {
        const Split<D> scanned = load_split(D(), view.map(tile));
        auto later = walk.advance(state, hn::MulAdd(scanned.re, state, scanned.im));
        walk.in_order([&](size_t t, bool) GFDM_INLINED {
            const Affine<D> map = map_of(tile, t);
            use(tile, t, later);
            later = hn::MulAdd(map.slope, later, map.offset.re);
        });
    }
}

/// The recursion for the diagonal of S^-1.
template <class D>
HWY_INLINE auto diagonal_maps(const ChainView<D>& view) {
    return [&view](size_t tile, size_t t) GFDM_INLINED {
        const auto multiplier = view.load(Factors::multiplier, tile, t);
        return Affine<D>{hn::Mul(multiplier, multiplier),
                         {view.load(Factors::inverse_pivot, tile, t), hn::Zero(D())}};
    };
}

/// Closes the ring, and returns the diagonal's first state.
template <class D>
HWY_INLINE float scan_diagonal(const Chains& chains, const ChainView<D>& view, Closure& closure) {
    const Affine<D> total = scan_back(chains, view, diagonal_maps(view));
    if (!view.chain.forgets)
        closure = close_ring(chains, view, hn::GetLane(total.slope));
    return hn::GetLane(total.offset.re) * closure.repeats;
}

template <class D>
HWY_INLINE void add_gains(const Chains& chains, const ChainView<D>& view, float excess,
                          float first_diagonal, float* gains) {
    const D d;
    const auto add_gain = [&](size_t tile, size_t t, hn::Vec<D> diagonal) GFDM_INLINED {
        const auto carry = hn::Mul(view.ratio, view.load(Factors::kept, tile, t));
        auto gain =
            hn::MulAdd(hn::Mul(carry, carry), diagonal, view.load(Factors::inverse_pivot, tile, t));
        if (!view.chain.forgets) {
            const auto variance = hn::Max(view.variance(tile, t), hn::Set(d, min_variance));
            gain = hn::MulAdd(hn::Set(d, excess), hn::Sub(gain, reciprocal(d, variance)), gain);
        }
        add_to<D>(gains + tile + t * hn::Lanes(d), hn::Set(d, chains.share), gain);
    };
    run_back(chains, view, first_diagonal, diagonal_maps(view), add_gain);
}

/// Puts the coupled chains' sums in the columns' order, and adds term(at, column) for the others.
template <class D, class Term>
HWY_INLINE void finish_sums(const Chains& chains, float* sums, const Term& term) {
    if (chains.begin < chains.coupled)
        transpose_tiles<D>(sums, chains.tiled);
    for (size_t index = std::max(chains.begin, chains.coupled); index < chains.end; ++index)
        for (size_t column = 0; column < chains.columns; column += hn::Lanes(D()))
            add_to<D>(sums + column, hn::Set(D(), chains.share), term(index, column));
}

template <class D>
HWY_FLATTEN void factor(const Chains& shared, const OneTap& one_tap, const Factors& shared_factors,
                        float* gains) {
    const D d;
    const Chains chains = shared;
    const Factors factors = shared_factors;
    const float* noise = one_tap.noise;
    run_coupled<D, float>(
        chains, factors,
        [&](const ChainView<D>& view, float&)
            GFDM_INLINED { map_variances(chains, view, noise + view.index * chains.tiled); },
        [&](const ChainView<D>& view, float& state)
            GFDM_INLINED { state = scan_variances(chains, view); },
        [&](const ChainView<D>& view, float& state)
            GFDM_INLINED { store_factors(chains, view, noise + view.index * chains.tiled, state); },
        [&](const ChainView<D>& view, float& state)
            GFDM_INLINED { state = scan_diagonal(chains, view, factors.closure[view.index]); },
        [&](const ChainView<D>& view, float& state) GFDM_INLINED {
            add_gains(chains, view, factors.closure[view.index].excess, state, gains);
        });
    finish_sums<D>(chains, gains, [&](size_t index, size_t column) GFDM_INLINED {
        const auto inverse =
            reciprocal(d, hn::Add(hn::Load(d, noise + chains.start(index) + column),
                                  hn::Load(d, factors.variance + column)));
        hn::Store(inverse, d, factors.lone + (index - chains.coupled) * chains.columns + column);
        return inverse;
    });
}

/// Each column's error for unit variances: what the filter keeps of it, times what the later
/// columns leave of that. 1 - gain would lose all its digits at high SNR.
template <class D>
HWY_FLATTEN void errors(const Chains& shared, const OneTap& one_tap, const Factors& shared_factors,
                        float* errors) {
    const D d;
    const Chains chains = shared;
    const Factors factors = shared_factors;
    const float* noise = one_tap.noise;
    const auto scan_shares = [&](const ChainView<D>& view, float& state) GFDM_INLINED {
        const Affine<D> total = scan_back(chains, view, [&](size_t tile, size_t t) GFDM_INLINED {
            const size_t at = view.index * chains.tiled + tile + t * hn::Lanes(d);
            const auto inverse = view.load(Factors::inverse_pivot, tile, t);
            const auto kept = hn::Max(view.load(Factors::kept, tile, t), hn::Set(d, 1e-30f));
            // The noise's share of all that disturbs the column.
            const auto own =
                hn::Mul(hn::Mul(hn::Load(d, noise + at), inverse), reciprocal(d, kept));
            const auto taken = hn::Mul(view.variance(tile, t), inverse);
            const auto slope = hn::NegMulAdd(own, taken, taken);
            store_split<D>({slope, own}, view.spare(tile, 0) + 2 * t * hn::Lanes(d));
            return Affine<D>{slope, {own, hn::Zero(d)}};
        });
        state = hn::GetLane(total.offset.re) * factors.closure[view.index].repeats;
    };
    const auto add_errors = [&](const ChainView<D>& view, float& state) GFDM_INLINED {
        const auto share = hn::Set(d, chains.share * factors.closure[view.index].error_factor);
        const auto stored = [&](size_t tile, size_t t) GFDM_INLINED {
            const Split<D> map = load_split(d, view.spare(tile, 0) + 2 * t * hn::Lanes(d));
            return Affine<D>{map.re, {map.im, hn::Zero(d)}};
        };
        run_back(chains, view, state, stored,
                 [&](size_t tile, size_t t, hn::Vec<D> left) GFDM_INLINED {
                     add_to<D>(errors + tile + t * hn::Lanes(d), share,
                               hn::Mul(view.load(Factors::kept, tile, t), left));
                 });
    };
    run_coupled<D, float>(chains, factors, scan_shares, add_errors);
    finish_sums<D>(chains, errors, [&](size_t index, size_t column) GFDM_INLINED {
        const float* inverses = factors.lone + (index - chains.coupled) * chains.columns;
        return hn::Mul(hn::Load(d, noise + chains.start(index) + column),
                       hn::Load(d, inverses + column));
    });
}
