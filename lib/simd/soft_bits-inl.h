// SPDX-License-Identifier: GPL-3.0-or-later
// The exact log-likelihood ratio of each bit.

constexpr size_t max_bits = 10;
static_assert(size_t{1} << max_bits == max_constellation_points);

/// Beyond this score a sum of likelihoods nears underflow. The two best points then decide, within
/// about 1 %.
constexpr float decisive_score = 70 * log2_e;

/// log2(a / b) for positive numbers of normal size.
HWY_INLINE Vec log_ratio(Vec a, Vec b) {
    const Widest d;
    const hn::RebindToSigned<Widest> integers;
    const auto bits = hn::BitCast(integers, a);
    const auto octaves = hn::ShiftRight<23>(
        hn::Add(hn::Sub(bits, hn::BitCast(integers, b)), hn::Set(integers, 1 << 22)));
    const Vec near = hn::BitCast(d, hn::Sub(bits, hn::ShiftLeft<23>(octaves)));
    // The logarithm is twice the inverse hyperbolic tangent of z, which is at most 0.21.
    const Vec z = hn::Mul(hn::Sub(near, b), reciprocal(d, hn::Add(near, b))),
              square = hn::Mul(z, z);
    Vec series = hn::MulAdd(square, all(2 * log2_e / 7), all(2 * log2_e / 5));
    series = hn::MulAdd(series, square, all(2 * log2_e / 3));
    series = hn::MulAdd(series, square, all(2 * log2_e));
    return hn::MulAdd(series, z, hn::ConvertTo(d, octaves));
}

/// Calls use(bit, zeros, ones) with the join of the values whose index has that bit clear, and of
/// those that have it set. Folding the array in half for each bit takes three joins a value.
template <class Join, class Use>
HWY_INLINE void join_by_bit(Vec* values, size_t bits, const Join& join, const Use& use) {
    for (size_t bit = bits; bit-- > 0;) {
        const size_t half = size_t{1} << bit;
        Vec zeros = values[0], ones = values[half];
        values[0] = join(zeros, ones);
        for (size_t index = 1; index < half; ++index) {
            zeros = join(zeros, values[index]);
            ones = join(ones, values[half + index]);
            values[index] = join(values[index], values[half + index]);
        }
        use(bit, zeros, ones);
    }
}

/// Writes the ratio of each of an axis's bits, as a score, to its place in `ratios`. `Bits` is
/// their number on a single dimension, or zero for any axis. `rough` takes the two best points
/// alone.
template <size_t Bits, class Seen = Observation>
HWY_INLINE void axis_ratios(const Seen& seen, bool rough, Vec* ratios) {
    const size_t bits = Bits ? Bits : seen.axis.bits, points = size_t{1} << bits;
    const size_t* position = seen.axis.position;
    const auto score = [&](size_t point) HWY_ATTR {
        if constexpr (Bits > 0)
            return seen.line_score(point);
        else
            return seen.score(point);
    };
    Vec values[Bits ? 1 << Bits : max_constellation_points];
    for (size_t point = 0; point < points; ++point)
        values[point] = score(point);
    join_by_bit(
        values, bits, [](Vec a, Vec b) HWY_ATTR { return hn::Max(a, b); },
        [&](size_t bit, Vec zeros, Vec ones)
            HWY_ATTR { ratios[position[bit]] = hn::Sub(ones, zeros); });
    if (rough || bits <= 1)
        return;
    const Vec best = values[0];
    for (size_t point = 0; point < points; ++point)
        values[point] = likelihood(hn::Sub(score(point), best));
    join_by_bit(
        values, bits, [](Vec a, Vec b) HWY_ATTR { return hn::Add(a, b); },
        [&](size_t bit, Vec zeros, Vec ones) HWY_ATTR {
            Vec& ratio = ratios[position[bit]];
            ratio = hn::IfThenElse(hn::Gt(hn::Abs(ratio), all(decisive_score)), ratio,
                                   log_ratio(ones, zeros));
        });
}

