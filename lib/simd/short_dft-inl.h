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
template <Weighting Weighted, size_t P, size_t Q>
HWY_NOINLINE void prime_factor_dft(const ColumnDft::Shape& shape, const float* roots,
                                   const Complex* input, Complex* output, const Complex* weights) {
    using Value = Packed::Value;
    const Matrices<Packed, Weighted> data(shape, input, output, weights);
    const OddDft<P> down(roots, Q);
    const OddDft<Q> across(roots, P);
    const size_t input_pitch = shape.input_pitch, output_pitch = shape.output_pitch;
    const size_t end = shape.columns;
    for (size_t next = 0; next < end; next += Packed::columns) {
        Value values[P * Q];
        const auto at = [&](size_t p, size_t q)
                            GFDM_INLINED -> Value& { return values[(Q * p + P * q) % (P * Q)]; };
        const size_t column = std::min(next, end - Packed::columns);
        size_t place = column;
        unrolled<P * Q>([&](size_t n) GFDM_INLINED {
            values[n] = data.read(place);
            place = opaque(place + input_pitch);
        });
        unrolled<Q>([&](size_t q) GFDM_INLINED {
            down([&](size_t p) GFDM_INLINED -> Value& { return at(p, q); });
        });
        unrolled<P>([&](size_t p) GFDM_INLINED {
            across([&](size_t q) GFDM_INLINED -> Value& { return at(p, q); });
        });
        place = column;
        unrolled<P * Q>([&](size_t k) GFDM_INLINED {
            data.write(place, at(k % P, k % Q));
            place = opaque(place + output_pitch);
        });
    }
}

template <size_t Value>
using Count = std::integral_constant<size_t, Value>;

/// Returns whether the length is one of these.
bool short_dft(const ColumnDft::Shape& shape, const float* roots, const Complex* input,
               Complex* output, const ColumnDft::Weights& weights) {
    const auto run = [&](auto p, auto q) HWY_ATTR {
        if (shape.length != p * q)
            return false;
        if (weights.before)
            prime_factor_dft<before, p, q>(shape, roots, input, output, weights.before);
        else if (weights.after)
            prime_factor_dft<after, p, q>(shape, roots, input, output, weights.after);
        else
            prime_factor_dft<plain, p, q>(shape, roots, input, output, nullptr);
        return true;
    };
    return run(Count<1>(), Count<5>()) || run(Count<1>(), Count<7>()) ||
           run(Count<1>(), Count<9>()) || run(Count<3>(), Count<5>()) ||
           run(Count<3>(), Count<7>());
}
