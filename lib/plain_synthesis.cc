// SPDX-License-Identifier: GPL-3.0-or-later
#include "aligned.h"
#include "fft.h"
#include "numbers.h"
#include "simd/kernels.h"
#include "synthesis.h"

#include <algorithm>

namespace gfdm_lmmse {
namespace {

// With s_m the K-point inverse DFT of subsymbol m, x[r + mK] = sum over m' of
// g[r + (m - m')K] s_m'[r]: for each r a circular convolution of length M, which is a product in
// the ZAK domain.
struct PlainSynthesis final : Synthesis {
    /// Active subcarriers that follow each other both in the list and in the band.
    struct Run {
        size_t entry, subcarrier, length;
    };

    explicit PlainSynthesis(const Waveform& wf)
        : waveform(wf), K(wf.subcarriers()), M(wf.subsymbols()), pitch(row_pitch(K)),
          grid(M * pitch), rows(M * pitch), zak(M * pitch), zak_pulse(M * pitch),
          across_subcarriers(K, Fft::inverse, M, {1, pitch}, {1, pitch}),
          to_zak(M, Fft::forward, K, {pitch, 1}, {pitch, 1}),
          from_zak(M, Fft::inverse, K, {pitch, 1}, {K, 1}) {
        const auto& active = wf.active_subcarriers();
        for (size_t entry = 0; entry < active.size(); ++entry) {
            if (entry == 0 || active[entry] != active[entry - 1] + 1)
                runs.push_back({entry, active[entry], 0});
            ++runs.back().length;
        }

        for (size_t bin = 0; bin < K * M; ++bin)
            rows[bin % M * pitch + bin / M] = Complex(wf.pulse_spectrum()[bin]);
        across_subcarriers(rows.data(), zak_pulse.data());
        for (size_t u = 0; u < M; ++u)
            for (size_t r = 0; r < K; ++r)
                zak_pulse[u * pitch + r] *=
                    Complex(std::polar(1.0 / (K * M), 2 * pi * r * u / (K * M)));
    }

    /// Rows a power of two apart would fight over the same cache sets.
    static size_t row_pitch(size_t length) { return length % 64 == 0 ? length + 8 : length; }

    void place(const Complex* symbols) {
        const bool contiguous = waveform.symbol_order() == SymbolOrder::by_subsymbol;
        for (size_t m = 0; m < M; ++m)
            for (const Run& part : runs) {
                const Complex* source = symbols + waveform.symbol_index(part.entry, m);
                Complex* target = &grid[m * pitch + part.subcarrier];
                if (contiguous)
                    std::copy_n(source, part.length, target);
                else
                    for (size_t i = 0; i < part.length; ++i)
                        target[i] = source[i * M];
            }
    }

    void run(const Complex* symbols, Complex* body) override {
        place(symbols);
        across_subcarriers(grid.data(), rows.data());
        to_zak(rows.data(), zak.data());
        kernels.multiply(zak.data(), zak_pulse.data(), zak.data(), zak.size());
        if (Fft::aligned(body)) {
            from_zak(zak.data(), body);
        } else {
            from_zak(zak.data(), rows.data());
            std::copy_n(rows.data(), K * M, body);
        }
    }

    const Kernels& kernels = current_kernels();
    const Waveform waveform;
    const size_t K, M, pitch;
    std::vector<Run> runs;
    AlignedVector<Complex> grid, rows, zak, zak_pulse;
    const Fft across_subcarriers, to_zak, from_zak;
};

} // namespace

std::unique_ptr<Synthesis> make_plain_synthesis(const Waveform& waveform) {
    return std::make_unique<PlainSynthesis>(waveform);
}

} // namespace gfdm_lmmse
