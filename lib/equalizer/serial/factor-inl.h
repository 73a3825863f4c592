// SPDX-License-Identifier: GPL-3.0-or-later
// The channel update: the LDL^H factors of S = C V C^H + diag(noise), and each subcarrier's gain.
// docs/algorithm.md derives the recursions.

/// Stores a row's one-tap equalizer and returns the noise that it leaves.
template <bool Plain, class D>
HWY_INLINE hn::Vec<D> one_tap_row(const Chain& chain, const Group<D>& group, size_t row,
                                  const WeightedResponses& channel, const OneTap& one_tap) {
    const D d;
    const size_t lanes = hn::Lanes(d), bin = chain.first_bin[row] + group.first_subblock;
    const size_t antennas = Plain ? 1 : one_tap.antennas;
    float* taps = one_tap.taps + 2 * antennas * group.at(row);
    const auto response = [&](size_t live) GFDM_INLINED {
        return load_interleaved(d, channel.response[live] + bin);
    };
    const auto store = [&](size_t live, Split<D> tap) GFDM_INLINED {
        if (!Plain && chain.rotation)
            tap = times(times(tap, load_split(d, group.field(Chain::phase))),
                        load_split(d, chain.rotation + 2 * group.at(row)));
        store_split(tap, taps + 2 * live * lanes);
    };
    const auto noise = one_tap_stage<Plain>(d, channel, channel.tap_scale, response, store);
    hn::Store(noise, d, one_tap.noise + group.at(row));
    return noise;
}

/// Divides two positive values by the power of two that brings the second between 1 and 2.
template <class D>
HWY_INLINE void rescale(D d, hn::Vec<D>& first, hn::Vec<D>& second) {
    const hn::RebindToSigned<D> integers;
    const auto one = hn::BitCast(integers, hn::Set(d, 1.0f));
    const auto exponent_bits = hn::Set(integers, 0x7F800000), bits = hn::BitCast(integers, second);
    const auto raised = hn::Sub(hn::BitCast(integers, first), hn::And(bits, exponent_bits));
    first = hn::BitCast(d, hn::Add(raised, one));
    second = hn::BitCast(d, hn::Or(hn::AndNot(exponent_bits, bits), one));
}

/// The forward elimination. Every pivot is a sum of positive terms, so it stays positive even
/// for a singular waveform. Returns the precision with which all rows observe the hinge.
template <bool Ring, bool Linear, class D, class Noise>
HWY_INLINE hn::Vec<D> eliminate(const Chain& chain, const Group<D>& group, const Factors& factors,
                                const Noise& noise_of) {
    const D d;
    const auto lower2 = hn::Mul(group.lower, group.lower);
    const auto upper2 = hn::Mul(group.upper, group.upper);
    const auto coupling = hn::Mul(group.lower, group.upper);
    auto precision = hn::Zero(d), fill_in = group.lower;
    size_t reach = chain.rows - 1;
    // Each row waits for the last one's `kept`. Carried as a fraction, it waits for no division.
    auto numerator = hn::Set(d, 1.0f), denominator = numerator;
    for (size_t row = 0; row < chain.rows; ++row) {
        const size_t at = group.at(row);
        const auto noise = noise_of(row);
        const auto leak = group.template times_variance<Linear>(lower2, row);
        const auto fresh = hn::Add(group.template times_variance<Linear>(upper2, row + 1), noise);
        const auto pivot = hn::MulAdd(leak, numerator, hn::Mul(fresh, denominator));
        numerator = hn::MulAdd(leak, numerator, hn::Mul(noise, denominator));
        const auto per_pivot = reciprocal(d, pivot);
        const auto inverse = hn::Mul(denominator, per_pivot);
        const auto multiplier =
            hn::Mul(group.template times_variance<Linear>(coupling, row + 1), inverse);
        hn::Store(inverse, d, factors.inverse_pivot + at);
        const auto kept = hn::Mul(numerator, per_pivot);
        hn::Store(kept, d, factors.kept + at);
        hn::Store(multiplier, d, factors.multiplier + at);
        denominator = pivot;
        // min_bin_snr bounds the growth, so that two rows fit in single precision.
        if (row % 2 == 1)
            rescale(d, numerator, denominator);
        if (Ring && row < reach) {
            const auto corner = hn::Mul(fill_in, inverse);
            hn::Store(corner, d, factors.corner + at);
            precision = hn::MulAdd(fill_in, corner, precision);
            fill_in = hn::NegMulAdd(multiplier, fill_in, hn::Zero(d));
            // The hinge's pull on a node, over that node's deviation, can only shrink along the
            // chain. Once it is below rounding in all lanes, the later rows can do without it.
            if (row % 8 == 7) {
                const auto pull = hn::Mul(group.upper, corner);
                if (hn::AllTrue(d,
                                hn::Le(hn::Mul(pull, pull), hn::Mul(kept, hn::Set(d, 1e-16f))))) {
                    reach = row + 1;
                    fill_in = hn::Zero(d);
                }
            }
        }
    }
    if constexpr (Ring) {
        const auto inverse = group.load(factors.inverse_pivot, chain.rows - 1);
        hn::Store(hn::Mul(fill_in, inverse), d, factors.corner + group.at(chain.rows - 1));
        const Split<D> last = add(group.closing(), Split<D>{fill_in, hn::Zero(d)});
        precision = hn::MulAdd(add_norm<D>(hn::Zero(d), last), inverse, precision);
        factors.reach[group.index] = reach;
    }
    return precision;
}

