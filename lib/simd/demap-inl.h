// SPDX-License-Identifier: GPL-3.0-or-later
// What a symbol estimate in Gaussian noise says about the constellation: moments and soft bits.

/// An estimate on one axis, prepared so that a point's log-likelihood costs three operations.
template <class D>
struct Observation {
    /// The log-likelihood, less a term that is the same for all points.
    HWY_INLINE hn::Vec<D> score(size_t point) const {
        const float first = axis.first[point], second = axis.second ? axis.second[point] : 0.0f;
        auto sum = hn::Mul(sinr, hn::Set(D(), -first * first - second * second));
        if (axis.second)
            sum = hn::MulAdd(slope.im, hn::Set(D(), second), sum);
        return hn::MulAdd(slope.re, hn::Set(D(), first), sum);
    }

    HWY_INLINE hn::Vec<D> best_score() const {
        auto best = score(0);
        for (size_t point = 1; point < axis.points; ++point)
            best = hn::Max(best, score(point));
        return best;
    }

    /// The log-likelihood ratio of an axis with two points.
    HWY_INLINE hn::Vec<D> binary_ratio() const { return hn::Sub(score(1), score(0)); }

    const Axis& axis;
    Split<D> slope; ///< 2 sinr x; on a single dimension only `re` counts
    hn::Vec<D> sinr;
};

/// 2 sinr x on the constellation's unit-power scale. Clamping x keeps every score finite.
template <class D>
HWY_INLINE Split<D> slope_of(D d, const Alphabet& alphabet, const Complex* symbols,
                             hn::Vec<D> sinr) {
    const auto limit = hn::Set(d, 1e6f);
    const Split<D> x = scale<D>(hn::Set(d, 1 / alphabet.amplitude), load_interleaved(d, symbols));
    return scale<D>(hn::Add(sinr, sinr), {hn::Min(hn::Max(x.re, hn::Neg(limit)), limit),
                                          hn::Min(hn::Max(x.im, hn::Neg(limit)), limit)});
}

/// exp(x) for x <= 0 within 1e-5, kept clear of underflow. Highway's Exp takes twice as long, for
/// digits and ranges that a probability does not need.
template <class D>
HWY_INLINE hn::Vec<D> likelihood(D d, hn::Vec<D> x) {
    const hn::RebindToSigned<D> integers;
    x = hn::Max(x, hn::Set(d, -80.0f));
    const auto octaves = hn::NearestInt(hn::Mul(x, hn::Set(d, 1.44269504f)));
    const auto rest = hn::NegMulAdd(hn::ConvertTo(d, octaves), hn::Set(d, 0.693147181f), x);
    const auto square = hn::Mul(rest, rest);
    const auto high = hn::MulAdd(rest, hn::Set(d, 1 / 120.0f), hn::Set(d, 1 / 24.0f));
    const auto middle = hn::MulAdd(rest, hn::Set(d, 1 / 6.0f), hn::Set(d, 0.5f));
    const auto series =
        hn::MulAdd(hn::MulAdd(high, square, middle), square, hn::Add(rest, hn::Set(d, 1.0f)));
    return hn::BitCast(d, hn::Add(hn::BitCast(integers, series), hn::ShiftLeft<23>(octaves)));
}

/// Returns the posterior mean on an axis, and adds the posterior variance to `variance`.
template <class D>
HWY_INLINE Split<D> axis_moments(D d, const Observation<D>& seen, hn::Vec<D>& variance) {
    const Axis& axis = seen.axis;
    const auto one = hn::Set(d, 1.0f);
    if (!axis.second && axis.points == 1)
        return {hn::Set(d, axis.first[0]), hn::Zero(d)};
    if (!axis.second && axis.points == 2) {
        const auto ratio = seen.binary_ratio();
        const auto odds = likelihood(d, hn::Neg(hn::Abs(ratio)));
        const auto likely = hn::Div(one, hn::Add(one, odds)), unlikely = hn::Mul(odds, likely);
        const float step = axis.first[1] - axis.first[0];
        variance = hn::MulAdd(hn::Mul(likely, unlikely), hn::Set(d, step * step), variance);
        const auto second = hn::IfThenElse(hn::Gt(ratio, hn::Zero(d)), likely, unlikely);
        return {hn::MulAdd(second, hn::Set(d, step), hn::Set(d, axis.first[0])), hn::Zero(d)};
    }
    const auto best = seen.best_score();
    auto total = hn::Zero(d), power = hn::Zero(d);
    Split<D> mean = zero(d);
    for (size_t point = 0; point < axis.points; ++point) {
        const auto weight = likelihood(d, hn::Sub(seen.score(point), best));
        const float re = axis.first[point], im = axis.second ? axis.second[point] : 0.0f;
        total = hn::Add(total, weight);
        mean = add_scaled<D>(mean, weight, {hn::Set(d, re), hn::Set(d, im)});
        power = hn::MulAdd(weight, hn::Set(d, re * re + im * im), power);
    }
    const auto inverse = hn::Div(one, total);
    mean = scale<D>(inverse, mean);
    const auto spread = hn::MulSub(power, inverse, add_norm<D>(hn::Zero(d), mean));
    variance = hn::Add(variance, hn::Max(spread, hn::Zero(d)));
    return mean;
}

