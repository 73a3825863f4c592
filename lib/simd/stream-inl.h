// SPDX-License-Identifier: GPL-3.0-or-later
// Loops over a stream of samples, for finding and following bursts.

/// output[n] = (input[n] - offset) exp(j (phase + step n))
void rotate(const Complex* input, Complex offset, double phase, double step, Complex* output,
            size_t count) {
    // A phasor advanced in single precision drifts, so it starts afresh now and then.
    constexpr size_t stretch = 1024;
    const Widest d;
    const size_t lanes = hn::Lanes(d);
    const ComplexDouble turn = std::polar(1.0, step);
    const Complex advance(std::polar(1.0, step * lanes));
    for (size_t first = 0; first < count; first += stretch) {
        Complex phasors[max_lanes];
        ComplexDouble next = std::polar(1.0, phase + step * first);
        for (size_t lane = 0; lane < lanes; ++lane, next *= turn)
            phasors[lane] = Complex(next);
        Split<Widest> phasor = load_interleaved(d, phasors);
        const size_t end = std::min(count, first + stretch);
        size_t n = first;
        for (; n + lanes <= end; n += lanes) {
            const auto value = add(load_interleaved(d, input + n), broadcast(d, -offset));
            store_interleaved(times(value, phasor), output + n);
            phasor = times(phasor, broadcast(d, advance));
        }
        store_interleaved(phasor, phasors);
        for (size_t lane = 0; n < end; ++n, ++lane)
            output[n] = (input[n] - offset) * phasors[lane];
    }
}

/// The sum of conj(left) right.
Complex dot(const Complex* left, const Complex* right, size_t count) {
    const Widest d;
    Split<Widest> sum = zero(d);
    size_t n = 0;
    for (; n + hn::Lanes(d) <= count; n += hn::Lanes(d))
        sum = add(sum, conj_times(load_interleaved(d, left + n), load_interleaved(d, right + n)));
    Complex total(sum_lanes(d, sum.re), sum_lanes(d, sum.im));
    for (; n < count; ++n)
        total += std::conj(left[n]) * right[n];
    return total;
}

#if HWY_TARGET != HWY_SCALAR
/// Adds up a vector's blocks of four lanes.
template <class D>
HWY_INLINE hn::Vec128<float> sum_blocks(D, hn::Vec<D> value) {
    if constexpr (hn::MaxLanes(D()) == 4) {
        return value;
    } else {
        const hn::Half<D> half;
        return sum_blocks(half, hn::LowerHalf(half, value) + hn::UpperHalf(half, value));
    }
}
#endif

/// The sums over the lanes of two complex vectors, in a third of the shuffles that each would take.
template <class D>
HWY_INLINE void sum_both(D d, const Split<D>& a, const Split<D>& b, Complex& sum_a,
                         Complex& sum_b) {
#if HWY_TARGET == HWY_SCALAR
    sum_a = {sum_lanes(d, a.re), sum_lanes(d, a.im)};
    sum_b = {sum_lanes(d, b.re), sum_lanes(d, b.im)};
#else
    const hn::Repartition<std::uint64_t, D> pairs;
    const auto merged = [&](const Split<D>& x) GFDM_INLINED {
        return hn::BitCast(pairs,
                           hn::InterleaveLower(d, x.re, x.im) + hn::InterleaveUpper(d, x.re, x.im));
    };
    const auto first = merged(a), second = merged(b);
    const auto blocks = hn::BitCast(d, hn::InterleaveLower(pairs, first, second)) +
                        hn::BitCast(d, hn::InterleaveUpper(pairs, first, second));
    alignas(16) float sums[4];
    hn::Store(sum_blocks(d, blocks), hn::Full128<float>(), sums);
    sum_a = {sums[0], sums[1]};
    sum_b = {sums[2], sums[3]};
#endif
}

/// The sums over each of `chunks` runs of `length` samples. `lag` earlier samples must exist.
void chunk_sums(const Complex* samples, size_t lag, size_t length, size_t chunks,
                ChunkSums* results) {
    const Widest d;
    for (size_t chunk = 0; chunk < chunks; ++chunk, samples += length) {
        Split<Widest> sum = zero(d), product = zero(d);
        auto energy = hn::Zero(d);
        size_t n = 0;
        for (; n + hn::Lanes(d) <= length; n += hn::Lanes(d)) {
            const auto value = load_interleaved(d, samples + n);
            sum = add(sum, value);
            energy = add_norm<Widest>(energy, value);
            product = add(product, conj_times(load_interleaved(d, samples + n - lag), value));
        }
        ChunkSums& result = results[chunk];
        sum_both(d, sum, product, result.sum, result.product);
        result.energy = sum_lanes(d, energy);
        for (; n < length; ++n) {
            result.sum += samples[n];
            result.energy += std::norm(samples[n]);
            result.product += std::conj(*(samples + n - lag)) * samples[n];
        }
    }
}
