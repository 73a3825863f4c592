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
    for (size_t index = chains.begin; index < chains.end; ++index) {
        const Chain chain = chains.list[index];
        const size_t start = chains.start(index);
        const auto taps = [&](size_t live, size_t at)
                              GFDM_INLINED { return one_tap.taps[live] + 2 * (start + at); };
        const auto responses = [&](size_t live) GFDM_INLINED {
            return reinterpret_cast<const Complex*>(taps(live, chains.padded));
        };
        const auto noise_at = [&](size_t at, const auto& response) GFDM_INLINED {
            const auto store = [&](size_t live, Split<D> tap) GFDM_INLINED {
                if (!Plain && chain.tap_phase != Complex(1))
                    tap = times(tap, broadcast(d, chain.tap_phase));
                if (!Plain && chain.turns)
                    tap = times(tap, load_split(d, chain.turns + 2 * at));
                store_split(tap, taps(live, at));
            };
            return hn::Mul(one_tap_stage<Plain>(d, weights, chain.tap_factor, response, store),
                           hn::Set(d, chain.noise_factor));
        };
        float* noises = one_tap.noise + start;
        if (index >= chains.coupled) {
            for (size_t at = 0; at < chains.columns; at += hn::Lanes(d)) {
                const auto response = [&](size_t live) GFDM_INLINED {
                    return load_mixed(d, responses(live) + at);
                };
                hn::Store(mixed(noise_at(at, response)), d, noises + at);
            }
            continue;
        }
        for (size_t live = 0; live < (Plain ? 1 : weights.count); ++live)
            read_by_lane<D>(responses(live), chains.padded,
                            [&](size_t at, const Split<D>& response)
                                GFDM_INLINED { store_split(response, taps(live, at)); });
        for (size_t at = 0; at < chains.padded; at += hn::Lanes(d)) {
            const auto noise = noise_at(
                at, [&](size_t live) GFDM_INLINED { return load_split(d, taps(live, at)); });
            const auto inside = hn::Lt(hn::Load(d, chains.padding + at), hn::Zero(d));
            hn::Store(hn::IfThenElseZero(inside, noise), d, noises + at);
        }
    }
}

template <class D>
void one_tap(const Chains& chains, const AntennaWeights& weights, const OneTap& one_tap) {
    if (weights.plain() && chains.real)
        one_tap_rows<D, true>(chains, weights, one_tap);
    else
        one_tap_rows<D, false>(chains, weights, one_tap);
}

/// The filter along each lane's columns. Every pivot is a sum of positive terms, so it stays
/// positive even for a singular waveform.
template <class D>
struct KalmanFilter {
    /// Starts at a vector, from the variance p that the columns before it left.
    HWY_INLINE KalmanFilter(const Chains& chains, const ChainView<D>& chain, size_t first,
                            hn::Vec<D> p)
        : view(chain), paddings(chains.padding), at(first - view.forth.stride), numerator(p),
          inverse_pivot(hn::Set(D(), 1.0f)), disturbance(p), taken(p), padding(p), ratio2(p) {}

    /// p stays a fraction, so that a step waits for only one division and one sum.
    HWY_INLINE void step() {
        at += view.forth.stride;
        const auto variance = view.variance(at), noise = view.noise(at);
        padding = hn::Load(D(), paddings + at);
        ratio2 = hn::Max(hn::Mul(view.ratio, view.ratio), padding);
        const auto leak = hn::Mul(ratio2, numerator);
        disturbance = hn::MulAdd(leak, inverse_pivot, noise);
        inverse_pivot = reciprocal(D(), hn::MulAdd(leak, inverse_pivot, hn::Add(noise, variance)));
        numerator = hn::Mul(variance, disturbance);
        taken = hn::Mul(variance, inverse_pivot);
    }

    /// Takes a step, and extends the variance's map by it. The filter must have started from zero.
    HWY_INLINE void extend(Riccati<D>& map) {
        step();
        const auto seen = hn::Mul(map.slope, ratio2);
        map = {hn::Mul(numerator, inverse_pivot), hn::Mul(seen, hn::Mul(taken, taken)),
               hn::MulAdd(seen, inverse_pivot, map.bend)};
    }

    /// Takes a step and stores its factors. Extends the map of S^-1's diagonal, which runs back.
    HWY_INLINE void store(Affine<D>& diagonal) {
        step();
        const auto multiplier = hn::Max(hn::NegMulAdd(view.ratio, taken, hn::Zero(D())), padding);
        hn::Store(inverse_pivot, D(), view.field(Factors::inverse_pivot, at));
        hn::Store(hn::Mul(disturbance, inverse_pivot), D(), view.field(Factors::kept, at));
        hn::Store(multiplier, D(), view.field(Factors::multiplier, at));
        diagonal = diagonal.after(Affine<D>::real(hn::Mul(multiplier, multiplier), inverse_pivot));
    }

