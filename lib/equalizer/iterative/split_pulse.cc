// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/iterative/split_pulse.h"

#include "core/fft.h"

#include <algorithm>

namespace gfdm_lmmse {
namespace {

/// Stray samples are fitted to the bins beyond this reach.
constexpr size_t tail_reach = 2;
/// With fewer subcarriers any tail looks like a few samples, and a wide band costs little.
constexpr size_t min_subcarriers = 12;
/// A spike is worth its time if it divides the tail's energy by this.
constexpr double least_benefit = 4;

double share_beyond(const std::vector<ComplexDouble>& spectrum, size_t edge) {
    double energy = 0;
    for (size_t bin = edge; bin + edge < spectrum.size(); ++bin)
        energy += std::norm(spectrum[bin]);
    return energy / spectrum.size();
}

/// The place modulo K at which the tail has the most energy in time.
size_t strongest_place(const SplitPulse& pulse) {
    const size_t N = pulse.smooth.size(), edge = tail_reach * pulse.subsymbols;
    AlignedVector<Complex> tail(N), samples(N);
    for (size_t bin = edge; bin + edge < N; ++bin)
        tail[bin] = Complex(pulse.smooth[bin]);
    Fft(N, Fft::inverse)(tail.data(), samples.data());
    std::vector<double> energies(pulse.subcarriers);
    for (size_t n = 0; n < N; ++n)
        energies[n % pulse.subcarriers] += std::norm(samples[n]);
    return std::max_element(energies.begin(), energies.end()) - energies.begin();
}

} // namespace

SplitPulse::SplitPulse(const Waveform& waveform)
    : subcarriers(waveform.subcarriers()), subsymbols(waveform.subsymbols()),
      smooth(waveform.pulse_spectrum()) {
    if (subcarriers >= min_subcarriers)
        find_spikes();
    // The spikes of an even pulse leave its spectrum real, but for rounding.
    double imaginary = 0;
    for (const ComplexDouble value : smooth)
        imaginary += value.imag() * value.imag();
    real = imaginary < 1e-16 * smooth.size();
}

void SplitPulse::find_spikes() {
    SplitPulse trial = *this;
    double to_beat = energy_beyond(tail_reach);
    for (size_t count = 0; count < max_spikes; ++count) {
        const size_t place = strongest_place(trial);
        if (count > 0 && place == trial.spikes[0].place)
            break;
        trial.spikes.push_back({place, std::vector<ComplexDouble>(subsymbols)});
        // Over the tail alone the waves are not quite orthogonal, so they are fitted in turns.
        for (size_t turn = 0; turn < 1 + 7 * count; ++turn)
            trial.take_out(count - turn % 2);
        to_beat /= least_benefit;
        if (trial.energy_beyond(tail_reach) < to_beat) {
            *this = trial;
            to_beat = energy_beyond(tail_reach);
        }
    }
}

void SplitPulse::take_out(size_t index) {
    const size_t K = subcarriers, M = subsymbols;
    Spike& spike = spikes[index];
    std::vector<ComplexDouble> heights(M);
    for (size_t k = tail_reach; k + tail_reach < K; ++k) {
        const ComplexDouble factor = std::conj(wave(spike.place, k)) / (K - 2.0 * tail_reach);
        for (size_t u = 0; u < M; ++u)
            heights[u] += smooth[u + k * M] * factor;
    }
    for (size_t k = 0; k < K; ++k) {
        const ComplexDouble factor = wave(spike.place, k);
        for (size_t u = 0; u < M; ++u)
            smooth[u + k * M] -= heights[u] * factor;
    }
    for (size_t u = 0; u < M; ++u)
        spike.heights[u] += heights[u];
}

AlignedVector<double> SplitPulse::by_lanes(size_t taps, size_t lanes) const {
    const size_t K = subcarriers, M = subsymbols, vector = real ? lanes : 2 * lanes;
    AlignedVector<double> values(divide_up(M, lanes) * taps * vector);
    for (size_t u = 0; u < M; ++u)
        for (size_t tap = 0; tap < taps; ++tap) {
            const size_t k = (tap + K - taps / 2 % K) % K;
            const ComplexDouble value = smooth[u + k * M] / std::sqrt(K);
            double* target = &values[(u / lanes * taps + tap) * vector + u % lanes];
            target[0] = value.real();
            if (!real)
                target[lanes] = value.imag();
        }
    return values;
}

ComplexDouble SplitPulse::wave(size_t place, size_t k) const {
    return std::polar(1.0, -2 * pi * (place * k % subcarriers) / subcarriers);
}

double SplitPulse::energy_beyond(size_t reach) const {
    return share_beyond(smooth, reach * subsymbols);
}

double energy_beyond(const Waveform& waveform, size_t reach) {
    return share_beyond(waveform.pulse_spectrum(), reach * waveform.subsymbols());
}

} // namespace gfdm_lmmse
