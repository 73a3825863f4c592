// SPDX-License-Identifier: GPL-3.0-or-later
// The symbols' posterior means and variances. Each function returns a mean on one axis, and adds
// the variance to `variance`.

template <class Seen = Observation>
HWY_INLINE Split<Widest> any_moments(const Seen& seen, Vec& variance) {
    const Widest d;
    const Axis& axis = seen.axis;
    if (axis.points == 1)
        return {all(axis.first[0]), hn::Zero(d)};
    Vec best = seen.score(0), total = hn::Zero(d), power = hn::Zero(d);
    for (size_t point = 1; point < axis.points; ++point)
        best = hn::Max(best, seen.score(point));
    Split<Widest> mean = zero(d);
    for (size_t point = 0; point < axis.points; ++point) {
        const Vec weight = likelihood(hn::Sub(seen.score(point), best));
        const float re = axis.first[point], im = axis.second ? axis.second[point] : 0.0f;
        total = hn::Add(total, weight);
        mean = add_scaled<Widest>(mean, weight, {all(re), all(im)});
        power = hn::MulAdd(weight, all(re * re + im * im), power);
    }
    const Vec inverse = reciprocal(d, total);
    mean = scale<Widest>(inverse, mean);
    const Vec spread = hn::MulSub(power, inverse, add_norm<Widest>(hn::Zero(d), mean));
    variance = hn::Add(variance, hn::Max(spread, hn::Zero(d)));
    return mean;
}

/// A Ladder at the SINRs of a vector of columns. Places, means and variances are in steps.
struct LadderColumns {
    HWY_INLINE LadderColumns(const Ladder& ladder, size_t levels, Vec sinr)
        : top(all(levels - 1)), sharpness(hn::Mul(sinr, all(ladder.step * ladder.step * log2_e))),
          decay(likelihood(hn::Mul(sharpness, all(-2)))) {
        const auto all_above = [&](float least) HWY_ATTR {
            return hn::AllTrue(Widest(), hn::Gt(sharpness, all(least)));
        };
        // The level j steps from the nearest is at most 2^(-sharpness j (j - 1)) times as likely
        // as the first on its side. Those below rounding in all lanes are left out.
        if (levels > 2 && !all_above(24))
            for (reach = 1; reach + 1 < levels && !all_above(26.0f / (reach * (reach + 1)));)
                ++reach;
    }

    /// Only the two levels around the estimate count.
    HWY_INLINE Vec pair_moments(Vec place, Vec& variance) const {
        const Vec middle = hn::Sub(place, all(0.5f));
        const Vec bounded = clamp(middle, all(0), hn::Sub(top, all(1)));
        const Vec lower = hn::Sub(hn::Add(bounded, all(rounder)), all(rounder));
        const Vec offset = hn::Sub(middle, lower);
        const Vec odds = likelihood(hn::Mul(hn::Abs(offset), hn::Mul(sharpness, all(-2))));
        const Vec likely = reciprocal(Widest(), hn::Add(all(1), odds));
        const Vec unlikely = hn::Mul(odds, likely);
        variance = hn::MulAdd(likely, unlikely, variance);
        return hn::Add(lower, hn::IfThenElse(hn::Gt(offset, all(0)), likely, unlikely));
    }

    /// Going outwards from the nearest level, the ratio of neighbouring likelihoods falls by
    /// `decay` a step, so that two exponentials give them all.
    HWY_INLINE Vec moments(Vec place, Vec& variance) const {
        const Vec nearest = hn::Sub(hn::Add(clamp(place, all(0), top), all(rounder)), all(rounder));
        const Vec above = hn::Sub(top, nearest), offset = hn::Sub(place, nearest);
        const Vec tilt = hn::Mul(hn::Add(sharpness, sharpness), offset);
        Vec up_ratio = likelihood(hn::Min(hn::Sub(tilt, sharpness), all(0)));
        Vec down_ratio = likelihood(hn::Min(hn::Sub(hn::Neg(tilt), sharpness), all(0)));
        Vec up = all(1), down = up, total = up, distance = up, first = all(0), second = first;
        for (size_t step = 0; step < reach; ++step) {
            up = hn::IfThenElseZero(hn::Le(distance, above), hn::Mul(up, up_ratio));
            down = hn::IfThenElseZero(hn::Le(distance, nearest), hn::Mul(down, down_ratio));
            const Vec both = hn::Add(up, down);
            total = hn::Add(total, both);
            first = hn::MulAdd(distance, hn::Sub(up, down), first);
            second = hn::MulAdd(hn::Mul(distance, distance), both, second);
            up_ratio = hn::Mul(up_ratio, decay);
            down_ratio = hn::Mul(down_ratio, decay);
            distance = hn::Add(distance, all(1));
        }
        const Vec inverse = reciprocal(Widest(), total), mean = hn::Mul(first, inverse);
        variance = hn::MulAdd(hn::NegMulAdd(mean, first, second), inverse, variance);
        return hn::Add(nearest, mean);
    }

