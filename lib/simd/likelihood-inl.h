// SPDX-License-Identifier: GPL-3.0-or-later
// Likelihoods of a constellation's points. Their logarithms, the scores, are to the base 2.

using Vec = hn::Vec<Widest>;
constexpr size_t lanes = hn::MaxLanes(Widest());
constexpr float log2_e = 1.44269504f;
/// Adding this rounds a small number to an integer, and leaves that in the lowest bits.
constexpr float rounder = 3 << 22;

HWY_INLINE Vec all(float value) {
    return hn::Set(Widest(), value);
}

HWY_INLINE Vec clamp(Vec value, Vec low, Vec high) {
    return hn::Min(hn::Max(value, low), high);
}

/// 2^score for a score <= 0 within 3e-6, kept clear of underflow. Highway's Exp takes twice as
/// long, for digits and ranges that a probability does not need.
HWY_INLINE Vec likelihood(Vec score) {
    const hn::RebindToSigned<Widest> integers;
    score = hn::Max(score, all(-115));
    const Vec octaves = hn::Add(score, all(rounder));
    const Vec rest = hn::Sub(score, hn::Sub(octaves, all(rounder)));
    Vec series = hn::MulAdd(rest, all(0.00958285343f), all(0.0559064285f));
    series = hn::MulAdd(series, rest, all(0.240240986f));
    series = hn::MulAdd(series, rest, all(0.693124193f));
    series = hn::MulAdd(series, rest, all(1));
    return hn::BitCast(Widest(), hn::Add(hn::BitCast(integers, series),
                                         hn::ShiftLeft<23>(hn::BitCast(integers, octaves))));
}

/// Estimates on the constellation's unit-power scale. Clamping them keeps every score finite.
HWY_INLINE Split<Widest> load_estimates(const Complex* symbols, float inverse_amplitude) {
    const auto x = scale<Widest>(all(inverse_amplitude), load_interleaved(Widest(), symbols));
    return {clamp(x.re, all(-1e6f), all(1e6f)), clamp(x.im, all(-1e6f), all(1e6f))};
}

/// An estimate on one axis, prepared so that a point's score costs three operations.
struct Observation {
    /// On a single dimension only the real part of x counts.
    HWY_INLINE Observation(const Axis& points, const Split<Widest>& x, Vec sinr)
        : axis(points), precision(hn::Mul(sinr, all(log2_e))),
          slope(scale<Widest>(hn::Add(precision, precision), x)) {}

    /// Each score lacks a term that is the same for all points.
    HWY_INLINE Vec line_score(size_t point) const {
        const Vec level = all(axis.first[point]);
        return hn::Mul(level, hn::NegMulAdd(precision, level, slope.re));
    }

    HWY_INLINE Vec score(size_t point) const {
        if (!axis.second)
            return line_score(point);
        const Vec level = all(axis.second[point]);
        return hn::MulAdd(level, hn::NegMulAdd(precision, level, slope.im), line_score(point));
    }

    const Axis& axis;
    const Vec precision;
    const Split<Widest> slope;
};