    const ChainView<D>& view;
    const float* const paddings;
    size_t at;
    hn::Vec<D> numerator, inverse_pivot, disturbance, taken, padding, ratio2;
};

/// The variance that enters each lane, from the lanes' maps. The chain starts from the one that
/// comes back the same from once round the ring, and then has the factors of an endless chain.
template <class D>
HWY_INLINE hn::Vec<D> entering_variances(const ChainView<D>& view, const Riccati<D>& maps) {
    const Walk<D>& walk = view.forth;
    if (HWY_LIKELY(view.chain.forgets))
        return walk.entering_forgetful(maps);
    const Riccati<D> total = walk.scan(maps);
    const double offset = hn::GetLane(walk.last(total.offset));
    const double bend = hn::GetLane(walk.last(total.bend));
    const double linear = 1.0 - hn::GetLane(walk.last(total.slope)) - offset * bend;
    const double root = std::sqrt(linear * linear + 4 * offset * bend);
    const double first = linear > 0 ? 2 * offset / (root + linear) : (root - linear) / (2 * bend);
    return walk.entering(total, hn::Set(D(), static_cast<float>(first)));
}

/// `squared` is |T|^2.
template <class D>
HWY_NOINLINE Closure close_ring(const Chains chains, const Chain& chain, const float* fields,
                                float squared) {
    double size = std::sqrt(squared), shortfall = 1 - size;
    // A singular waveform at high SNR leaves no digits in that difference. Each multiplier's own
    // shortfall is known without one.
    if (size > 0.9) {
        const double gap = 1 - std::abs(chain.ratio);
        shortfall = 0;
        for (size_t place = 0; place < chains.padded; ++place) {
            const size_t lanes = hn::Lanes(D()), lane = place % lanes;
            const double kept =
                fields[Factors::fields * (place - lane) + Factors::kept * lanes + lane];
            if (chains.padding[place] < 0)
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

/// The state that enters each lane of a real recursion that runs back round the ring.
template <class D>
HWY_INLINE hn::Vec<D> entering_back(const ChainView<D>& view, const Affine<D>& scanned) {
    const auto once = view.back.last(scanned.offset.re);
    return view.back.entering(scanned, hn::Mul(once, hn::Set(D(), view.closure.repeats)));
}

/// Closes the ring, and returns the entry of S^-1's diagonal that enters each lane.
template <class D>
HWY_INLINE hn::Vec<D> entering_diagonal(const Chains& chains, const ChainView<D>& view,
                                        const Affine<D>& maps) {
    if (HWY_LIKELY(view.chain.forgets))
        return view.back.entering_forgetful(maps).re;
    const Affine<D> total = view.back.scan(maps);
    const float squared = hn::GetLane(view.back.last(total.slope));
    view.closure = close_ring<D>(chains, view.chain, view.fields, squared);
    return entering_back(view, total);
}

template <class D>
HWY_INLINE void add_gains(const Chains& chains, const ChainView<D>& view, hn::Vec<D> diagonal,
                          float* gains) {
    const D d;
    const bool forgets = view.chain.forgets;
    const auto excess = hn::Set(d, view.closure.excess);
    for (size_t at = view.back.first; at != view.back.end; at += view.back.stride) {
        const auto inverse = view.load(Factors::inverse_pivot, at);
        const auto multiplier = view.load(Factors::multiplier, at);
        const auto carry = hn::Mul(view.ratio, view.load(Factors::kept, at));
        auto gain = hn::MulAdd(hn::Mul(carry, carry), diagonal, inverse);
        if (!forgets) {
            const auto variance = hn::Max(view.variance(at), hn::Set(d, min_variance));
            gain = hn::MulAdd(excess, hn::Sub(gain, reciprocal(d, variance)), gain);
        }
        add_to<D>(gains + at, hn::Set(d, chains.share), gain);
        diagonal = hn::MulAdd(hn::Mul(multiplier, multiplier), diagonal, inverse);
    }
}

/// Factors `count` chains from `first` on. The filters run two at a time, so that each fills the
/// other's waits for divisions. An odd one out is its own partner.
template <class D>
HWY_INLINE void factor_group(const Chains& chains, const OneTap& one_tap, const Factors& factors,
                             size_t first, size_t count, float* gains) {
    const D d;
    const auto view = [&](size_t member) GFDM_INLINED {
        return ChainView<D>(chains, one_tap, factors, first + std::min(member, count - 1));
    };
    // Each step hands each chain's maps, or its entering state, on to the next.
    alignas(64) float held[Chains::max_group][3 * hn::MaxLanes(D())];
    for (size_t member = 0; member < count; member += 2) {
        const ChainView<D> a = view(member), b = view(member + 1);
        const size_t reach = std::max(a.chain.reach, b.chain.reach);
        Riccati<D> map_a = Riccati<D>::identity(), map_b = map_a;
        KalmanFilter<D> filter_a(chains, a, a.forth.tail(reach), hn::Zero(d));
        KalmanFilter<D> filter_b(chains, b, b.forth.tail(reach), hn::Zero(d));
        for (size_t left = reach; left > 0; --left)
            filter_a.extend(map_a), filter_b.extend(map_b);
        map_a.store(held[member]), map_b.store(held[member + 1]);
    }
    for (size_t member = 0; member < count; ++member)
        hn::Store(entering_variances(view(member), Riccati<D>::load(held[member])), d,
                  held[member]);
    for (size_t member = 0; member < count; member += 2) {
        const ChainView<D> a = view(member), b = view(member + 1);
        Affine<D> map_a = Affine<D>::identity(), map_b = map_a;
        KalmanFilter<D> filter_a(chains, a, a.forth.first, hn::Load(d, held[member]));
        KalmanFilter<D> filter_b(chains, b, b.forth.first,
                                 hn::Load(d, held[std::min(member + 1, count - 1)]));
        for (size_t left = chains.padded; left > 0; left -= hn::Lanes(d))
            filter_a.store(map_a), filter_b.store(map_b);
        store_split<D>({map_a.slope, map_a.offset.re}, held[member]);
        store_split<D>({map_b.slope, map_b.offset.re}, held[member + 1]);
    }
    for (size_t member = 0; member < count; ++member) {
        const ChainView<D> chain = view(member);
        const Split<D> map = load_split(d, held[member]);
        add_gains(chains, chain, entering_diagonal(chains, chain, Affine<D>::real(map.re, map.im)),
                  gains);
    }
}

/// Adds the chains' terms to `sums`. add_coupled(end, sums) adds those of the coupled chains before
/// `end`, in the lanes' order, and term(index, column) gives those of the others.
template <class D, class Coupled, class Term>
HWY_INLINE void sum_chains(const Chains& chains, float* sums, const Coupled& add_coupled,
                           const Term& term) {
    if (chains.begin < chains.coupled) {
        std::fill_n(chains.spare(0), chains.padded, 0.0f);
        add_coupled(std::min(chains.end, chains.coupled), chains.spare(0));
        to_columns<D>(chains.spare(0), chains.padded, sums);
    }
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
    const auto add_coupled = [&](size_t end, float* sums) GFDM_INLINED {
        for (size_t index = chains.begin; index < end; index += chains.group)
            factor_group<D>(chains, one_tap, factors, index, std::min(chains.group, end - index),
                            sums);
    };
    sum_chains<D>(chains, gains, add_coupled, [&](size_t index, size_t column) GFDM_INLINED {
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
HWY_INLINE void add_errors(const Chains& chains, const ChainView<D>& view, float* errors) {
    const D d;
    float* maps = chains.spare(1);
    Affine<D> total = Affine<D>::identity();
    for (size_t at = view.forth.first; at != view.forth.end; at += view.forth.stride) {
        const auto inverse = view.load(Factors::inverse_pivot, at);
        const auto kept = hn::Max(view.load(Factors::kept, at), hn::Set(d, 1e-30f));
        // The noise's share of all that disturbs the column.
        const auto own = hn::Mul(hn::Mul(view.noise(at), inverse), reciprocal(d, kept));
        const auto taken = hn::Mul(view.variance(at), inverse);
        const auto slope = hn::NegMulAdd(own, taken, taken);
        store_split<D>({slope, own}, maps + 2 * at);
        total = total.after(Affine<D>::real(slope, own));
    }
    const auto share = hn::Set(d, chains.share * view.closure.error_factor);
    auto left = view.chain.forgets ? view.back.entering_forgetful(total).re
                                   : entering_back(view, view.back.scan(total));
    for (size_t at = view.back.first; at != view.back.end; at += view.back.stride) {
        add_to<D>(errors + at, share, hn::Mul(view.load(Factors::kept, at), left));
        const Split<D> map = load_split(d, maps + 2 * at);
        left = hn::MulAdd(map.re, left, map.im);
    }
}

template <class D>
HWY_FLATTEN void errors(const Chains& shared, const OneTap& one_tap, const Factors& shared_factors,
                        float* errors) {
    const D d;
    const Chains chains = shared;
    const Factors factors = shared_factors;
    const float* noise = one_tap.noise;
    const auto add_coupled = [&](size_t end, float* sums) GFDM_INLINED {
        for (size_t index = chains.begin; index < end; ++index)
            add_errors<D>(chains, {chains, one_tap, factors, index}, sums);
    };
    sum_chains<D>(chains, errors, add_coupled, [&](size_t index, size_t column) GFDM_INLINED {
        const float* inverses = factors.lone + (index - chains.coupled) * chains.columns;
        return hn::Mul(hn::Load(d, noise + chains.start(index) + column),
                       hn::Load(d, inverses + column));
    });
}
