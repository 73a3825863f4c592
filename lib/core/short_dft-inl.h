// SPDX-License-Identifier: GPL-3.0-or-later
// ColumnDft at the lengths that GFDM uses most, unrolled and with the roots in registers.

/// The DFT of an odd number of vectors, by the formula in column_dft.cc.
template <size_t Length>
class OddDft {
public:
    using Value = Packed::Value;

    /// Root k is roots[2 k step] + j roots[2 k step + 1].
    HWY_INLINE OddDft(const float* roots, size_t step) {
        unrolled<half>([&](size_t k) GFDM_INLINED {
            const float* root = roots + 2 * (k + 1) * step;
            cosines_[k] = hn::Set(Widest(), root[0]);
            sines_[k] = hn::OddEven(hn::Set(Widest(), root[1]), hn::Set(Widest(), -root[1]));
        });
    }

    /// Transforms the vectors at(0) to at(Length - 1) in place.
    template <class At>
    HWY_INLINE void operator()(const At& at) const {
        const Value first = at(0);
        Value sums[half + 1], swapped[half + 1];
        unrolled<half>([&](size_t n) GFDM_INLINED {
            const Value a = at(n + 1), b = at(Length - 1 - n);
            sums[n] = a + b, swapped[n] = hn::Shuffle2301(a - b);
            at(0) = at(0) + sums[n];
        });
        unrolled<half>([&](size_t k) GFDM_INLINED {
            Value even = hn::MulAdd(cosines_[k], sums[0], first), odd = sines_[k] * swapped[0];
            unrolled<half, 1>([&](size_t n) GFDM_INLINED {
                const size_t root = (n + 1) * (k + 1) % Length;
                if (root == 0) {
                    even = even + sums[n];
                } else if (root <= half) {
                    even = hn::MulAdd(cosines_[root - 1], sums[n], even);
                    odd = hn::MulAdd(sines_[root - 1], swapped[n], odd);
                } else {
                    even = hn::MulAdd(cosines_[Length - root - 1], sums[n], even);
                    odd = hn::NegMulAdd(sines_[Length - root - 1], swapped[n], odd);
                }
            });
            at(k + 1) = even + odd, at(Length - 1 - k) = even - odd;
        });
    }

private:
    static constexpr size_t half = Length / 2;
    Value cosines_[half + 1], sines_[half + 1];
};

/// Good and Thomas's algorithm for coprime P and Q, which needs no twiddles between its stages.
/// Input Q p + P q goes to [p][q] of a P x Q array, and output k comes from [k mod P][k mod Q].
template <size_t P, size_t Q>
class PrimeFactorDft {
public:
    using Value = Packed::Value;
    static constexpr size_t length = P * Q;

    explicit HWY_INLINE PrimeFactorDft(const float* roots) : down_(roots, Q), across_(roots, P) {}

    /// Transforms in place, as the other classes do.
    HWY_INLINE void operator()(Value (&values)[length]) const {
        Value grid[P][Q];
        const auto at = [&](size_t p, size_t q) GFDM_INLINED -> Value& { return grid[p][q]; };
        unrolled<length>([&](size_t n) GFDM_INLINED {
            at(n / Q, n % Q) = values[(Q * (n / Q) + P * (n % Q)) % length];
        });
        unrolled<Q>([&](size_t q) GFDM_INLINED {
            down_([&](size_t p) GFDM_INLINED -> Value& { return at(p, q); });
        });
        unrolled<P>([&](size_t p) GFDM_INLINED {
            across_([&](size_t q) GFDM_INLINED -> Value& { return at(p, q); });
        });
        unrolled<length>([&](size_t k) GFDM_INLINED { values[k] = at(k % P, k % Q); });
    }

private:
    const OddDft<P> down_;
    const OddDft<Q> across_;
};

/// Cooley and Tukey's algorithm for a power of two.
template <size_t Length>
class Radix2Dft {
public:
    using Value = Packed::Value;
    static constexpr size_t length = Length;

    explicit HWY_INLINE Radix2Dft(const float* roots) : roots_(roots) {}