/// Back substitution of the hinge's own column, as in sweep_up().
template <class D>
struct HingeOverlap {
    HWY_INLINE HingeOverlap(const Chain& chain, const Group<D>& group, const Factors& factors)
        : variance(hn::Mul(hn::Set(D(), factors.variance[chain.hinge]),
                           hn::Load(D(), factors.hinge_error + group.first_subblock))),
          solution(group.last_corner(factors, chain.rows - 1)), twisted(chain.rotation),
          reach(factors.reach[group.index]) {}

    /// The squared overlap of the hinge with the node after a row. Times `variance`, that is the
    /// gain which the hinge takes from the node. Call from the last row but one to the first.
    HWY_INLINE hn::Vec<D> next(const Group<D>& group, const Factors& factors, size_t row) {
        const auto corner = row < reach ? group.load(factors.corner, row) : hn::Zero(D());
        const auto multiplier = group.load(factors.multiplier, row);
        const auto carry = hn::Mul(group.lower, group.load(factors.kept, row));
        const auto real = hn::MulAdd(carry, solution.re, hn::Mul(group.upper, corner));
        solution.re = hn::NegMulAdd(multiplier, solution.re, corner);
        if (!twisted)
            return hn::Mul(real, real);
        // The imaginary part is only ever squared, so its sign may go.
        const auto imaginary = hn::Mul(carry, solution.im);
        solution.im = hn::Mul(multiplier, solution.im);
        return hn::MulAdd(imaginary, imaginary, hn::Mul(real, real));
    }

    hn::Vec<D> variance;
    Split<D> solution;
    bool twisted;
    size_t reach;
};

struct NoHinge {
    template <class... Ignored>
    explicit NoHinge(const Ignored&...) {}
};

/// Adds the group's diag(C^H S^-1 C) to `gains`, a vector for each row's later node.
template <bool Ring, class D>
HWY_INLINE void add_gains(const Chain& chain, const Group<D>& group, const Factors& factors,
                          float* gains) {
    const D d;
    const auto upper2 = hn::Mul(group.upper, group.upper);
    std::conditional_t<Ring, HingeOverlap<D>, NoHinge> hinge(chain, group, factors);
    auto diagonal = group.load(factors.inverse_pivot, chain.rows - 1); // of S^-1
    for (size_t row = chain.rows - 1; row-- > 0;) {
        const auto inverse = group.load(factors.inverse_pivot, row);
        const auto multiplier = group.load(factors.multiplier, row);
        const auto carry = hn::Mul(group.lower, group.load(factors.kept, row));
        auto gain = hn::MulAdd(hn::Mul(carry, carry), diagonal, hn::Mul(upper2, inverse));
        diagonal = hn::MulAdd(hn::Mul(multiplier, multiplier), diagonal, inverse);
        if constexpr (Ring)
            gain = hn::NegMulAdd(hinge.variance, hinge.next(group, factors, row), gain);
        float* target = gains + row * hn::Lanes(d);
        hn::Store(group.index == chain.begin ? gain : hn::Add(gain, hn::Load(d, target)), d,
                  target);
    }
}