    const Vec top, sharpness, decay;
    size_t reach = 0; ///< the levels that count on each side of the nearest; zero for a pair
};

/// Writes the posterior means of `rows` rows of `pitch` estimates, and each column's mean posterior
/// variance. `pitch` is a multiple of max_lanes.
HWY_FLATTEN void posterior(const Alphabet& shared, const Complex* symbols, size_t rows,
                           size_t pitch, const float* sinrs, Complex* means, float* variances) {
    const Widest d;
    const Alphabet alphabet = shared;
    const Axis &real = alphabet.axes[0], &imaginary = alphabet.axes[1];
    const Ladder ladder(real), other(imaginary);
    const bool square = ladder.step > 0 && real.points == imaginary.points &&
                        ladder.lowest == other.lowest && ladder.step == other.step;
    const float inverse_amplitude = 1 / alphabet.amplitude;
    const Vec per_step = all(square ? 1 / ladder.step : 0), lowest = all(ladder.lowest);
    const Vec sent_step = all(ladder.step * alphabet.amplitude);
    const Vec sent_lowest = all(ladder.lowest * alphabet.amplitude);
    for (size_t column = 0; column < pitch; column += lanes) {
        const Vec sinr = hn::LoadU(d, sinrs + column);
        Vec variance = hn::Zero(d);
        const auto for_each_row = [&](const auto& mean_of) HWY_ATTR {
            for (size_t at = column; at < rows * pitch; at += pitch)
                store_interleaved(mean_of(load_estimates(symbols + at, inverse_amplitude)),
                                  means + at);
        };
        const auto on_both_axes = [&](const auto& moments) HWY_ATTR {
            const auto mean_on_axis = [&](Vec x) HWY_ATTR {
                return hn::MulAdd(moments(hn::Mul(hn::Sub(x, lowest), per_step)), sent_step,
                                  sent_lowest);
            };
            for_each_row([&](const Split<Widest>& x) HWY_ATTR {
                return Split<Widest>{mean_on_axis(x.re), mean_on_axis(x.im)};
            });
            variance = hn::Mul(variance, all(ladder.step * ladder.step));
        };
        if (square) {
            const LadderColumns levels(ladder, real.points, sinr);
            if (levels.reach == 0)
                on_both_axes([&](Vec place)
                                 HWY_ATTR { return levels.pair_moments(place, variance); });
            else
                on_both_axes([&](Vec place) HWY_ATTR { return levels.moments(place, variance); });
        } else {
            for_each_row([&](const Split<Widest>& x) HWY_ATTR {
                Split<Widest> mean = any_moments({real, x, sinr}, variance);
                if (!real.second)
                    mean.im = any_moments({imaginary, {x.im, x.re}, sinr}, variance).re;
                return scale<Widest>(all(alphabet.amplitude), mean);
            });
        }
        hn::StoreU(hn::Mul(variance, all(1.0f / rows)), d, variances + column);
    }
}

/// Takes out of posterior()'s results what they owe to the estimates themselves, as expectation
/// propagation does, and multiplies the means by `mean_scale`. Fed back whole, a mean would carry
/// the very noise that the next pass takes to be independent of it.
void extrinsic(const Complex* symbols, size_t rows, size_t pitch, const float* sinrs,
               float mean_scale, Complex* means, float* variances) {
    const Widest d;
    constexpr float max_share = 0.9f;
    for (size_t column = 0; column < pitch; column += lanes) {
        const Vec sinr = hn::LoadU(d, sinrs + column), variance = hn::LoadU(d, variances + column);
        // A few doubtful symbols can make the share reach 1, and the division blow up.
        const Vec share = hn::Min(hn::Mul(variance, sinr), all(max_share));
        const Vec boost = reciprocal(d, hn::Sub(all(1), share));
        hn::StoreU(hn::Mul(variance, boost), d, variances + column);
        const Vec factor = hn::Mul(boost, all(mean_scale)), own = hn::Mul(factor, share);
        // The same factor for both parts of a value spares splitting them.
        Complex factors[lanes], owns[lanes];
        store_interleaved<Widest>({factor, factor}, factors);
        store_interleaved<Widest>({own, own}, owns);
        const auto load = [d](const Complex* source, size_t half) HWY_ATTR {
            return hn::LoadU(d, reinterpret_cast<const float*>(source) + half * lanes);
        };
        unrolled<2>([&](auto half) HWY_ATTR {
            const Vec keep = load(factors, half), remove = load(owns, half);
            for (size_t at = column; at < rows * pitch; at += pitch)
                hn::StoreU(hn::NegMulAdd(remove, load(symbols + at, half),
                                         hn::Mul(keep, load(means + at, half))),
                           d, reinterpret_cast<float*>(means + at) + half * lanes);
        });
    }
}