    HWY_INLINE void operator()(Value (&values)[length]) const {
        Value outputs[length];
        transform<length>(values, outputs);
        unrolled<length>([&](size_t k) GFDM_INLINED { values[k] = outputs[k]; });
    }

private:
    /// Of `Count` inputs that are Length / Count apart.
    template <size_t Count>
    HWY_INLINE void transform(const Value* inputs, Value* outputs) const {
        if constexpr (Count == 1) {
            outputs[0] = inputs[0];
        } else {
            constexpr size_t step = Length / Count, half = Count / 2;
            transform<half>(inputs, outputs);
            transform<half>(inputs + step, outputs + half);
            unrolled<half>([&](size_t k) GFDM_INLINED {
                const float cosine = roots_[2 * k * step], sine = roots_[2 * k * step + 1];
                const Value even = outputs[k], odd = outputs[half + k];
                const Value turned =
                    k == 0 ? odd : Packed::add_turned(hn::Set(Widest(), cosine) * odd, sine, odd);
                outputs[k] = even + turned, outputs[half + k] = even - turned;
            });
        }
    }

    const float* const roots_;
};

/// Rader's order for a prime 6 J + 1 with an odd J, whose squares are the powers of `Square`.
/// With inputs and outputs in that order, the cosines and the sines each form a matrix h[k + n] of
/// period 3 J. As 3 x 3 blocks it takes four products of blocks instead of nine.
template <size_t J, size_t Square>
class RaderDft {
public:
    using Value = Packed::Value;
    static constexpr size_t length = 6 * J + 1;

    explicit HWY_INLINE RaderDft(const float* roots) {
        for (size_t part = 0; part < 2; ++part)
            for (size_t i = 0; i < 2 * J - 1; ++i) {
                const auto h = [&](size_t block) HWY_ATTR {
                    const size_t k = order.at[(i + J * block) % (3 * J)];
                    const float root = roots[2 * std::min(k, length - k) + part];
                    return part == 1 && 2 * k > length ? -root : root;
                };
                const float mean = (h(0) + h(1) + h(2)) / 3;
                blocks_[part][i] = {mean, h(1) - mean, h(0) - h(1), h(2) - h(1)};
            }
    }

    HWY_INLINE void operator()(Value (&values)[length]) const {
        Value sums[3 * J], differences[3 * J];
        unrolled<3 * J>([&](size_t n) GFDM_INLINED {
            const Value a = values[order.at[n]], b = values[length - order.at[n]];
            sums[n] = a + b, differences[n] = a - b;
        });
        const Value total = multiply(blocks_[0], values[0], sums);
        multiply(blocks_[1], Packed::zero(), differences);
        values[0] = total;
        unrolled<3 * J>([&](size_t k) GFDM_INLINED {
            values[order.at[k]] = Packed::add_turned(sums[k], 1, differences[k]);
            values[length - order.at[k]] = Packed::add_turned(sums[k], -1, differences[k]);
        });
    }

private:
    struct Order {
        constexpr Order() {
            for (size_t n = 0, power = 1; n < 3 * J; ++n, power = power * Square % length)
                at[n] = power;
        }
        size_t at[3 * J] = {};
    };
    static constexpr Order order{};

    struct Entry {
        float mean, shared, first, second;
    };

    /// x[k] = offset + sum of h[k + n] x[n]. Returns offset + the sum of the old x.
    static HWY_INLINE Value multiply(const Entry* h, Value offset, Value (&x)[3 * J]) {
        Value all[J], first[J], second[J], both[J], total = offset;
        unrolled<J>([&](size_t n) GFDM_INLINED {
            all[n] = x[n] + x[J + n] + x[2 * J + n], total = total + all[n];
            first[n] = x[n] - x[2 * J + n], second[n] = x[J + n] - x[2 * J + n];
            both[n] = first[n] + second[n];
        });
        unrolled<J>([&](size_t k) GFDM_INLINED {
            const auto product = [&](Value sum, float Entry::* entry,
                                     const Value* values) GFDM_INLINED {
                unrolled<J>([&](size_t n) GFDM_INLINED {
                    sum = Packed::add_scaled(sum, h[k + n].*entry, values[n]);
                });
                return sum;
            };
            const Value mean = product(offset, &Entry::mean, all);
            const Value shared = product(Packed::zero(), &Entry::shared, both);
            const Value a = product(shared, &Entry::first, first);
            const Value b = product(shared, &Entry::second, second);
            x[k] = mean + a, x[J + k] = mean + b, x[2 * J + k] = mean - a - b;
        });
        return total;
    }

