// SPDX-License-Identifier: GPL-3.0-or-later
#include <gfdm_lmmse/modulator.h>

#include "core/denormals.h"
#include "core/interrupt.h"
#include "core/synthesis.h"
#include "simd/kernels.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {

struct Modulator::State {
    explicit State(const Waveform& wf)
        : waveform(wf),
          synthesis(wf.plain() ? make_plain_synthesis(wf) : make_spread_synthesis(wf)) {}

    bool modulate(const Complex* symbols, Complex* samples) {
        const size_t N = waveform.bins(), prefix = waveform.cp_len();
        if (!std::isfinite(kernels.energy(symbols, waveform.symbols_per_block()))) {
            std::fill_n(samples, waveform.samples_per_block(), Complex());
            return false;
        }
        synthesis->run(symbols, samples + prefix);
        std::copy_n(samples + N, prefix, samples);
        std::copy_n(samples + prefix, waveform.cs_len(), samples + prefix + N);
        const std::vector<float>& ramp = waveform.ramp();
        Complex* tail = samples + waveform.samples_per_block() - ramp.size();
        for (size_t i = 0; i < ramp.size(); ++i) {
            samples[i] *= ramp[i];
            tail[i] *= 1 - ramp[i];
        }
        return true;
    }

    const Kernels& kernels = current_kernels();
    const Waveform waveform;
    const std::unique_ptr<Synthesis> synthesis;
};

Modulator::Modulator(const Waveform& waveform) : state_(std::make_unique<State>(waveform)) {}

Modulator::~Modulator() = default;

size_t Modulator::modulate(const Complex* symbols, size_t blocks, Complex* samples) {
    const FlushDenormals flush;
    const Waveform& waveform = state_->waveform;
    size_t bad = 0;
    for (size_t block = 0; block < blocks; ++block) {
        allow_interrupt();
        bad += !state_->modulate(symbols + block * waveform.symbols_per_block(),
                                 samples + block * waveform.samples_per_block());
    }
    return bad;
}

} // namespace gfdm_lmmse
