// SPDX-License-Identifier: GPL-3.0-or-later
#include <gfdm_lmmse/equalizer.h>

#include "denormals.h"
#include "explicit_solver.h"
#include "factored_solver.h"
#include "probed_sinr.h"
#include "require.h"
#include "soft_canceller.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

std::unique_ptr<Demapper> make_demapper(const EqualizerOptions& options) {
    return options.constellation.empty() ? nullptr
                                         : std::make_unique<Demapper>(options.constellation);
}

std::unique_ptr<Solver> make_solver(const Waveform& waveform, const EqualizerOptions& options) {
    require(options.antennas >= 1 && options.antennas <= max_antennas,
            "antennas must be from 1 to ", max_antennas, ", got ", options.antennas);
    require(options.iterations <= max_iterations, "iterations must be from 0 to ", max_iterations,
            ", got ", options.iterations);
    require(options.iterations == 0 || !options.constellation.empty(),
            "iterations need a constellation");
    require(options.iterations == 0 || options.receiver == Receiver::lmmse,
            "iterations need the LMMSE receiver");
    if (options.solver == SolverKind::factored ||
        (options.solver == SolverKind::automatic && waveform.band_limited()))
        return std::make_unique<FactoredSolver>(waveform, options);
    return std::make_unique<ExplicitSolver>(waveform, options);
}

Fft::Layout symbol_layout(const Waveform& waveform) {
    return {waveform.symbol_index(0, 1), waveform.symbol_index(1, 0)};
}

} // namespace

struct Equalizer::State {
    State(const Waveform& wf, const EqualizerOptions& chosen)
        : waveform(wf), options(chosen), active(wf.active_subcarriers().size()),
          demapper(make_demapper(options)), solver(make_solver(wf, options)),
          channel(wf.bins(), options.antennas, demapper ? demapper->power() : 1.0),
          to_symbols(wf.subsymbols(), Fft::inverse, active, {1, solver->pitch()},
                     symbol_layout(wf)),
          subblocks((active + 1) * solver->pitch()), gains(active + 1), scales(active + 1),
          linear_sinr(active + 1) {
        if (options.iterations > 0)
            canceller = std::make_unique<SoftCanceller>(wf, *demapper, *solver, options.iterations);
    }

    void update_filter() {
        if (!stale)
            return;
        solver->update(channel, gains.data());
        kernels.invert(gains.data(), scales.data(), active);
        stale = sinr_known = false;
        ++updates;
    }

    const float* sinr() {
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

    bool equalize(const Complex* const* samples, const EqualizerOutput& output) {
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
            std::fill_n(output.symbols, count, Complex());
            if (output.sinr)
                std::fill_n(output.sinr, active, 0.0f);
            if (output.soft_bits)
                std::fill_n(output.soft_bits, count * demapper->bits(), 0.0f);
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
    const std::unique_ptr<Demapper> demapper;
    const std::unique_ptr<Solver> solver;
    std::unique_ptr<SoftCanceller> canceller;
    Channel channel;
    const Fft to_symbols;
    AlignedVector<Complex> subblocks;
    AlignedVector<float> gains, scales, linear_sinr;
    bool stale = true, sinr_known = false;
    std::uint64_t updates = 0;
};

Equalizer::Equalizer(const Waveform& waveform, const EqualizerOptions& options)
    : state_(std::make_unique<State>(waveform, options)) {}

Equalizer::~Equalizer() = default;

void Equalizer::set_taps(size_t antenna, const Complex* taps, size_t count) {
    const FlushDenormals flush;
    state_->stale |= state_->channel.set_taps(antenna, taps, count);
}

void Equalizer::set_response(size_t antenna, const Complex* response, size_t count) {
    state_->stale |= state_->channel.set_response(antenna, response, count);
}

void Equalizer::set_noise_variance(size_t antenna, double variance) {
    state_->stale |= state_->channel.set_noise_variance(antenna, variance);
}

void Equalizer::check_taps(const Complex* taps, size_t count) const {
    state_->channel.check_taps(taps, count);
}

void Equalizer::check_response(const Complex* response, size_t count) const {
    state_->channel.check_response(response, count);
}

void Equalizer::check_noise_variance(double variance) {
    require(std::isfinite(variance) && variance >= 0,
            "the noise variance must be finite and at least 0, got ", variance);
}

size_t Equalizer::equalize(const Complex* const* samples, size_t stride, size_t blocks,
                           const EqualizerOutput& output) {
    require(output.symbols || blocks == 0, "the output needs a buffer for the symbols");
    require(!output.soft_bits || bits_per_symbol() > 0,
            "soft bits need a constellation whose number of points is a power of two");
    if (blocks == 0)
        return 0;
    const FlushDenormals flush;
    State& state = *state_;
    state.update_filter();
    const size_t symbols = state.waveform.symbols_per_block();
    EqualizerOutput next = output;
    size_t bad = 0;
    for (size_t block = 0; block < blocks; ++block) {
        const Complex* bodies[max_antennas];
        for (size_t antenna = 0; antenna < state.options.antennas; ++antenna)
            bodies[antenna] = samples[antenna] + block * stride + state.waveform.cp_len();
        bad += !state.equalize(bodies, next);
        next.symbols += symbols;
        if (next.sinr)
            next.sinr += state.active;
        if (next.soft_bits)
            next.soft_bits += symbols * bits_per_symbol();
    }
    return bad;
}

std::vector<float> Equalizer::sinr() {
    const FlushDenormals flush;
    state_->update_filter();
    const float* values = state_->sinr();
    return {values, values + state_->active};
}

std::vector<Complex> Equalizer::zak_coefficients() const {
    const FlushDenormals flush;
    EqualizerOptions options;
    options.antennas = state_->options.antennas;
    ExplicitSolver solver(state_->waveform, options);
    std::vector<float> gains(state_->active);
    solver.update(state_->channel, gains.data());
    return solver.take_coefficients();
}

std::uint64_t Equalizer::filter_updates() const {
    return state_->updates;
}

size_t Equalizer::bits_per_symbol() const {
    return state_->demapper ? state_->demapper->bits() : 0;
}

} // namespace gfdm_lmmse
