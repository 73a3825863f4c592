// SPDX-License-Identifier: GPL-3.0-or-later
#include "solvers/probed_sinr.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {

void probe_sinr(const Waveform& waveform, const Channel& channel, Solver& solver,
                const float* scales, float* sinr) {
    const auto& active = waveform.active_subcarriers();
    const size_t M = waveform.subsymbols(), N = waveform.bins(), antennas = channel.antennas();
    std::vector<AlignedVector<Complex>> probes(antennas, AlignedVector<Complex>(N));
    const Complex* samples[max_antennas];
    for (size_t antenna = 0; antenna < antennas; ++antenna)
        samples[antenna] = probes[antenna].data();
    AlignedVector<Complex> subblocks((active.size() + 1) * solver.pitch());
    std::vector<double> signal(active.size()), disturbance(active.size());

    // Adds the probe's output to the disturbance, except for the wanted symbol itself.
    const auto measure = [&](size_t wanted) {
        solver.filter(samples, scales, subblocks.data());
        for (size_t entry = 0; entry < active.size(); ++entry) {
            const Complex* row = &subblocks[entry * solver.pitch()];
            ComplexDouble own = 0;
            if (entry == wanted) {
                for (size_t u = 0; u < M; ++u)
                    own += row[u];
                signal[entry] = std::norm(own);
            }
            for (size_t u = 0; u < M; ++u)
                disturbance[entry] += M * std::norm(ComplexDouble(row[u]) - own / double(M));
        }
    };

    for (size_t antenna = 0; antenna < antennas; ++antenna)
        for (size_t r = 0; channel.weight(antenna) > 0 && r < waveform.subcarriers(); ++r) {
            probes[antenna][r] = static_cast<float>(1 / std::sqrt(channel.weight(antenna)));
            measure(active.size());
            probes[antenna][r] = 0;
        }

    const Fft to_samples(N, Fft::inverse);
    AlignedVector<Complex> spectrum(N);
    for (size_t entry = 0; entry < active.size(); ++entry) {
        for (size_t antenna = 0; antenna < antennas; ++antenna) {
            for (size_t offset = 0, bin = active[entry] * M; offset < N; ++offset) {
                spectrum[bin] = channel.response(antenna)[bin] *
                                Complex(waveform.pulse_spectrum()[offset] / double(N));
                bin = bin + 1 < N ? bin + 1 : 0;
            }
            to_samples(spectrum.data(), probes[antenna].data());
        }
        measure(entry);
    }
    for (size_t entry = 0; entry < active.size(); ++entry) {
        const double ratio = signal[entry] / disturbance[entry];
        sinr[entry] = std::isfinite(ratio) ? static_cast<float>(ratio) : 0.0f;
    }
}

} // namespace gfdm_lmmse
