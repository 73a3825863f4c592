// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/common/bin_taps.h"

#include "simd/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "equalizer/common/bin_taps.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gfdm_lmmse::HWY_NAMESPACE {
#include "simd/complex-inl.h"

#include "equalizer/common/one_tap-inl.h"

void bin_taps(const Channel& channel, const AntennaWeights weights, float factor, size_t pitch,
              Complex* taps, float* snr) {
    const Widest d;
    const Complex* responses[max_antennas];
    for (size_t live = 0; live < weights.count; ++live)
        responses[live] = channel.response(weights.antenna[live]);
    for (size_t bin = 0; bin < pitch; bin += hn::Lanes(d)) {
        const auto noise = one_tap_stage<false>(
            d, weights, factor,
            [&](size_t live) GFDM_INLINED { return load_interleaved(d, responses[live] + bin); },
            [&](size_t live, const Split<Widest>& tap) GFDM_INLINED {
                store_interleaved<Widest>({tap.re, hn::Neg(tap.im)},
                                          taps + weights.antenna[live] * pitch + bin);
            });
        hn::Store(reciprocal(d, noise), d, snr + bin);
    }
}

} // namespace gfdm_lmmse::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gfdm_lmmse {

HWY_EXPORT(bin_taps);

BinTaps::BinTaps(size_t bins, const EqualizerOptions& options, float factor)
    : snr(bins + max_lanes), pitch_(round_up(bins, max_lanes)), factor_(factor),
      assumed_noise_(assumed_bin_noise(options.receiver)), kernel_(GFDM_KERNEL(bin_taps)),
      taps_(options.antennas * pitch_) {}

void BinTaps::update(const Channel& channel) {
    weights.weigh(channel, assumed_noise_);
    if (weights.count < channel.antennas())
        std::fill(taps_.begin(), taps_.end(), Complex());
    kernel_(channel, weights, factor_, pitch_, taps_.data(), snr.data());
}

} // namespace gfdm_lmmse
#endif