/// Stores a vector for each bit as the bits of one symbol after another.
HWY_INLINE void store_by_symbol(const Vec* values, size_t bits, float* target) {
    const Widest d;
    if (bits == 2)
        return store_interleaved<Widest>({values[0], values[1]},
                                         reinterpret_cast<Complex*>(target));
    if (bits == 4)
        return hn::StoreInterleaved4(values[0], values[1], values[2], values[3], d, target);
    if (bits == 6) {
        // Three values to each of the two halves of a symbol.
        Complex halves[3][lanes];
        for (size_t bit = 0; bit < 3; ++bit)
            store_interleaved<Widest>({values[bit], values[bit + 3]}, halves[bit]);
        for (size_t part = 0; part < 2; ++part) {
            const auto load = [&](size_t bit) HWY_ATTR {
                return hn::LoadU(d, reinterpret_cast<const float*>(halves[bit]) + part * lanes);
            };
            hn::StoreInterleaved3(load(0), load(1), load(2), d, target + 3 * part * lanes);
        }
        return;
    }
    for (size_t bit = 0; bit < bits; ++bit) {
        float single[lanes];
        hn::StoreU(values[bit], d, single);
        for (size_t lane = 0; lane < lanes; ++lane)
            target[lane * bits + bit] = single[lane];
    }
}

/// `count` is a multiple of the lanes. From `sharp_sinr` on, the two best points decide.
template <size_t Bits>
HWY_NOINLINE HWY_FLATTEN void soft_bit_vectors(const Alphabet alphabet, const Complex* symbols,
                                               const float* sinrs, size_t count, float factor,
                                               float clip, float sharp_sinr, float* soft_bits) {
    const Widest d;
    const size_t bits = Bits ? 2 * Bits : alphabet.bits;
    const float inverse_amplitude = 1 / alphabet.amplitude;
    for (size_t index = 0; index < count; index += lanes) {
        const Vec sinr = hn::LoadU(d, sinrs + index);
        const bool rough = Bits != 1 && hn::AllTrue(d, hn::Gt(sinr, all(sharp_sinr)));
        const Split<Widest> x = load_estimates(symbols + index, inverse_amplitude);
        Vec ratios[max_bits];
        axis_ratios<Bits>({alphabet.axes[0], x, sinr}, rough, ratios);
        if (Bits || alphabet.axes[1].bits)
            axis_ratios<Bits>({alphabet.axes[1], {x.im, x.re}, sinr}, rough, ratios);
        for (size_t bit = 0; bit < bits; ++bit)
            ratios[bit] = clamp(hn::Mul(ratios[bit], all(factor / log2_e)), all(-clip), all(clip));
        store_by_symbol(ratios, bits, soft_bits + index * bits);
    }
}

void soft_bits(const Alphabet& alphabet, const Complex* symbols, const float* sinrs, size_t count,
               float factor, float clip, float* soft_bits) {
    const Axis* axes = alphabet.axes;
    const size_t square_bits = !axes[0].second && axes[0].bits == axes[1].bits ? axes[0].bits : 0;
    const auto vectors = square_bits == 1   ? soft_bit_vectors<1>
                         : square_bits == 2 ? soft_bit_vectors<2>
                         : square_bits == 3 ? soft_bit_vectors<3>
                                            : soft_bit_vectors<0>;
    // On Gray ladders a third point matters only to a bit whose ratio is twice sinr step^2, less
    // the 20 within which it does. From here on that is beyond decisive_score.
    float sharp_sinr = std::numeric_limits<float>::infinity();
    if (square_bits > 1) {
        const Ladder real(axes[0]), imaginary(axes[1]);
        const float step = std::min(real.step, imaginary.step);
        if (real.gray && imaginary.gray)
            sharp_sinr = 45 / (step * step);
    }
    const size_t whole = count - count % lanes, rest = count - whole;
    vectors(alphabet, symbols, sinrs, whole, factor, clip, sharp_sinr, soft_bits);
    if (rest == 0)
        return;
    Complex last_symbols[lanes] = {};
    float last_sinrs[lanes], last_bits[lanes * max_bits];
    std::copy_n(symbols + whole, rest, last_symbols);
    for (size_t lane = 0; lane < lanes; ++lane)
        last_sinrs[lane] = sinrs[std::min(whole + lane, count - 1)];
    vectors(alphabet, last_symbols, last_sinrs, lanes, factor, clip, sharp_sinr, last_bits);
    std::copy_n(last_bits, rest * alphabet.bits, soft_bits + whole * alphabet.bits);
}