    Entry blocks_[2][2 * J - 1];
};

enum Weighting { plain, before, after, any };

template <class Dft, Weighting Weighted>
HWY_NOINLINE void unrolled_dft(const ColumnDft::Shape& shared, const float* roots,
                               const Complex* input, Complex* output,
                               const ColumnDft::Weights weights) {
    const ColumnDft::Shape shape = shared;
    const bool weighs_input = Weighted == any ? !!weights.before : Weighted == before;
    const bool weighs_output = Weighted == any ? !!weights.after : Weighted == after;
    const Dft transform(roots);
    const size_t input_pitch = shape.input_pitch, output_pitch = shape.output_pitch;
    const size_t end = shape.columns;
    // Rows 2 KiB apart push each other out of the first cache, so a line that two vectors share
    // would be fetched twice. The second vector therefore overlaps the first, to align the rest.
    const Complex* crowded = input_pitch % 256 == 0    ? input
                             : output_pitch % 256 == 0 ? output
                                                       : nullptr;
    const size_t skew =
        reinterpret_cast<std::uintptr_t>(crowded) / sizeof(Complex) % Packed::columns;
    for (size_t next = 0; next < end + skew; next += Packed::columns) {
        Packed::Value values[Dft::length];
        const size_t column = std::min(std::max(next, skew) - skew, end - Packed::columns);
        const auto each_row = [&](size_t pitch, const auto& body) GFDM_INLINED {
            size_t at = column;
#pragma GCC unroll 32
            for (size_t n = 0; n < Dft::length; ++n, at = opaque(at + pitch))
                body(values[n], at);
        };
        if (weighs_output)
            prefetch_rows(shape, next, input, output, weights.after);
        if (weighs_input)
            each_row(input_pitch, [&](Packed::Value& value, size_t at) GFDM_INLINED {
                value = Packed::times(Packed::load(input + at), Packed::load(weights.before + at));
            });
        else
            each_row(input_pitch, [&](Packed::Value& value, size_t at)
                                      GFDM_INLINED { value = Packed::load(input + at); });
        transform(values);
        if (weighs_output)
            each_row(output_pitch, [&](Packed::Value value, size_t at) GFDM_INLINED {
                Packed::store(Packed::times(value, Packed::load(weights.after + at)), output + at);
            });
        else
            each_row(output_pitch, [&](Packed::Value value, size_t at)
                                       GFDM_INLINED { Packed::store(value, output + at); });
    }
}

/// Only in the shortest transforms does a branch cost enough to be worth three times the code.
template <class Dft>
HWY_INLINE auto kernel_for([[maybe_unused]] const ColumnDft::Weights& weights) {
    if constexpr (Dft::length > 9)
        return unrolled_dft<Dft, any>;
    else
        return weights.before  ? unrolled_dft<Dft, before>
               : weights.after ? unrolled_dft<Dft, after>
                               : unrolled_dft<Dft, plain>;
}

/// Runs the one of `Dfts` that has the length. Returns whether there is one.
template <class... Dfts>
bool run_one_of(const ColumnDft::Shape& shape, const float* roots, const Complex* input,
                Complex* output, const ColumnDft::Weights& weights) {
    return ((shape.length == Dfts::length &&
             (kernel_for<Dfts>(weights)(shape, roots, input, output, weights), true)) ||
            ...);
}

constexpr auto short_dft =
    run_one_of<PrimeFactorDft<1, 5>, PrimeFactorDft<1, 7>, PrimeFactorDft<1, 9>,
               PrimeFactorDft<3, 5>, PrimeFactorDft<3, 7>, RaderDft<3, 4>, RaderDft<5, 9>,
               Radix2Dft<8>, Radix2Dft<16>, Radix2Dft<32>>;
