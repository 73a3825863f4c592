// SPDX-License-Identifier: GPL-3.0-or-later
// The channel update: the LDL^H factors of S = C V C^H + diag(noise), and each subcarrier's gain.
// docs/algorithm.md derives the recursions.

/// Stores a row's one-tap equalizer and returns the noise that it leaves.
template <class D>
HWY_INLINE hn::Vec<D> one_tap_row(const Chain& chain, const Group<D>& group, size_t row,
                                  const WeightedResponses& channel, const OneTap& one_tap) {
    const D d;
    const size_t lanes = hn::Lanes(d), bin = chain.first_bin[row] + group.first_subblock;
    const auto whitened = [&](size_t antenna) HWY_ATTR {
        return scale<D>(hn::Set(d, channel.root_weight[antenna]),
                        load_interleaved(d, channel.response[antenna] + bin));
    };
    Split<D> response = whitened(0);
    auto snr = add_norm<D>(hn::Set(d, min_bin_snr), response);
    for (size_t antenna = 1; antenna < one_tap.antennas; ++antenna)
        snr = add_norm<D>(snr, whitened(antenna));
    const auto noise = hn::Div(hn::Set(d, 1.0f), snr);

    float* taps = one_tap.taps + 2 * one_tap.antennas * group.at(row);
    for (size_t antenna = 0; antenna < one_tap.antennas; ++antenna) {
        if (antenna > 0)
            response = whitened(antenna);
        if (chain.rotation)
            response = times(times(response, load_split(d, group.field(Chain::phase))),
                             load_split(d, chain.rotation + 2 * group.at(row)));
        // In this order no product overflows. The sweep conjugates the tap.
        store_split(scale<D>(hn::Set(d, channel.root_weight[antenna] * channel.tap_scale),
                             scale<D>(noise, response)),
                    taps + 2 * antenna * lanes);
    }
    const auto assumed = channel.assumed_noise > 0 ? hn::Set(d, channel.assumed_noise) : noise;
    hn::Store(assumed, d, one_tap.noise + group.at(row));
    return assumed;
}

/// The forward elimination. Every pivot is a sum of positive terms, so it stays positive even
/// for a singular waveform. Returns the precision with which all rows observe the hinge.
template <bool Ring, class D>
HWY_INLINE hn::Vec<D> eliminate(const Chain& chain, const Group<D>& group,
                                const WeightedResponses* channel, const OneTap& one_tap,
                                const Factors& factors) {
    const D d;
    const auto lower2 = hn::Mul(group.lower, group.lower);
    const auto upper2 = hn::Mul(group.upper, group.upper);
    auto kept = hn::Zero(d), precision = hn::Zero(d), corner = group.lower;
    for (size_t row = 0; row < chain.rows; ++row) {
        const size_t at = group.at(row);
        const auto noise = channel ? one_tap_row(chain, group, row, *channel, one_tap)
                                   : hn::Load(d, one_tap.noise + at);
        const auto leak = hn::Mul(lower2, group.variance(row));
        const auto pivot =
            hn::MulAdd(leak, kept, hn::MulAdd(upper2, group.variance(row + 1), noise));
        const auto inverse = hn::Div(hn::Set(d, 1.0f), pivot);
        kept = hn::Mul(hn::MulAdd(leak, kept, noise), inverse);
        hn::Store(inverse, d, factors.inverse_pivot + at);
        hn::Store(kept, d, factors.kept + at);
        if constexpr (Ring) {
            hn::Store(corner, d, factors.corner + at);
            if (row + 1 < chain.rows) {
                precision = hn::MulAdd(hn::Mul(corner, corner), inverse, precision);
                corner = hn::Mul(hn::Neg(group.multiplier(row, inverse)), corner);
            } else {
                const Split<D> last = add(group.closing(), Split<D>{corner, hn::Zero(d)});
                precision = hn::MulAdd(add_norm<D>(hn::Zero(d), last), inverse, precision);
            }
        }
    }
    return precision;
}

/// Back substitution of the hinge's own column: how much of each node's gain the hinge takes.
template <class D>
struct HingeShare {
    HWY_INLINE HingeShare(const Chain& chain, const Group<D>& group, const Factors& factors)
        : variance(hn::Mul(hn::Set(D(), factors.variance[chain.hinge]),
                           hn::Load(D(), factors.hinge_error + group.first_subblock))) {
        const size_t last = group.at(chain.rows - 1);
        const Split<D> corner{hn::Load(D(), factors.corner + last), hn::Zero(D())};
        pull = scale<D>(hn::Mul(group.lower, hn::Load(D(), factors.inverse_pivot + last)),
                        add(group.closing(), corner));
    }

    /// Call for the rows from the last but one down to the first.
    HWY_INLINE hn::Vec<D> next(const Group<D>& group, const Factors& factors, size_t row) {
        const size_t at = group.at(row);
        const auto inverse = hn::Load(D(), factors.inverse_pivot + at);
        const auto kept = hn::Load(D(), factors.kept + at);
        const auto multiplier = group.multiplier(row, inverse);
        // Group::substitute for a real innovation.
        const auto innovation = hn::Mul(hn::Load(D(), factors.corner + at), inverse);
        const Split<D> overlap{hn::MulAdd(kept, pull.re, hn::Mul(group.upper, innovation)),
                               hn::Mul(kept, pull.im)};
        pull = {hn::NegMulAdd(multiplier, pull.re, hn::Mul(group.lower, innovation)),
                hn::Mul(hn::Neg(multiplier), pull.im)};
        return hn::Mul(variance, add_norm<D>(hn::Zero(D()), overlap));
    }

