// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/format.h"

#include "fft.h"
#include "link/mapper.h"
#include "qam.h"
#include "require.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gfdm_lmmse {
namespace {

constexpr size_t min_header_symbols = 192;

std::vector<size_t> by_frequency(const Waveform& waveform) {
    std::vector<size_t> active;
    for (const size_t entry : entries_by_frequency(waveform))
        active.push_back(waveform.active_subcarriers()[entry]);
    return active;
}

const Waveform& fit_for_link(const Waveform& waveform) {
    const size_t K = waveform.subcarriers();
    const auto& active = waveform.active_subcarriers();
    require(K >= 16 && K <= 4096, "the link needs from 16 to 4096 subcarriers, got ", K);
    require(waveform.subsymbols() <= 64, "the link allows at most 64 subsymbols, got ",
            waveform.subsymbols());
    const size_t fewest = std::max<size_t>(6, divide_up(K, 16));
    require(active.size() >= fewest, "the link needs at least ", fewest,
            " active subcarriers to find its timing, got ", active.size());
    size_t spacing = K;
    for (const size_t subcarrier : active)
        spacing = std::gcd(spacing, (subcarrier + K - active[0]) % K);
    require(spacing == 1, "the link cannot find its timing when the active subcarriers are all ",
            spacing, " apart: use some neighbours");
    require(waveform.cp_len() >= 4 && waveform.cp_len() <= 512,
            "the link needs a cp_len from 4 to 512 for timing errors and echoes, got ",
            waveform.cp_len());
    require(waveform.band_limited(),
            "the link needs a band-limited pulse to follow the channel in time: use a named one "
            "such as rrc, or band_limit");
    return waveform;
}

size_t segment_length(const Waveform& waveform) {
    const size_t K = waveform.subcarriers();
    size_t length = K;
    while (length < 64 || length % 4 != 0 || 3 * length < 4 * waveform.cp_len() ||
           length / K * waveform.active_subcarriers().size() < 32)
        length += K;
    return length;
}

/// The Dirichlet pulse is orthogonal, so the header needs no cancellation.
Waveform header_waveform(const Waveform& waveform) {
    const size_t M = divide_up(min_header_symbols, waveform.active_subcarriers().size());
    std::vector<ComplexDouble> spectrum(waveform.subcarriers() * M);
    for (size_t bin = 0; bin < M; ++bin)
        spectrum[(bin + spectrum.size() - (M - 1) / 2) % spectrum.size()] = 1;
    return {waveform.subcarriers(), M, spectrum, by_frequency(waveform)};
}

} // namespace

BurstFormat::BurstFormat(const Waveform& waveform)
    : prefix(fit_for_link(waveform).cp_len()), ramp(waveform.subcarriers() / 4),
      period(segment_length(waveform)), payload(waveform.subcarriers(), waveform.subsymbols(),
                                                waveform.pulse_spectrum(), by_frequency(waveform)),
      header(header_waveform(waveform)), carriers(period),
      preamble(preamble_signs.size() * period) {
    const size_t K = waveform.subcarriers(), length = preamble.size();
    std::vector<bool> active(K);
    for (const size_t subcarrier : waveform.active_subcarriers())
        active[subcarrier] = true;
    // Whether the subcarrier nearest to the frequency numerator / denominator is active.
    const auto occupied = [&](size_t numerator, size_t denominator) {
        return active[(2 * numerator * K + denominator) / (2 * denominator) % K];
    };

    const auto qpsk = gray_qam(2);
    for (size_t carrier = 0; carrier < period; ++carrier)
        if (occupied(carrier, period))
            carriers[carrier] = qpsk[2 * prbs()[2 * carrier % prbs_period] +
                                     prbs()[(2 * carrier + 1) % prbs_period]];
    AlignedVector<Complex> segment(period), spectrum(length);
    Fft(period, Fft::inverse)(carriers.data(), segment.data());
    for (size_t n = 0; n < length; ++n)
        preamble[n] = segment[n % period] * static_cast<float>(preamble_signs[n / period]);

    // The changes of sign would spill into the empty band.
    Fft(length, Fft::forward)(preamble.data(), spectrum.data());
    double energy = 0;
    for (size_t bin = 0; bin < length; ++bin) {
        if (!occupied(bin, length))
            spectrum[bin] = 0;
        energy += std::norm(spectrum[bin]);
    }
    const double power = static_cast<double>(waveform.active_subcarriers().size()) / K;
    for (Complex& value : spectrum)
        value *= static_cast<float>(std::sqrt(power / energy));
    Fft(length, Fft::inverse)(spectrum.data(), preamble.data());
}

} // namespace gfdm_lmmse