/// Writes the posterior means of `rows` rows of `pitch` estimates, and each column's mean posterior
/// variance. `pitch` is a multiple of max_lanes.
void posterior(const Alphabet& shared, const Complex* symbols, size_t rows, size_t pitch,
               const float* sinrs, Complex* means, float* variances) {
    using D = Widest;
    const D d;
    const Alphabet alphabet = shared;
    for (size_t column = 0; column < pitch; column += hn::Lanes(d)) {
        const auto sinr = hn::LoadU(d, sinrs + column);
        auto variance = hn::Zero(d);
        for (size_t row = 0; row < rows; ++row) {
            const size_t at = row * pitch + column;
            const Split<D> slope = slope_of(d, alphabet, symbols + at, sinr);
            Split<D> mean = axis_moments(d, {alphabet.axes[0], slope, sinr}, variance);
            if (!alphabet.axes[0].second)
                mean.im =
                    axis_moments(d, {alphabet.axes[1], {slope.im, slope.re}, sinr}, variance).re;
            store_interleaved(scale<D>(hn::Set(d, alphabet.amplitude), mean), means + at);
        }
        hn::StoreU(hn::Mul(variance, hn::Set(d, 1.0f / rows)), d, variances + column);
    }
}

/// Takes out of posterior()'s results what they owe to the estimates themselves, as expectation
/// propagation does, and multiplies the means by `mean_scale`. Fed back whole, a mean would carry
/// the very noise that the next pass takes to be independent of it.
void extrinsic(const Complex* symbols, size_t rows, size_t pitch, const float* sinrs,
               float mean_scale, Complex* means, float* variances) {
    using D = Widest;
    const D d;
    const auto one = hn::Set(d, 1.0f);
    constexpr float max_share = 0.9f;
    for (size_t column = 0; column < pitch; column += hn::Lanes(d)) {
        const auto sinr = hn::LoadU(d, sinrs + column), variance = hn::LoadU(d, variances + column);
        // A few doubtful symbols can make the share reach 1, and the division blow up.
        const auto share = hn::Min(hn::Mul(variance, sinr), hn::Set(d, max_share));
        const auto boost = hn::Div(one, hn::Sub(one, share));
        hn::StoreU(hn::Mul(variance, boost), d, variances + column);
        const auto factor = hn::Mul(boost, hn::Set(d, mean_scale));
        for (size_t at = column; at < rows * pitch; at += pitch) {
            const Split<D> rest = subtract_scaled<D>(load_interleaved(d, means + at), share,
                                                     load_interleaved(d, symbols + at));
            store_interleaved(scale<D>(factor, rest), means + at);
        }
    }
}

constexpr size_t max_bits = 10;
static_assert(size_t{1} << max_bits == max_constellation_points);

/// Writes the exact log-likelihood ratio of each of an axis's bits to its place in `ratios`.
template <class D>
HWY_INLINE void axis_ratios(D d, const Observation<D>& seen, hn::Vec<D>* ratios) {
    const Axis& axis = seen.axis;
    if (axis.bits <= 1) {
        if (axis.bits == 1)
            ratios[axis.position[0]] = seen.binary_ratio();
        return;
    }
    const auto best = seen.best_score();
    hn::Vec<D> sums[max_bits][2], peaks[max_bits][2];
    for (size_t bit = 0; bit < axis.bits; ++bit) {
        sums[bit][0] = sums[bit][1] = hn::Zero(d);
        peaks[bit][0] = peaks[bit][1] = hn::Set(d, -1e30f);
    }
    for (size_t point = 0; point < axis.points; ++point) {
        const auto score = hn::Sub(seen.score(point), best);
        const auto weight = likelihood(d, score);
        for (size_t bit = 0; bit < axis.bits; ++bit) {
            const size_t value = (point >> bit) & 1;
            sums[bit][value] = hn::Add(sums[bit][value], weight);
            peaks[bit][value] = hn::Max(peaks[bit][value], score);
        }
    }
    for (size_t bit = 0; bit < axis.bits; ++bit) {
        // Where one sum nears underflow, the two best points decide, within about 1 %.
        const auto rough = hn::Sub(peaks[bit][1], peaks[bit][0]);
        const auto exact = hn::Log(d, hn::Div(sums[bit][1], sums[bit][0]));
        ratios[axis.position[bit]] =
            hn::IfThenElse(hn::Gt(hn::Abs(rough), hn::Set(d, 70.0f)), rough, exact);
    }
}

void soft_bits(const Alphabet& shared, const Complex* symbols, const float* sinrs, size_t count,
               float factor, float clip, float* soft_bits) {
    const Alphabet alphabet = shared;
    for_each_vector(count, [&](auto d, size_t index) HWY_ATTR {
        using D = decltype(d);
        const auto sinr = hn::LoadU(d, sinrs + index), limit = hn::Set(d, clip);
        const Split<D> slope = slope_of(d, alphabet, symbols + index, sinr);
        hn::Vec<D> ratios[max_bits];
        axis_ratios(d, {alphabet.axes[0], slope, sinr}, ratios);
        axis_ratios(d, {alphabet.axes[1], {slope.im, slope.re}, sinr}, ratios);
        const auto output = [&](size_t bit) HWY_ATTR {
            return hn::Min(hn::Max(hn::Mul(ratios[bit], hn::Set(d, factor)), hn::Neg(limit)),
                           limit);
        };
        float* target = soft_bits + index * alphabet.bits;
        if (alphabet.bits == 2) {
            hn::StoreInterleaved2(output(0), output(1), d, target);
            return;
        }
        for (size_t bit = 0; bit < alphabet.bits; ++bit) {
            float values[max_lanes];
            hn::StoreU(output(bit), d, values);
            for (size_t lane = 0; lane < hn::Lanes(d); ++lane)
                target[lane * alphabet.bits + bit] = values[lane];
        }
    });
}
