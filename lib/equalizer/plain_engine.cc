// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/require.h"
#include "equalizer/common/engine.h"
#include "equalizer/common/probed_sinr.h"
#include "equalizer/common/soft_canceller.h"
#include "equalizer/explicit/explicit_solver.h"
#include "equalizer/factored/factored_solver.h"
#include "equalizer/iterative/iterative_solver.h"
#include "equalizer/serial/solver.h"

#include <algorithm>

namespace gfdm_lmmse {
namespace {

SolverKind choose_solver(const Waveform& waveform, SolverKind wanted) {
    require(wanted != SolverKind::factored || waveform.band_limited(),
            "the factored solver needs a pulse within 2 * subsymbols bins: band-limit the pulse, "
            "or use the explicit solver");
    if (wanted == SolverKind::explicit_subblocks)
        return wanted;
    if (waveform.band_limited())
        return SolverKind::factored;
    double outside = energy_beyond(waveform, 1);
    if (outside > max_out_of_band)
        outside = std::min(outside, SplitPulse(waveform).energy_beyond(1));
    require(wanted != SolverKind::iterative || outside <= max_out_of_band,
            "the iterative solver allows at most ", max_out_of_band,
            " of the pulse's energy outside 2 * subsymbols bins, got ", outside,
            ": band-limit the pulse, or use the explicit solver");
    return outside <= max_out_of_band ? SolverKind::iterative : SolverKind::explicit_subblocks;
}

std::unique_ptr<Solver> make_solver(SolverKind kind, const Waveform& waveform, const Grid& grid,
                                    const EqualizerOptions& options) {
    if (kind == SolverKind::factored && serial::SerialSolver::suits(grid))
        return std::make_unique<serial::SerialSolver>(waveform, grid, options);
    if (kind == SolverKind::factored)
        return std::make_unique<FactoredSolver>(waveform, grid, options);
    if (kind == SolverKind::iterative)
        return std::make_unique<IterativeSolver>(waveform, grid, options);
    return std::make_unique<ExplicitSolver>(waveform, grid, options);
}

struct PlainEngine final : Engine {
    PlainEngine(const Waveform& wf, const EqualizerOptions& chosen, const Channel& in_force,
                Demapper* points)
        : waveform(wf), options(chosen), kind(choose_solver(wf, options.solver)), grid(wf),
          active(grid.column.size()), channel(in_force), demapper(points),
          solver(make_solver(kind, wf, grid, options)), to_symbols(wf, grid, Fft::inverse),
          subblocks(grid.size()), gains(grid.slots), scales(grid.slots), column_sinr(grid.slots),
          linear_sinr(active), refined_sinr(active), biases(active) {
        if (options.iterations > 0)
            canceller.emplace(wf, grid, *demapper, *solver);
        if (options.receiver != Receiver::lmmse)
            probe.emplace(wf, grid);
    }

    SolverKind solver_kind() const override { return kind; }

    void update() override {
        sinr_known = false;
        solver->update(channel, gains.data());
        kernels.divide(grid.used.data(), gains.data(), scales.data(), grid.slots);
    }

    const float* sinr() override {
        if (sinr_known)
            return linear_sinr.data();
        if (probe)
            probe->run(channel, *solver, scales.data(), column_sinr.data());
        else
            solver->sinr(gains.data(), column_sinr.data());
        grid.to_entries(column_sinr.data(), linear_sinr.data());
        sinr_known = true;
        return linear_sinr.data();
    }

    /// Multiplies each unbiased subcarrier by its LMMSE gain, SINR / (1 + SINR).
    void bias(Complex* symbols, bool refined) {
        if (refined)
            for (size_t entry = 0; entry < active; ++entry)
                biases[entry] = refined_sinr[entry] / (1 + refined_sinr[entry]);
        else
            grid.to_entries(gains.data(), biases.data());
        if (waveform.symbol_order() == SymbolOrder::by_subsymbol)
            for (size_t m = 0; m < grid.rows; ++m)
                for (size_t entry = 0; entry < active; ++entry)
                    *symbols++ *= biases[entry];
        else
            for (const float gain : biases)
                for (size_t m = 0; m < grid.rows; ++m)
                    *symbols++ *= gain;
    }

    bool equalize(const Complex* const* samples, size_t passes, const EqualizerPriors& priors,
                  const EqualizerOutput& output) override {
        const float* const rough = solver->rough_sinr();
        const bool needs_sinr =
            passes > 0 ? !priors.symbols && !rough : output.sinr || output.soft_bits;
        const float* block_sinr = needs_sinr ? sinr() : nullptr;
        if (!solver->filter(samples, scales.data(), subblocks.data()))
            return false;
        if (passes > 0) {
            const float* refined = canceller->run(
                subblocks.data(), rough ? rough : column_sinr.data(), passes, priors);
            if (!refined)
                return false;
            grid.to_entries(refined, refined_sinr.data());
            block_sinr = refined_sinr.data();
        }
        to_symbols(subblocks.data(), output.symbols);
        if (output.sinr)
            std::copy_n(block_sinr, active, output.sinr);
        if (output.soft_bits)
            demapper->soft_bits(waveform, output.symbols, block_sinr, output.soft_scale,
                                output.soft_clip, output.soft_bits, priors.bits);
        if (!options.unbiased && options.receiver == Receiver::lmmse)
            bias(output.symbols, passes > 0);
        return true;
    }

    const Kernels& kernels = current_kernels();
    const Waveform waveform;
    const EqualizerOptions options;
    const SolverKind kind;
    const Grid grid;
    const size_t active;
    const Channel& channel;
    Demapper* const demapper;
    const std::unique_ptr<Solver> solver;
    std::optional<SoftCanceller> canceller;
    std::optional<SinrProbe> probe;
    SymbolTransform to_symbols;
    AlignedVector<Complex> subblocks;
    AlignedVector<float> gains, scales, column_sinr;      ///< for each column
    std::vector<float> linear_sinr, refined_sinr, biases; ///< for each active subcarrier
    bool sinr_known = false;
};

} // namespace

std::unique_ptr<Engine> make_plain_engine(const Waveform& waveform, const EqualizerOptions& options,
                                          const Channel& channel, Demapper* demapper) {
    return std::make_unique<PlainEngine>(waveform, options, channel, demapper);
}

} // namespace gfdm_lmmse
