// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/grid.h"
#include "core/interrupt.h"
#include "core/synthesis.h"

namespace gfdm_lmmse {
namespace {

// With s_m the K-point inverse DFT of subsymbol m, x[r + mK] = sum over m' of
// g[r + (m - m')K] s_m'[r]: for each r a circular convolution of length M, which is a product in
// the ZAK domain.
struct PlainSynthesis final : Synthesis {
    explicit PlainSynthesis(const Waveform& waveform)
        : K(waveform.subcarriers()), M(waveform.subsymbols()), grid(waveform),
          subblocks(grid.size()), zak(grid.size()), zak_pulse(grid.size()),
          to_subblocks(waveform, grid, Fft::forward),
          across_subcarriers(K, Fft::inverse, M, {1, grid.pitch}, {1, grid.pitch}),
          from_zak({M, K, grid.pitch, K}, Fft::inverse) {
        // Moving the pulse to the grid's first subcarrier moves all columns to theirs.
        for (size_t bin = 0; bin < K * M; ++bin)
            zak[bin % M * grid.pitch + (bin / M + grid.first) % K] =
                Complex(waveform.pulse_spectrum()[bin]);
        across_subcarriers(zak.data(), zak_pulse.data());
        allow_interrupt();
        for (size_t u = 0; u < M; ++u)
            for (size_t r = 0; r < K; ++r)
                zak_pulse[u * grid.pitch + r] *=
                    Complex(std::polar(1.0 / (K * M), 2 * pi * r * u / (K * M)));
    }

    void run(const Complex* symbols, Complex* body) override {
        to_subblocks(symbols, subblocks.data());
        across_subcarriers(subblocks.data(), zak.data());
        from_zak(zak.data(), body, {zak_pulse.data(), nullptr});
    }

    const size_t K, M;
    const Grid grid;
    AlignedVector<Complex> subblocks, zak, zak_pulse;
    SymbolTransform to_subblocks;
    const Fft across_subcarriers;
    ColumnDft from_zak;
};

} // namespace

std::unique_ptr<Synthesis> make_plain_synthesis(const Waveform& waveform) {
    return std::make_unique<PlainSynthesis>(waveform);
}

} // namespace gfdm_lmmse
