// SPDX-License-Identifier: GPL-3.0-or-later
#include "acquire/sign_preamble.h"

#include "core/fft.h"
#include "core/prbs.h"
#include "core/qam.h"
#include "core/require.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gfdm_lmmse {
namespace {

size_t segment_length(const Waveform& waveform, size_t prefix) {
    const size_t K = waveform.subcarriers();
    const auto& active = waveform.active_subcarriers();
    require(active.size() >= divide_up(K, 16), "the preamble needs at least ", divide_up(K, 16),
            " active subcarriers to find its timing, got ", active.size());
    size_t spacing = K;
    for (const size_t subcarrier : active)
        spacing = std::gcd(spacing, (subcarrier + K - active[0]) % K);
    require(spacing == 1 || active.size() == 1,
            "the preamble cannot give the timing when the active subcarriers are all ", spacing,
            " apart: use some neighbours");
    size_t length = K;
    while (length < 64 || length % 4 != 0 || 3 * length < 4 * prefix ||
           length / K * active.size() < 32)
        length += K;
    return length;
}

} // namespace

SignPreamble::SignPreamble(const Waveform& waveform, size_t first_bit)
    : subcarriers(waveform.subcarriers()), prefix(std::min<size_t>(waveform.cp_len(), max_echo)),
      ramp(subcarriers / 4), period(segment_length(waveform, prefix)), carriers(period),
      body(preamble_signs.size() * period) {
    const size_t K = subcarriers, length = body.size();
    std::vector<bool> active(K);
    for (const size_t subcarrier : waveform.active_subcarriers())
        active[subcarrier] = true;
    // Whether the subcarrier nearest to the frequency numerator / denominator is active.
    const auto occupied = [&](size_t numerator, size_t denominator) {
        return active[(2 * numerator * K + denominator) / (2 * denominator) % K];
    };

    const auto qpsk = gray_qam(2);
    const auto bit = [&](size_t index) { return prbs()[(first_bit + index) % prbs_period]; };
    for (size_t carrier = 0; carrier < period; ++carrier)
        if (occupied(carrier, period))
            carriers[carrier] = qpsk[2 * bit(2 * carrier) + bit(2 * carrier + 1)];
    AlignedVector<Complex> segment(period), spectrum(length);
    Fft(period, Fft::inverse)(carriers.data(), segment.data());
    for (size_t n = 0; n < length; ++n)
        body[n] = segment[n % period] * static_cast<float>(preamble_signs[n / period]);

    // The changes of sign would spill into the empty band.
    Fft(length, Fft::forward)(body.data(), spectrum.data());
    double energy = 0;
    for (size_t bin = 0; bin < length; ++bin) {
        if (!occupied(bin, length))
            spectrum[bin] = 0;
        energy += std::norm(spectrum[bin]);
    }
    const double power = static_cast<double>(waveform.symbols_per_block()) / waveform.bins();
    for (Complex& value : spectrum)
        value *= static_cast<float>(std::sqrt(power / energy));
    Fft(length, Fft::inverse)(spectrum.data(), body.data());

    for (size_t n = 0; n < ramp; ++n)
        rise_.push_back(static_cast<float>(0.5 - 0.5 * std::cos(pi * (n + 0.5) / ramp)));
    pilot.samples.resize(ramp);
    extend(body.data(), length, pilot.samples);
    // The strongest path may be the first or the last within the prefix.
    const Delay reach = static_cast<Delay>(prefix) + tap_margin(waveform);
    pilot.delays = {-reach, reach};
    pilot.start = static_cast<Delay>(gap() - prefix / 4);
    pilot.length = length;
}

void SignPreamble::extend(const Complex* cycle, size_t length,
                          std::vector<Complex>& samples) const {
    const auto before = [&](size_t distance) {
        return cycle[wrap(-static_cast<std::ptrdiff_t>(distance), length)];
    };
    for (size_t n = 0; n < ramp; ++n)
        samples[samples.size() - ramp + n] += rise_[n] * before(gap() - n);
    for (size_t n = prefix; n > 0; --n)
        samples.push_back(before(n));
    samples.insert(samples.end(), cycle, cycle + length);
    for (size_t n = 0; n < ramp; ++n)
        samples.push_back((1 - rise_[n]) * cycle[n]);
}

} // namespace gfdm_lmmse
