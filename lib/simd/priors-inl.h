// SPDX-License-Identifier: GPL-3.0-or-later
// Moments and soft bits of symbols whose bits have prior log-likelihood ratios.

using Integers = hn::RebindToSigned<Widest>;

/// Writes a vector of scores for each bit of the symbols with these indices.
HWY_INLINE void load_priors(const float* ratios, hn::Vec<Integers> symbols, size_t bits,
                            Vec* scores) {
    const auto places = hn::Mul(symbols, hn::Set(Integers(), static_cast<std::int32_t>(bits)));
    for (size_t bit = 0; bit < bits; ++bit) {
        const Vec ratio = hn::GatherIndex(Widest(), ratios + bit, places);
        const Vec bounded = clamp(ratio, all(-max_prior), all(max_prior));
        scores[bit] = hn::IfThenZeroElse(hn::IsNaN(ratio), hn::Mul(bounded, all(log2_e)));
    }
}

/// An Observation whose points also score the prior of each bit that they have set.
struct Informed {
    HWY_INLINE Informed(const Observation& observation, const Vec* scores)
        : axis(observation.axis), seen(observation), priors(scores) {}

    HWY_INLINE Vec score(size_t point) const {
        Vec sum = seen.score(point);
        for (size_t bit = 0; point >> bit; ++bit)
            if (point >> bit & 1)
                sum = hn::Add(sum, priors[axis.position[bit]]);
        return sum;
    }

    const Axis& axis;
    const Observation seen;
    const Vec* const priors;
};

/// As posterior(), given the priors too.
HWY_FLATTEN void informed_posterior(const Alphabet& shared, const GridPriors& priors,
                                    const Complex* symbols, size_t rows, size_t pitch,
                                    const float* sinrs, Complex* means, float* variances) {
    const Widest d;
    const Alphabet alphabet = shared;
    const Axis &real = alphabet.axes[0], &imaginary = alphabet.axes[1];
    const float inverse_amplitude = 1 / alphabet.amplitude;
    for (size_t column = 0; column < pitch; column += lanes) {
        const Vec sinr = hn::LoadU(d, sinrs + column);
        const auto first_row = hn::LoadU(Integers(), priors.symbols + column);
        Vec variance = hn::Zero(d), scores[max_bits];
        for (size_t row = 0, at = column; row < rows; ++row, at += pitch) {
            load_priors(priors.ratios + row * priors.row_step * alphabet.bits, first_row,
                        alphabet.bits, scores);
            const Split<Widest> x = load_estimates(symbols + at, inverse_amplitude);
            Split<Widest> mean = any_moments(Informed({real, x, sinr}, scores), variance);
            if (!real.second)
                mean.im =
                    any_moments(Informed({imaginary, {x.im, x.re}, sinr}, scores), variance).re;
            store_interleaved(scale<Widest>(all(alphabet.amplitude), mean), means + at);
        }
        hn::StoreU(hn::Mul(variance, all(1.0f / rows)), d, variances + column);
    }
}

/// As soft_bits(), for each bit's posterior ratio less its prior. `priors` may be `soft_bits`.
HWY_FLATTEN void informed_soft_bits(const Alphabet& shared, const float* priors,
                                    const Complex* symbols, const float* sinrs, size_t count,
                                    float factor, float clip, float* soft_bits) {
    const Alphabet alphabet = shared;
    const size_t bits = alphabet.bits;
    const float inverse_amplitude = 1 / alphabet.amplitude;
    Complex last_symbols[lanes] = {};
    float last_sinrs[lanes] = {}, last_bits[lanes * max_bits] = {};
    for (size_t index = 0; index < count; index += lanes) {
        const size_t rest = count - index;
        const bool whole = rest >= lanes;
        if (!whole) {
            std::copy_n(symbols + index, rest, last_symbols);
            std::copy_n(sinrs + index, rest, last_sinrs);
            std::copy_n(priors + index * bits, rest * bits, last_bits);
        }
        const Vec sinr = hn::LoadU(Widest(), whole ? sinrs + index : last_sinrs);
        const auto x = load_estimates(whole ? symbols + index : last_symbols, inverse_amplitude);
        Vec scores[max_bits], ratios[max_bits];
        load_priors(whole ? priors + index * bits : last_bits, hn::Iota(Integers(), 0), bits,
                    scores);
        for (size_t axis = 0; axis < 2; ++axis) {
            const Observation seen(alphabet.axes[axis], axis ? Split<Widest>{x.im, x.re} : x, sinr);
            if (seen.axis.bits)
                axis_ratios<0>(Informed(seen, scores), false, ratios);
        }
        for (size_t bit = 0; bit < bits; ++bit)
            ratios[bit] = clamp(hn::Mul(hn::Sub(ratios[bit], scores[bit]), all(factor / log2_e)),
                                all(-clip), all(clip));
        store_by_symbol(ratios, bits, whole ? soft_bits + index * bits : last_bits);
        if (!whole)
            std::copy_n(last_bits, rest * bits, soft_bits + index * bits);
    }
}
