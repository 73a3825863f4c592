// SPDX-License-Identifier: GPL-3.0-or-later
// The channel update: the one-tap stage, each chain's Kalman filter, and each subcarrier's gain.

template <class D>
HWY_INLINE void add_to(float* sums, hn::Vec<D> factor, hn::Vec<D> value) {
    hn::Store(hn::MulAdd(factor, value, hn::Load(D(), sums)), D(), sums);
}

// The structs come by value here and below: the compiler then knows that no store changes them.
template <class D, bool Plain>
HWY_NOINLINE void one_tap_rows(const Chains chains, const AntennaWeights weights,
                               const OneTap one_tap) {
    const D d;
    const size_t antennas = Plain ? 1 : one_tap.antennas;
    for (size_t index = chains.begin; index < chains.end; ++index) {
        const Chain chain = chains.list[index];
        for (size_t column = 0; column < chains.columns; column += hn::Lanes(d)) {
            const size_t at = index * chains.columns + column;
            const auto weighted = [&](size_t antenna) HWY_ATTR {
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
            if (chain.turns)
                factor = conj_times(load_split(d, chain.turns + 2 * column), factor);
            for (size_t antenna = 0; antenna < antennas; ++antenna) {
                const auto weight =
                    Plain ? inverse : hn::Mul(inverse, hn::Set(d, weights.root_weight[antenna]));
                store_split(conj_times(scale<D>(weight, weighted(antenna)), factor),
                            one_tap.taps[antenna] + 2 * at);
            }
            const auto noise =
                hn::MulAdd(inverse, hn::Set(d, weights.noise), hn::Set(d, weights.assumed_noise));
            hn::Store(hn::Mul(noise, hn::Set(d, chain.noise_factor)), d, one_tap.noise + at);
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

/// Stores the variance's maps. Returns the variance that comes back the same from once round the
/// ring: with it the ring has the factors of an endless chain.
template <class D>
HWY_INLINE float scan_variances(const Chains& chains, const ChainView<D>& view,
                                const OneTap& one_tap, const Factors& factors) {
    const D d;
    const Walk<D> walk(chains, view.chain.ascending);
    const auto ratio2 = hn::Mul(view.ratio, view.ratio);
    Riccati<D> total = Riccati<D>::identity();
    for (size_t column = walk.first; column != walk.end; column += walk.stride) {
        const auto noise = view.load(one_tap.noise, column);
        const auto variance = hn::Load(d, factors.variance + column);
        const auto inverse = reciprocal(d, hn::Add(noise, variance));
        const auto share = hn::Mul(variance, inverse);
        const Riccati<D> map =
            scan(walk, Riccati<D>{hn::Mul(share, noise),
                                  view.passing(hn::Mul(hn::Mul(share, share), ratio2), column),
                                  view.unpadded(hn::Mul(ratio2, inverse), column)});
        map.store(view.map(column));
        if (!chains.open)
            total = column == walk.first ? map : map.after(total);
    }
    const double offset = hn::GetLane(walk.last(total.offset));
    const double slope = hn::GetLane(walk.last(total.slope));
    if (chains.open || slope < 1e-20)
        return static_cast<float>(offset);
    const double bend = hn::GetLane(walk.last(total.bend));
    const double linear = 1 - slope - offset * bend;
    const double root = std::sqrt(linear * linear + 4 * offset * bend);
    return static_cast<float>(linear > 0 ? 2 * offset / (root + linear)
                                         : (root - linear) / (2 * bend));
}

/// Every pivot is a sum of positive terms, so it stays positive even for a singular waveform.
template <class D>
HWY_INLINE void store_factors(const Chains& chains, const ChainView<D>& view, const OneTap& one_tap,
                              const Factors& factors, float first_variance) {
    const D d;
    const Walk<D> walk(chains, view.chain.ascending);
    const auto ratio2 = hn::Mul(view.ratio, view.ratio);
    auto state = hn::Set(d, first_variance);
    for (size_t column = walk.first; column != walk.end; column += walk.stride) {
        const auto before = walk.advance(state, Riccati<D>::load(view.map(column))(state));
        const auto disturbance = hn::MulAdd(ratio2, before, view.load(one_tap.noise, column));
        const auto variance = hn::Load(d, factors.variance + column);
        const auto inverse = view.unpadded(reciprocal(d, hn::Add(disturbance, variance)), column);
        const auto multiplier = hn::Mul(hn::Mul(hn::Neg(view.ratio), variance), inverse);
        const size_t at = view.start + column;
        hn::Store(inverse, d, factors.inverse_pivot + at);
        hn::Store(hn::Mul(disturbance, inverse), d, factors.kept + at);
        hn::Store(view.passing(multiplier, column), d, factors.multiplier + at);
    }
}

/// `squared` is |T|^2.
Closure close_ring(const Chain& chain, size_t width, const float* kept, float squared) {
    if (squared < 1e-36f)
        return {Complex(chain.twist), 1, 0, 1};
    double size = std::sqrt(squared), shortfall = 1 - size;
    // A singular waveform at high SNR leaves no digits in that difference. Each multiplier's own
    // shortfall is known without one.
    if (size > 0.9) {
        const double gap = 1 - std::abs(chain.ratio);
        shortfall = 0;
        for (size_t column = 0; column < width; ++column)
            shortfall += (1 - shortfall) * (kept[column] + (1.0 - kept[column]) * gap);
        size = 1 - shortfall;
    }
    const ComplexDouble phase = chain.ratio > 0 && width % 2 ? -chain.twist : chain.twist;
    const ComplexDouble rest = 1.0 - phase + shortfall * phase;
    const double inverse = 1 / std::norm(rest), lost = shortfall * (1 + size);
    return {Complex(chain.twist * std::conj(rest) * inverse), static_cast<float>(1 / lost),
            static_cast<float>(2 * size * (phase * std::conj(rest)).real() * inverse),
            static_cast<float>(lost * inverse)};
}

/// Stores the maps of a real recursion against the chain's direction, and returns their total.
template <class D, class MapOf>
HWY_INLINE Affine<D> scan_back(const Walk<D>& walk, const ChainView<D>& view, const MapOf& map_of) {
    Affine<D> total = Affine<D>::identity();
    for (size_t column = walk.first; column != walk.end; column += walk.stride) {
        const Affine<D> map = scan(walk, map_of(column));
        store_split<D>({map.slope, map.offset.re}, view.map(column));
        total = map.after(total);
    }
    return {walk.last(total.slope), {walk.last(total.offset.re), hn::Zero(D())}};
}

/// Runs those maps from `state`. Calls use(column, the state that the next column left).
template <class D, class Use>
HWY_INLINE void run_back(const Walk<D>& walk, const ChainView<D>& view, hn::Vec<D> state,
                         const Use& use) {
    for (size_t column = walk.first; column != walk.end; column += walk.stride) {
        const Split<D> map = load_split(D(), view.map(column));
        use(column, walk.advance(state, hn::MulAdd(map.re, state, map.im)));
    }
}

/// Starts the recursion for the diagonal of S^-1, closes the ring, and returns the first state.
template <class D>
HWY_INLINE float scan_diagonal(const Chains& chains, const ChainView<D>& view,
                               const Factors& factors) {
    const Walk<D> walk(chains, !view.chain.ascending);
    const Affine<D> total = scan_back(walk, view, [&](size_t column) HWY_ATTR {
        const auto multiplier = view.load(factors.multiplier, column);
        return Affine<D>{hn::Mul(multiplier, multiplier),
                         {view.load(factors.inverse_pivot, column), hn::Zero(D())}};
    });
    const Closure closure =
        close_ring(view.chain, chains.width, factors.kept + view.start, hn::GetLane(total.slope));
    factors.closure[view.index] = closure;
    return hn::GetLane(total.offset.re) * closure.repeats;
}

template <class D>
HWY_INLINE void add_gains(const Chains& chains, const ChainView<D>& view, const Factors& factors,
                          float first_diagonal, float* gains) {
    const D d;
    const float excess = factors.closure[view.index].excess;
    const auto add_gain = [&](size_t column, hn::Vec<D> diagonal) HWY_ATTR {
        const auto carry = hn::Mul(view.ratio, view.load(factors.kept, column));
        auto gain =
            hn::MulAdd(hn::Mul(carry, carry), diagonal, view.load(factors.inverse_pivot, column));
        if (excess != 0) {
            const auto variance =
                hn::Max(hn::Load(d, factors.variance + column), hn::Set(d, min_variance));
            gain = hn::MulAdd(hn::Set(d, excess), hn::Sub(gain, reciprocal(d, variance)), gain);
        }
        add_to<D>(gains + column, hn::Set(d, chains.share), gain);
    };
    run_back(Walk<D>(chains, !view.chain.ascending), view, hn::Set(d, first_diagonal), add_gain);
}

template <class D>
HWY_FLATTEN void factor(const Chains& shared, const OneTap& shared_one_tap,
                        const Factors& shared_factors, float* gains) {
    const D d;
    const Chains chains = shared;
    const OneTap one_tap{0, {}, shared_one_tap.noise};
    const Factors factors = shared_factors;
    for (size_t first = chains.begin; first < std::min(chains.end, chains.coupled);
         first += chains.group) {
        float states[Chains::max_group];
        for_each_member<D>(chains, first, [&](const auto& view, size_t member) HWY_ATTR {
            states[member] = scan_variances(chains, view, one_tap, factors);
        });
        for_each_member<D>(chains, first, [&](const auto& view, size_t member) HWY_ATTR {
            store_factors(chains, view, one_tap, factors, states[member]);
        });
        for_each_member<D>(chains, first, [&](const auto& view, size_t member) HWY_ATTR {
            states[member] = scan_diagonal(chains, view, factors);
        });
        for_each_member<D>(chains, first, [&](const auto& view, size_t member) HWY_ATTR {
            add_gains(chains, view, factors, states[member], gains);
        });
    }
    for (size_t index = std::max(chains.begin, chains.coupled); index < chains.end; ++index)
        for (size_t column = 0; column < chains.columns; column += hn::Lanes(d)) {
            const size_t at = index * chains.columns + column;
            const auto inverse = reciprocal(d, hn::Add(hn::Load(d, one_tap.noise + at),
                                                       hn::Load(d, factors.variance + column)));
            hn::Store(inverse, d, factors.inverse_pivot + at);
            add_to<D>(gains + column, hn::Set(d, chains.share), inverse);
        }
}

/// Each column's error for unit variances: what the filter keeps of it, times what the later
/// columns leave of that. 1 - gain would lose all its digits at high SNR.
template <class D>
HWY_FLATTEN void errors(const Chains& shared, const OneTap& shared_one_tap,
                        const Factors& shared_factors, float* errors) {
    const D d;
    const Chains chains = shared;
    const Factors factors = shared_factors;
    const float* noise = shared_one_tap.noise;
    for (size_t first = chains.begin; first < std::min(chains.end, chains.coupled);
         first += chains.group) {
        float states[Chains::max_group];
        for_each_member<D>(chains, first, [&](const auto& view, size_t member) HWY_ATTR {
            const auto map_of = [&](size_t column) HWY_ATTR {
                const auto inverse = view.load(factors.inverse_pivot, column);
                const auto kept = view.load(factors.kept, column);
                const auto taken = hn::Mul(hn::Load(d, factors.variance + column), inverse);
                // The noise's share of all that disturbs the column.
                const auto own = view.unpadded(
                    hn::Mul(hn::Mul(view.load(noise, column), inverse), reciprocal(d, kept)),
                    column);
                return Affine<D>{view.passing(hn::NegMulAdd(own, taken, taken), column),
                                 {own, hn::Zero(d)}};
            };
            const Affine<D> total = scan_back(Walk<D>(chains, !view.chain.ascending), view, map_of);
            states[member] = hn::GetLane(total.offset.re) * factors.closure[view.index].repeats;
        });
        for_each_member<D>(chains, first, [&](const auto& view, size_t member) HWY_ATTR {
            const auto share = hn::Set(d, chains.share * factors.closure[view.index].error_factor);
            run_back(Walk<D>(chains, !view.chain.ascending), view, hn::Set(d, states[member]),
                     [&](size_t column, hn::Vec<D> left) HWY_ATTR {
                         add_to<D>(errors + column, share,
                                   hn::Mul(view.load(factors.kept, column), left));
                     });
        });
    }
    for (size_t index = std::max(chains.begin, chains.coupled); index < chains.end; ++index)
        for (size_t column = 0; column < chains.columns; column += hn::Lanes(d)) {
            const size_t at = index * chains.columns + column;
            add_to<D>(errors + column, hn::Set(d, chains.share),
                      hn::Mul(hn::Load(d, noise + at), hn::Load(d, factors.inverse_pivot + at)));
        }
}