/// Replaces `rows` vectors of `lanes` values by their sums. Adding neighbours across the whole
/// array costs a fraction of reducing each vector alone. Reads up to 2 * max_lanes past the end.
HWY_INLINE void sum_each_vector(float* values, size_t rows, size_t lanes) {
#if HWY_TARGET != HWY_SCALAR
    const Widest d;
    for (; lanes > 1; lanes /= 2)
        for (size_t index = 0; 2 * index < rows * lanes; index += hn::Lanes(d)) {
            const auto low = hn::Load(d, values + 2 * index);
            const auto high = hn::Load(d, values + 2 * index + hn::Lanes(d));
            hn::Store(hn::Add(hn::ConcatEven(d, high, low), hn::ConcatOdd(d, high, low)), d,
                      values + index);
        }
#else
    static_cast<void>(values), static_cast<void>(rows), static_cast<void>(lanes);
#endif
}

template <bool Ring, class D>
HWY_NOINLINE HWY_FLATTEN void factor_groups(D d, const Chain chain,
                                            const WeightedResponses* channel, const OneTap one_tap,
                                            const Factors factors, float* gains) {
    const WeightedResponses responses = channel ? *channel : WeightedResponses{};
    float hinge_gain = 0;
    for (size_t index = chain.begin; index < chain.end; ++index) {
        const Group<D> group(chain, factors, index);
        // The one-tap stage runs in the time that the elimination spends waiting on itself.
        const auto stored = [&](size_t row) HWY_ATTR { return group.load(one_tap.noise, row); };
        const auto plain = [&](size_t row) HWY_ATTR {
            return one_tap_row<true>(chain, group, row, responses, one_tap);
        };
        const auto general = [&](size_t row) HWY_ATTR {
            return one_tap_row<false>(chain, group, row, responses, one_tap);
        };
        const auto precision = !channel ? eliminate<Ring, false>(chain, group, factors, stored)
                               : is_plain(chain, one_tap)
                                   ? eliminate<Ring, true>(chain, group, factors, plain)
                                   : eliminate<Ring, true>(chain, group, factors, general);
        if constexpr (Ring) {
            const auto one = hn::Set(d, 1.0f), variance = hn::Set(d, factors.variance[chain.hinge]);
            const auto error = hn::Div(one, hn::MulAdd(variance, precision, one));
            hn::Store(error, d, factors.hinge_error + group.first_subblock);
            hinge_gain += sum_lanes(d, hn::Mul(precision, error));
        }
        add_gains<Ring>(chain, group, factors, chain.scratch);
    }
    const float share = 1.0f / chain.subsymbols;
    sum_each_vector(chain.scratch, chain.rows - 1, hn::Lanes(d));
    for (size_t node = 1; node < chain.rows; ++node)
        gains[chain.column[node]] = share * chain.scratch[node - 1];
    gains[chain.hinge] = share * hinge_gain;
}

void factor(const Chain& chain, const WeightedResponses* channel, const OneTap& one_tap,
            const Factors& factors, float* gains) {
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
    for (size_t index = chain.begin; index < chain.end; ++index) {
        const Group<D> group(chain, factors, index);
        const auto share =
            hn::Mul(hn::Load(d, group.field(Chain::valid)), hn::Set(d, 1.0f / chain.subsymbols));
        const auto lower2 = hn::Mul(group.lower, group.lower);
        const auto upper2 = hn::Mul(group.upper, group.upper);
        std::conditional_t<Ring, HingeOverlap<D>, NoHinge> hinge(chain, group, factors);
        if constexpr (Ring)
            errors[chain.hinge] += sum_lanes(d, hn::Mul(share, hinge.variance));
        auto later_variance = hn::Zero(d);
        for (size_t row = chain.rows - 1; row-- > 0;) {
            const auto disturbance =
                hn::MulAdd(upper2, later_variance, group.load(one_tap.noise, row + 1));
            later_variance = hn::Div(group.template times_variance<true>(disturbance, row + 1),
                                     hn::Add(disturbance, lower2));
            const auto kept = group.load(factors.kept, row);
            auto error = hn::Div(kept, hn::MulAdd(hn::Div(lower2, disturbance), kept, one));
            if constexpr (Ring)
                error = hn::MulAdd(hinge.variance, hinge.next(group, factors, row), error);
            errors[chain.column[row + 1]] += sum_lanes(d, hn::Mul(share, error));
        }
    }
}

void errors(const Chain& chain, const OneTap& one_tap, const Factors& factors, float* errors) {
    with_shape(chain, [&](auto d, auto ring) HWY_ATTR {
        add_errors<decltype(ring)::value>(d, chain, one_tap, factors, errors);
    });
}
