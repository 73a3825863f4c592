// SPDX-License-Identifier: GPL-3.0-or-later
#include "track/stretch.h"

#include <gfdm_lmmse/modulator.h>

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gfdm_lmmse {
namespace {

/// The noise in a band of 8 bins is known within 2 dB. More bands than these would only take time.
constexpr size_t min_band_bins = 8, max_bands = 256;

size_t band_of(size_t bin, size_t bins, size_t bands) {
    return (2 * bin * bands + bins) / (2 * bins) % bands;
}

/// An echo beyond the prefix is worth a tap while seven eighths of it fall into the window.
DelaySpan with_late_echoes(DelaySpan delays, size_t length) {
    delays.last += std::min<Delay>(length / 8, max_echo / 4);
    return delays;
}

/// Delays that are a block apart are the same to it, so it has at most `length` of them.
DelaySpan block_reach(const Spectrum& spectrum, size_t length) {
    DelaySpan reach = with_late_echoes(spectrum.safe.widened(2 * spectrum.margin), length);
    const Delay excess = static_cast<Delay>(reach.count()) - static_cast<Delay>(length);
    return excess > 0 ? DelaySpan{reach.first + excess / 2, reach.last - (excess + 1) / 2} : reach;
}

DelaySpan pilot_reach(const Pilot& pilot) {
    return with_late_echoes(pilot.delays, pilot.length);
}

// Each body is continued cyclically into the space between the windows, as it is on the air.
std::vector<Pilot> training_pilots(const Spectrum& spectrum, const Waveform& waveform,
                                   const Training& training, size_t period) {
    const size_t N = waveform.bins(), length = (training.blocks - 1) * period + N;
    const DelaySpan delays = spectrum.safe.widened(2 * spectrum.margin);
    const auto before = static_cast<Delay>(period),
               suffix = std::max<Delay>(-spectrum.safe.first, 0);
    const std::vector<Complex> symbols = training.symbols();
    Modulator modulator(waveform.with_extension(0));
    std::vector<Complex> bodies(training.blocks * training.streams * N);
    modulator.modulate(symbols.data(), training.blocks * training.streams, bodies.data());
    std::vector<Pilot> pilots(training.streams, {{}, before, length, delays});
    for (size_t stream = 0; stream < training.streams; ++stream)
        for (Delay n = -before; n < static_cast<Delay>(length) - delays.first; ++n) {
            const Delay block = std::clamp<Delay>((n + 2 * before - Delay(N) - suffix) / before - 1,
                                                  0, training.blocks - 1);
            pilots[stream].samples.push_back(
                bodies[(block * training.streams + stream) * N + wrap(n - block * before, N)]);
        }
    return pilots;
}

} // namespace

AlignedVector<float> mean_density(const Waveform& waveform) {
    const size_t N = waveform.bins(), K = waveform.subcarriers();
    const double scale = static_cast<double>(waveform.active_subsymbols().size()) / N;
    AlignedVector<float> density(N);
    for (size_t bin = 0; bin < N; ++bin) {
        const double power = std::norm(waveform.pulse_spectrum()[bin]);
        // The far tails of a wide pulse change nothing, and would cost K times as much.
        if (power > 1e-4 * K)
            for (const size_t subcarrier : waveform.active_subcarriers())
                density[(bin + subcarrier * waveform.spacing()) % N] += float(power * scale);
    }
    return density;
}

Spectrum::Spectrum(const Waveform& waveform, double symbol_power)
    : safe(safe_delays(waveform)), margin(tap_margin(waveform)),
      power(symbol_power * waveform.symbols_per_block() / waveform.bins()), lags_(waveform.bins()) {
    const size_t N = waveform.bins();
    const size_t count =
        std::clamp<size_t>(std::min(waveform.subcarriers(), N / min_band_bins), 1, max_bands);
    const AlignedVector<float> density = mean_density(waveform);
    const double total = std::accumulate(density.begin(), density.end(), 0.0);
    AlignedVector<Complex> shares(N);
    std::vector<double> sums(count), bins(count);
    for (size_t bin = 0; bin < N; ++bin) {
        const double share = density[bin] / total, frequency = 2 * pi * signed_bin(bin, N) / N;
        shares[bin] = static_cast<float>(share);
        centre += share * frequency;
        variance += share * frequency * frequency;
        sums[band_of(bin, N, count)] += share * N;
        ++bins[band_of(bin, N, count)];
    }
    variance -= centre * centre;
    Fft(N, Fft::inverse)(shares.data(), lags_.data());
    for (size_t band = 0; band < count; ++band)
        crest = std::max(crest, sums[band] /= bins[band]);
    densities.assign(sums.begin(), sums.end());
    // A receiver's filter may bend the noise wherever there is little signal.
    for (const double sum : sums)
        full.push_back(sum > 0.3 * crest);
}

Stretch::Stretch(const Spectrum& spectrum, size_t size, size_t length, size_t streams,
                 DelaySpan reach)
    : pilot(size > length), forward(size, Fft::forward), inverse(size, Fft::inverse), times(length),
      mask(length, 1.0f), frequencies(round_up(size, max_lanes)), observed(length), size_(size),
      centre_(spectrum.centre), reach_(reach), ramp_(size) {
    for (size_t n = 0; n < length; ++n)
        times[n] = n + 0.5f - 0.5f * length;
    for (size_t bin = 0; bin < size; ++bin)
        frequencies[bin] = static_cast<float>(2 * pi * signed_bin(bin, size) / size - centre_);
    const AlignedVector<Complex> zeros(pitch());
    sent.assign(streams, {zeros, zeros, AlignedVector<float>(pitch())});
    for (size_t band = 0; band < spectrum.bands(); ++band)
        ends_.push_back(divide_up((2 * band + 1) * size, 2 * spectrum.bands()));
    shares.resize(pitch());
    to_bins(spectrum.densities, shares.data());
    for (float& value : shares)
        value /= size;
}

Stretch::Stretch(const Spectrum& spectrum, size_t length, size_t streams)
    : Stretch(spectrum, length, length, streams, block_reach(spectrum, length)) {}

Stretch::Stretch(const Spectrum& spectrum, const std::vector<Pilot>& pilots, size_t window,
                 size_t period)
    : Stretch(spectrum, fast_size(pilots[0].length + pilot_reach(pilots[0]).count()),
              pilots[0].length, pilots.size(), pilot_reach(pilots[0])) {
    for (size_t n = 0; period > 0 && n < length(); ++n)
        observed -= !(mask[n] = n % period < window);
    for (size_t stream = 0; stream < pilots.size(); ++stream) {
        const AlignedVector<Complex> cycle = padded_cycle(pilots[stream], reach_, size_);
        double inside = 0;
        for (size_t n = 0; n < length(); ++n)
            inside += mask[n] * std::norm(cycle[n]);
        share = static_cast<float>(inside / kernels_.energy(cycle.data(), size_));
        transform(cycle.data(), sent[stream].spectrum);
    }
}

Stretch::Stretch(const Spectrum& spectrum, const Waveform& waveform, const Training& training,
                 size_t period)
    : Stretch(spectrum, training_pilots(spectrum, waveform, training, period), waveform.bins(),
              period) {}

// The delay turns each frequency by its distance from the centre, whose turn the carrier follows.
void Stretch::align(double delay, Delay lead) {
    const Delay whole = std::lround(delay);
    shift_ = whole + lead;
    if (delay == delay_)
        return;
    delay_ = delay;
    const size_t positive = (size_ + 1) / 2, negative = size_ - positive;
    const double step = -2 * pi / size_ * (delay - whole), phase = centre_ * delay;
    std::fill(ramp_.begin(), ramp_.end(), Complex(1));
    kernels_.rotate(ramp_.data(), 0, phase, step, ramp_.data(), positive);
    Complex* rest = ramp_.data() + positive;
    kernels_.rotate(rest, 0, phase - step * negative, step, rest, negative);
}

void Stretch::finish_response(const Complex* response, Complex* delayed) const {
    if (delay_ == 0)
        std::copy_n(response, size_, delayed);
    else
        kernels_.multiply(response, ramp_.data(), delayed, size_);
}

void Stretch::transform(const Complex* samples, AlignedVector<Complex>& spectrum) const {
    forward(samples, spectrum.data());
    if (delay_ != 0)
        kernels_.multiply(spectrum.data(), ramp_.data(), spectrum.data(), size_);
    const float factor = 1.0f / size_;
    loops_.ramp(spectrum.data(), factor, 0, spectrum.data(), size_);
}

void Stretch::to_bins(const std::vector<float>& of_bands, float* of_bins) const {
    size_t bin = 0;
    for (size_t band = 0; band < ends_.size(); ++band)
        for (; bin < ends_[band]; ++bin)
            of_bins[bin] = of_bands[band];
    std::fill(of_bins + bin, of_bins + size_, of_bands[0]);
}

void Stretch::to_bands(const float* of_bins, std::vector<float>& of_bands) const {
    float sum = std::accumulate(of_bins + ends_.back(), of_bins + size_, 0.0f);
    size_t count = size_ - ends_.back();
    for (size_t band = 0, bin = 0; band < ends_.size(); ++band, sum = 0, count = 0) {
        for (count += ends_[band] - bin; bin < ends_[band]; ++bin)
            sum += of_bins[bin];
        // A short stretch has fewer bins than bands, and a band without any takes the next bin.
        of_bands[band] = count > 0 ? sum / count : of_bins[bin % size_];
    }
}

} // namespace gfdm_lmmse
