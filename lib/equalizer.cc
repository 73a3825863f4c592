// SPDX-License-Identifier: GPL-3.0-or-later
#include <gfdm_lmmse/equalizer.h>

#include "denormals.h"
#include "interrupt.h"
#include "require.h"
#include "solvers/engine.h"
#include "solvers/explicit_solver.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

std::unique_ptr<Demapper> make_demapper(const EqualizerOptions& options) {
    return options.constellation.empty() ? nullptr
                                         : std::make_unique<Demapper>(options.constellation);
}

const EqualizerOptions& checked(const EqualizerOptions& options) {
    require(options.antennas >= 1 && options.antennas <= max_antennas,
            "antennas must be from 1 to ", max_antennas, ", got ", options.antennas);
    require(options.iterations <= max_iterations, "iterations must be from 0 to ", max_iterations,
            ", got ", options.iterations);
    require(options.iterations == 0 || !options.constellation.empty(),
            "iterations need a constellation");
    require(options.iterations == 0 || options.receiver == Receiver::lmmse,
            "iterations need the LMMSE receiver");
    return options;
}

} // namespace

struct Equalizer::State {
    State(const Waveform& wf, const EqualizerOptions& chosen)
        : waveform(wf), options(checked(chosen)), active(wf.active_subcarriers().size()),
          demapper(make_demapper(options)),
          channel(wf.bins(), options.antennas, demapper ? demapper->power() : 1.0),
          engine(make_plain_engine(wf, options, channel, demapper.get())) {}

    void update_filter() {
        if (!stale)
            return;
        engine->update();
        stale = false;
        ++updates;
    }

    bool equalize(const Complex* const* bodies, const EqualizerOutput& output) {
        if (engine->equalize(bodies, output))
            return true;
        const size_t count = waveform.symbols_per_block();
        std::fill_n(output.symbols, count, Complex());
        if (output.sinr)
            std::fill_n(output.sinr, active, 0.0f);
        if (output.soft_bits)
            std::fill_n(output.soft_bits, count * demapper->bits(), 0.0f);
        return false;
    }

    const Waveform waveform;
    const EqualizerOptions options;
    const size_t active;
    const std::unique_ptr<Demapper> demapper;
    Channel channel;
    const std::unique_ptr<Engine> engine;
    bool stale = true;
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
        allow_interrupt();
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
    const float* values = state_->engine->sinr();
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
