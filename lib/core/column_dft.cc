// SPDX-License-Identifier: GPL-3.0-or-later
// The outputs k and M - k share their sums, and the inputs n and M - n their products:
//     X[k], X[M - k] = x[0] + sum of cos (x[n] + x[M - n]) +- j sum of sin (x[n] - x[M - n])
// That takes M/2 real multiplications a value. All are fused and in registers, so up to some tens
// of points they cost less than the passes of a fast transform.
#include "core/column_dft.h"

#include "simd/kernels.h"
#include "simd/targets.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/column_dft.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {
#include "simd/complex-inl.h"

namespace {

/// The arithmetic of one column.
struct Single {
    using Value = Complex;
    static constexpr size_t columns = 1, max_pairs = 2;

    static HWY_INLINE Value load(const Complex* source) { return *source; }
    static HWY_INLINE void store(Value value, Complex* target) { *target = value; }
    static HWY_INLINE Value zero() { return 0; }
    static HWY_INLINE Value add_scaled(Value sum, float factor, Value a) {
        return sum + factor * a;
    }
    /// sum + j sign a
    static HWY_INLINE Value add_turned(Value sum, float sign, Value a) {
        return {sum.real() - sign * a.imag(), sum.imag() + sign * a.real()};
    }
    static HWY_INLINE Value times(Value a, Value b) { return a * b; }
};

#if HWY_TARGET == HWY_SCALAR
using Packed = Single;
#else
/// The same for a vector of columns, with real and imaginary parts left interleaved.
struct Packed {
    using Value = hn::Vec<Widest>;
    static constexpr size_t columns = hn::MaxLanes(Widest()) / 2;
    /// A pair of outputs takes two registers, of which x86 has only 16 below AVX-512.
    static constexpr size_t max_pairs = HWY_ARCH_X86 && columns < 8 ? 4 : 11;