    hn::Vec<D> variance;
    Split<D> pull;
};

struct NoHinge {
    template <class... Ignored>
    explicit NoHinge(const Ignored&...) {}
};

/// Adds the group's share of the mean over u of diag(C^H S^-1 C) to `gains`.
template <bool Ring, class D>
HWY_INLINE void add_gains(const Chain& chain, const Group<D>& group, const Factors& factors,
                          float* gains) {
    const D d;
    const float share = 1.0f / chain.subsymbols;
    const auto lower2 = hn::Mul(group.lower, group.lower);
    const auto upper2 = hn::Mul(group.upper, group.upper);
    std::conditional_t<Ring, HingeShare<D>, NoHinge> hinge(chain, group, factors);
    auto later = hn::Mul(lower2, hn::Load(d, factors.inverse_pivot + group.at(chain.rows - 1)));
    for (size_t row = chain.rows - 1; row-- > 0;) {
        const auto inverse = hn::Load(d, factors.inverse_pivot + group.at(row));
        const auto kept = hn::Load(d, factors.kept + group.at(row));
        const auto multiplier = group.multiplier(row, inverse);
        auto gain = hn::MulAdd(hn::Mul(kept, kept), later, hn::Mul(upper2, inverse));
        later = hn::MulAdd(hn::Mul(multiplier, multiplier), later, hn::Mul(lower2, inverse));
        if constexpr (Ring)
            gain = hn::Sub(gain, hinge.next(group, factors, row));
        gains[chain.entry[row + 1]] += share * sum_lanes(d, gain);
    }
}

template <bool Ring, class D>
HWY_NOINLINE void factor_groups(D d, const Chain chain, const WeightedResponses* channel,
                                const OneTap one_tap, const Factors factors, float* gains) {
    for (size_t index = 0; index < chain.groups; ++index) {
        const Group<D> group(chain, factors, index);
        const auto precision = eliminate<Ring>(chain, group, channel, one_tap, factors);
        if constexpr (Ring) {
            const auto one = hn::Set(d, 1.0f), variance = hn::Set(d, factors.variance[chain.hinge]);
            const auto error = hn::Div(one, hn::MulAdd(variance, precision, one));
            hn::Store(error, d, factors.hinge_error + group.first_subblock);
            gains[chain.hinge] += sum_lanes(d, hn::Mul(precision, error)) / chain.subsymbols;
        }
        add_gains<Ring>(chain, group, factors, gains);
    }
}

void factor(const Chain& chain, const WeightedResponses* channel, const OneTap& one_tap,
            const Factors& factors, float* gains) {
    std::fill_n(gains, chain.active + 1, 0.0f);
    with_shape(chain, [&](auto d, auto ring) HWY_ATTR {
        factor_groups<decltype(ring)::value>(d, chain, channel, one_tap, factors, gains);
    });
}

/// Adds up each node's error for unit variances, from what the rows before it leave and what the
/// rows after it observe. 1 - gain would lose all its digits at high SNR.
template <bool Ring, class D>
HWY_NOINLINE void add_errors(D d, const Chain chain, const OneTap one_tap, const Factors factors,
                             float* errors) {
    const auto one = hn::Set(d, 1.0f);
    for (size_t index = 0; index < chain.groups; ++index) {
        const Group<D> group(chain, factors, index);
        const auto share =
            hn::Mul(hn::Load(d, group.field(Chain::valid)), hn::Set(d, 1.0f / chain.subsymbols));
        const auto lower2 = hn::Mul(group.lower, group.lower);
        const auto upper2 = hn::Mul(group.upper, group.upper);
        std::conditional_t<Ring, HingeShare<D>, NoHinge> hinge(chain, group, factors);
        if constexpr (Ring)
            errors[chain.hinge] += sum_lanes(d, hn::Mul(share, hinge.variance));
        auto later_variance = hn::Zero(d);
        for (size_t row = chain.rows - 1; row-- > 0;) {
            const auto disturbance =
                hn::MulAdd(upper2, later_variance, hn::Load(d, one_tap.noise + group.at(row + 1)));
            later_variance = hn::Div(hn::Mul(group.variance(row + 1), disturbance),
                                     hn::Add(disturbance, lower2));
            const auto kept = hn::Load(d, factors.kept + group.at(row));
            auto error = hn::Div(kept, hn::MulAdd(hn::Div(lower2, disturbance), kept, one));
            if constexpr (Ring)
                error = hn::Add(error, hinge.next(group, factors, row));
            errors[chain.entry[row + 1]] += sum_lanes(d, hn::Mul(share, error));
        }
    }
}

void errors(const Chain& chain, const OneTap& one_tap, const Factors& factors, float* errors) {
    std::fill_n(errors, chain.active + 1, 0.0f);
    with_shape(chain, [&](auto d, auto ring) HWY_ATTR {
        add_errors<decltype(ring)::value>(d, chain, one_tap, factors, errors);
    });
}
