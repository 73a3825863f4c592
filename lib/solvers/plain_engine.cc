// SPDX-License-Identifier: GPL-3.0-or-later
#include "solvers/engine.h"
#include "solvers/explicit_solver.h"
#include "solvers/factored_solver.h"
#include "solvers/probed_sinr.h"
#include "solvers/soft_canceller.h"

#include <algorithm>

namespace gfdm_lmmse {
namespace {

std::unique_ptr<Solver> make_solver(const Waveform& waveform, const EqualizerOptions& options) {
    if (options.solver == SolverKind::factored ||
        (options.solver == SolverKind::automatic && waveform.band_limited()))
        return std::make_unique<FactoredSolver>(waveform, options);
    return std::make_unique<ExplicitSolver>(waveform, options);
}

Fft::Layout symbol_layout(const Waveform& waveform) {
    return {waveform.symbol_index(0, 1), waveform.symbol_index(1, 0)};
}

struct PlainEngine final : Engine {
    PlainEngine(const Waveform& wf, const EqualizerOptions& chosen, const Channel& in_force,
                Demapper* points)
        : waveform(wf), options(chosen), active(wf.active_subcarriers().size()), channel(in_force),
          demapper(points), solver(make_solver(wf, options)),
          to_symbols(wf.subsymbols(), Fft::inverse, active, {1, solver->pitch()},
                     symbol_layout(wf)),
          subblocks((active + 1) * solver->pitch()), gains(active + 1), scales(active + 1),
          linear_sinr(active + 1) {
        if (options.iterations > 0)
            canceller = std::make_unique<SoftCanceller>(wf, *demapper, *solver, options.iterations);
    }

    void update() override {
        solver->update(channel, gains.data());
        kernels.invert(gains.data(), scales.data(), active);
        sinr_known = false;
    }

    const float* sinr() override {
        if (sinr_known)
            return linear_sinr.data();
        if (options.receiver == Receiver::lmmse) {
            solver->errors(linear_sinr.data());
            for (size_t entry = 0; entry < active; ++entry)
                linear_sinr[entry] = std::max(gains[entry], 0.0f) / linear_sinr[entry];
        } else {
            probe_sinr(waveform, channel, *solver, scales.data(), linear_sinr.data());
        }
        sinr_known = true;
        return linear_sinr.data();
    }

    /// Multiplies each unbiased subcarrier by its LMMSE gain, SINR / (1 + SINR).
    void bias(Complex* symbols, const float* refined_sinr) const {
        for (size_t m = 0; m < waveform.subsymbols(); ++m)
            for (size_t entry = 0; entry < active; ++entry)
                symbols[waveform.symbol_index(entry, m)] *=
                    canceller ? refined_sinr[entry] / (1 + refined_sinr[entry]) : gains[entry];
    }

    bool equalize(const Complex* const* samples, const EqualizerOutput& output) override {
        const size_t count = waveform.symbols_per_block();
        const float* block_sinr = canceller || output.sinr || output.soft_bits ? sinr() : nullptr;
        bool finite = solver->filter(samples, scales.data(), subblocks.data());
        if (finite && canceller) {
            block_sinr = canceller->run(subblocks.data(), block_sinr);
            finite = block_sinr != nullptr;
        }
        if (!finite) {
            // The canceller would read what is left in the rows' padding.
            std::fill(subblocks.begin(), subblocks.end(), Complex());
            return false;
        }

        if (Fft::aligned(output.symbols)) {
            to_symbols(subblocks.data(), output.symbols);
        } else {
            to_symbols(subblocks.data(), solver->scratch());
            std::copy_n(solver->scratch(), count, output.symbols);
        }
        if (output.sinr)
            std::copy_n(block_sinr, active, output.sinr);
        if (output.soft_bits)
            demapper->soft_bits(waveform, output.symbols, block_sinr, output.soft_scale,
                                output.soft_clip, output.soft_bits);
        if (!options.unbiased && options.receiver == Receiver::lmmse)
            bias(output.symbols, block_sinr);
        return true;
    }

    const Kernels& kernels = current_kernels();
    const Waveform waveform;
    const EqualizerOptions options;
    const size_t active;
    const Channel& channel;
    Demapper* const demapper;
    const std::unique_ptr<Solver> solver;
    std::unique_ptr<SoftCanceller> canceller;
    const Fft to_symbols;
    AlignedVector<Complex> subblocks;
    AlignedVector<float> gains, scales, linear_sinr;
    bool sinr_known = false;
};

} // namespace

std::unique_ptr<Engine> make_plain_engine(const Waveform& waveform, const EqualizerOptions& options,
                                          const Channel& channel, Demapper* demapper) {
    return std::make_unique<PlainEngine>(waveform, options, channel, demapper);
}

} // namespace gfdm_lmmse