    static HWY_INLINE Value load(const Complex* source) {
        return hn::LoadU(Widest(), reinterpret_cast<const float*>(source));
    }
    static HWY_INLINE void store(Value value, Complex* target) {
        hn::StoreU(value, Widest(), reinterpret_cast<float*>(target));
    }
    static HWY_INLINE Value zero() { return hn::Zero(Widest()); }
    static HWY_INLINE Value add_scaled(Value sum, float factor, Value a) {
        return hn::MulAdd(hn::Set(Widest(), factor), a, sum);
    }
    static HWY_INLINE Value add_turned(Value sum, float sign, Value a) {
        const auto signs = hn::OddEven(hn::Set(Widest(), sign), hn::Set(Widest(), -sign));
        return hn::MulAdd(signs, hn::Shuffle2301(a), sum);
    }
    static HWY_INLINE Value times(Value a, Value b) {
        // Highway has neither the duplicating loads nor the alternating sum that x86 has for this.
#if HWY_TARGET == HWY_AVX3
        const Value crossed = hn::Shuffle2301(a) * Value{_mm512_maskz_movehdup_ps(0xFFFF, b.raw)};
        return {_mm512_fmaddsub_ps(a.raw, _mm512_maskz_moveldup_ps(0xFFFF, b.raw), crossed.raw)};
#elif HWY_TARGET == HWY_AVX2
        const Value crossed = hn::Shuffle2301(a) * Value{_mm256_movehdup_ps(b.raw)};
        return {_mm256_fmaddsub_ps(a.raw, _mm256_moveldup_ps(b.raw), crossed.raw)};
#elif HWY_TARGET == HWY_SSSE3
        const Value crossed = hn::Shuffle2301(a) * Value{_mm_movehdup_ps(b.raw)};
        return {_mm_addsub_ps((a * Value{_mm_moveldup_ps(b.raw)}).raw, crossed.raw)};
#else
        return add_turned(hn::Mul(a, hn::DupEven(b)), 1, hn::Mul(a, hn::DupOdd(b)));
#endif
    }
};
#endif

/// Hides a value from the optimizer, which would otherwise keep each row's address on the stack.
HWY_INLINE size_t opaque(size_t value) {
    asm("" : "+r"(value));
    return value;
}

/// Into the second cache, since rows a power of two apart would push each other out of the first.
HWY_INLINE void prefetch(const Complex* values, size_t at) {
    const auto address = reinterpret_cast<std::uintptr_t>(values) + at * sizeof(Complex);
    __builtin_prefetch(reinterpret_cast<const void*>(address), 0, 2);
}

/// The processor does not foresee so many rows. After short ones the caller's next block is due.
HWY_INLINE void prefetch_rows(const ColumnDft::Shape& shape, size_t column, const Complex* input,
                              const Complex* output, const Complex* weights) {
    constexpr size_t lead = 64, line = 8;
    const auto [rows, columns, input_pitch, output_pitch] = shape;
    if (column % line != 0)
        return;
    if (columns <= 4 * lead) {
        for (size_t row = 0; row < rows; ++row)
            prefetch(input, (input_pitch + column) * rows + row * line);
        return;
    }
    for (size_t row = 0; row < rows; ++row) {
        prefetch(input, row * input_pitch + column + lead);
        prefetch(weights, row * output_pitch + column + lead);
        prefetch(output, row * output_pitch + column + lead);
    }
}

/// Writes the outputs k and M - k for `Pairs` values of k from `first` on, and output 0 with the
/// first of them, in the columns from `begin` to `end`.
template <class Ops, size_t Pairs>
HWY_NOINLINE void dft_pairs(const ColumnDft::Shape& shape, const float* roots, size_t first,
                            size_t begin, size_t end, const Complex* input, Complex* output,
                            const ColumnDft::Weights weights) {
    using Value = typename Ops::Value;
    const size_t M = shape.length, half = M / 2, last_column = shape.columns - Ops::columns;
    const size_t input_pitch = shape.input_pitch, output_pitch = shape.output_pitch;
    const auto read = [&](size_t at) GFDM_INLINED {
        const Value value = Ops::load(input + at);
        return weights.before ? Ops::times(value, Ops::load(weights.before + at)) : value;
    };
    const auto write = [&](size_t at, Value value) GFDM_INLINED {
        Ops::store(weights.after ? Ops::times(value, Ops::load(weights.after + at)) : value,
                   output + at);
    };
    for (size_t next = begin; next < end; next += Ops::columns) {
        // The last vector overlaps the one before it.
        const size_t column = std::min(next, last_column);
        if (weights.after && first == 1)
            prefetch_rows(shape, next, input, output, weights.after);
        Value total = read(column), even[Pairs + 1], odd[Pairs + 1];
        unrolled<Pairs>([&](size_t pair) HWY_ATTR { even[pair] = total, odd[pair] = Ops::zero(); });
        const float* row = roots;
        size_t low = column + input_pitch, high = column + (M - 1) * input_pitch;
        for (; Pairs > 0 && low <= high; low += input_pitch, high -= input_pitch) {
            const Value a = read(low), b = read(high), sum = a + b, difference = a - b;
            const float* root = row + 2 * first;
            total = Ops::add_scaled(total, row[0], sum);
            unrolled<Pairs>([&](size_t pair) HWY_ATTR {
                even[pair] = Ops::add_scaled(even[pair], root[2 * pair], sum);
                odd[pair] = Ops::add_scaled(odd[pair], root[2 * pair + 1], difference);
            });
            row += 2 * (half + 1);
        }
        if (first == 1)
            write(column, total);
        low = column + first * output_pitch, high = column + (M - first) * output_pitch;
        unrolled<Pairs>([&](size_t pair) HWY_ATTR {
            write(low, Ops::add_turned(even[pair], 1, odd[pair]));
            write(high, Ops::add_turned(even[pair], -1, odd[pair]));
            low = opaque(low + output_pitch), high = opaque(high - output_pitch);
        });
    }
}

template <class Ops, size_t... Pairs>
void dft_columns(const ColumnDft::Shape& shape, const float* roots, const Complex* input,
                 Complex* output, const ColumnDft::Weights& weights,
                 std::index_sequence<Pairs...>) {
    static constexpr decltype(&dft_pairs<Ops, 0>) kernels[] = {dft_pairs<Ops, Pairs>...};
    const size_t half = shape.length / 2;
    if (half <= Ops::max_pairs)
        return kernels[half](shape, roots, 1, 0, shape.columns, input, output, weights);
    // The passes over a strip of columns find it in the first cache.
    constexpr size_t strip = 32;
    const size_t passes = divide_up(half, Ops::max_pairs), pairs = divide_up(half, passes);
    for (size_t begin = 0; begin < shape.columns; begin += strip)
        for (size_t done = 0; done < half; done += pairs)
            kernels[std::min(pairs, half - done)](shape, roots, done + 1, begin,
                                                  std::min(begin + strip, shape.columns), input,
                                                  output, weights);
}

#if HWY_TARGET != HWY_SCALAR
#include "core/short_dft-inl.h"
#endif

} // namespace

