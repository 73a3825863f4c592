// SPDX-License-Identifier: GPL-3.0-or-later
#include "air/fir.h"

#include "simd/targets.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "air/fir.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {
#include "simd/complex-inl.h"

/// Adds `Count` vectors of output. Several at once hide the latency of the sums.
template <size_t Count, class D>
HWY_INLINE void add_outputs(D d, const float* real, const float* imaginary, const Complex* taps,
                            size_t count, Complex* output) {
    hn::Vec<D> re[Count], im[Count];
    unrolled<Count>([&](auto i) GFDM_INLINED {
        const auto sum = load_interleaved(d, output + i * hn::Lanes(d));
        re[i] = sum.re;
        im[i] = sum.im;
    });
    for (size_t delay = 0; delay < count; ++delay) {
        const auto tap = broadcast(d, taps[delay]);
        unrolled<Count>([&](auto i) GFDM_INLINED {
            const auto a = hn::LoadU(d, real - delay + i * hn::Lanes(d));
            const auto b = hn::LoadU(d, imaginary - delay + i * hn::Lanes(d));
            re[i] = hn::NegMulAdd(tap.im, b, hn::MulAdd(tap.re, a, re[i]));
            im[i] = hn::MulAdd(tap.im, a, hn::MulAdd(tap.re, b, im[i]));
        });
    }
    unrolled<Count>([&](auto i) GFDM_INLINED {
        store_interleaved(Split<D>{re[i], im[i]}, output + i * hn::Lanes(d));
    });
}

/// `real` and `imaginary` have room for the block, and before it for its last `count` samples.
void add_filtered(const Complex* block, size_t bins, const Complex* taps, size_t count, float* real,
                  float* imaginary, Complex* output) {
    for_each_vector(bins, [&](auto d, size_t i) HWY_ATTR {
        const auto samples = load_interleaved(d, block + i);
        hn::StoreU(samples.re, d, real + i);
        hn::StoreU(samples.im, d, imaginary + i);
    });
    for (float* part : {real, imaginary})
        std::copy_n(part + bins - count, count, part - count);

    const size_t step = 4 * hn::Lanes(Widest()), whole = bins - bins % step;
    for (size_t i = 0; i < whole; i += step)
        add_outputs<4>(Widest(), real + i, imaginary + i, taps, count, output + i);
    for_each_vector(bins - whole, [&](auto d, size_t i) HWY_ATTR {
        add_outputs<1>(d, real + whole + i, imaginary + whole + i, taps, count, output + whole + i);
    });
}

} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(add_filtered);

CircularFir::CircularFir(size_t bins)
    : bins_(bins), real_(max_taps + bins), imaginary_(max_taps + bins),
      add_(GFDM_KERNEL(add_filtered)) {}

void CircularFir::add(const Complex* block, const Complex* taps, size_t count, Complex* output) {
    add_(block, bins_, taps, count, &real_[max_taps], &imaginary_[max_taps], output);
}

} // namespace gfdm_lmmse
#endif
