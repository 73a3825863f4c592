// SPDX-License-Identifier: GPL-3.0-or-later
#include "equalizer/common/probed_sinr.h"

#include "core/interrupt.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {

SinrProbe::SinrProbe(const Waveform& waveform, const Grid& grid)
    : waveform_(waveform), grid_(grid), to_samples_(waveform.bins(), Fft::inverse) {}

void SinrProbe::run(const Channel& channel, Solver& solver, const float* scales,
                    float* sinr) const {
    const auto& active = waveform_.active_subcarriers();
    const size_t M = waveform_.subsymbols(), N = waveform_.bins(), antennas = channel.antennas();
    std::vector<AlignedVector<Complex>> probes(antennas, AlignedVector<Complex>(N));
    const Complex* samples[max_antennas];
    for (size_t antenna = 0; antenna < antennas; ++antenna)
        samples[antenna] = probes[antenna].data();
    AlignedVector<Complex> subblocks(grid_.size());
    std::vector<double> signal(active.size()), disturbance(active.size());

    // Adds the probe's output to the disturbance, except for the wanted symbol itself.
    const auto measure = [&](size_t wanted) {
        allow_interrupt();
        solver.filter(samples, scales, subblocks.data());
        for (size_t entry = 0; entry < active.size(); ++entry) {
            const Complex* column = &subblocks[grid_.column[entry]];
            ComplexDouble own = 0;
            if (entry == wanted) {
                for (size_t u = 0; u < M; ++u)
                    own += column[u * grid_.pitch];
                signal[entry] = std::norm(own);
            }
            for (size_t u = 0; u < M; ++u)
                disturbance[entry] +=
                    M * std::norm(ComplexDouble(column[u * grid_.pitch]) - own / double(M));
        }
    };

    for (size_t antenna = 0; antenna < antennas; ++antenna)
        for (size_t r = 0; channel.weight(antenna) > 0 && r < waveform_.subcarriers(); ++r) {
            probes[antenna][r] = static_cast<float>(1 / std::sqrt(channel.weight(antenna)));
            measure(active.size());
            probes[antenna][r] = 0;
        }

    AlignedVector<Complex> spectrum(N);
    for (size_t entry = 0; entry < active.size(); ++entry) {
        for (size_t antenna = 0; antenna < antennas; ++antenna) {
            for (size_t offset = 0, bin = active[entry] * M; offset < N; ++offset) {
                spectrum[bin] = channel.response(antenna)[bin] *
                                Complex(waveform_.pulse_spectrum()[offset] / double(N));
                bin = bin + 1 < N ? bin + 1 : 0;
            }
            to_samples_(spectrum.data(), probes[antenna].data());
        }
        measure(entry);
    }
    for (size_t entry = 0; entry < active.size(); ++entry) {
        const double ratio = signal[entry] / disturbance[entry];
        sinr[grid_.column[entry]] = std::isfinite(ratio) ? static_cast<float>(ratio) : 0.0f;
    }
}

} // namespace gfdm_lmmse