void column_dft(const ColumnDft::Shape& shape, const float* roots, const Complex* input,
                Complex* output, const ColumnDft::Weights& weights) {
#if HWY_TARGET != HWY_SCALAR
    if (shape.columns >= Packed::columns && short_dft(shape, roots, input, output, weights))
        return;
#endif
    if (shape.columns >= Packed::columns)
        dft_columns<Packed>(shape, roots, input, output, weights,
                            std::make_index_sequence<Packed::max_pairs + 1>());
    else
        dft_columns<Single>(shape, roots, input, output, weights,
                            std::make_index_sequence<Single::max_pairs + 1>());
}

} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(column_dft);

namespace {

/// `weights`, if any, has the pitch of one of the two arrays.
void copy_rows(ColumnDft::Shape shape, const Complex* source, Complex* target,
               const Complex* weights, size_t weight_pitch, decltype(Kernels::multiply) multiply) {
    if (shape.input_pitch == shape.columns && shape.output_pitch == shape.columns)
        shape = {1, shape.length * shape.columns, 0, 0};
    for (size_t row = 0; row < shape.length; ++row) {
        const Complex* from = source + row * shape.input_pitch;
        Complex* to = target + row * shape.output_pitch;
        if (weights)
            multiply(from, weights + row * weight_pitch, to, shape.columns);
        else
            std::copy_n(from, shape.columns, to);
    }
}

} // namespace

size_t ColumnDft::rough_part(size_t length) {
    for (size_t factor = 2; factor <= 13; ++factor)
        while (length % factor == 0)
            length /= factor;
    return length;
}

bool ColumnDft::suits_fftw(const Shape& shape) {
    const bool fills_vectors = shape.columns >= max_lanes / 2;
    if (rough_part(shape.length) == 1)
        return shape.length > (fills_vectors ? 40 : 8);
    return shape.length > (fills_vectors ? 256 : 32);
}

ColumnDft::ColumnDft(const Shape& shape, Fft::Direction direction)
    : shape_(shape), kernel_(GFDM_KERNEL(column_dft)), multiply_(current_kernels().multiply) {
    const size_t M = shape.length;
    if (suits_fftw(shape)) {
        const Fft::Layout layout{shape.columns, 1};
        fftw_.emplace(M, direction, shape.columns, layout, layout);
        source_.resize(M * shape.columns);
        target_.resize(M * shape.columns);
        return;
    }
    for (size_t n = 1; n <= M / 2; ++n)
        for (size_t k = 0; k <= M / 2; ++k) {
            // At an even length the middle input is its own partner, and so counts twice.
            const double weight = 2 * n == M ? 0.5 : 1, angle = 2 * pi * (n * k % M) / M;
            roots_.push_back(static_cast<float>(weight * std::cos(angle)));
            roots_.push_back(static_cast<float>(direction * std::sin(angle)));
        }
}

void ColumnDft::by_fftw(const Complex* input, Complex* output, const Weights& weights) {
    const auto [length, columns, input_pitch, output_pitch] = shape_;
    copy_rows({length, columns, input_pitch, columns}, input, source_.data(), weights.before,
              input_pitch, multiply_);
    (*fftw_)(source_.data(), target_.data());
    copy_rows({length, columns, columns, output_pitch}, target_.data(), output, weights.after,
              output_pitch, multiply_);
}

void ColumnDft::operator()(const Complex* input, Complex* output, const Weights& weights) {
    if (fftw_)
        by_fftw(input, output, weights);
    else
        kernel_(shape_, roots_.data(), input, output, weights);
}

} // namespace gfdm_lmmse
#endif
