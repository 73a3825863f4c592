// SPDX-License-Identifier: GPL-3.0-or-later
#include <gfdm_lmmse/equalizer.h>

#include "core/denormals.h"
#include "core/interrupt.h"
#include "core/require.h"
#include "equalizer/common/engine.h"
#include "equalizer/explicit/explicit_filter.h"

#include <algorithm>
#include <cmath>

namespace gfdm_lmmse {
namespace {

std::unique_ptr<Demapper> make_demapper(const EqualizerOptions& options) {
    return options.constellation.empty() ? nullptr
                                         : std::make_unique<Demapper>(options.constellation);
}

bool is_plain(const Waveform& waveform, const EqualizerOptions& options) {
    return waveform.plain() && options.streams == 1;
}

/// Refuses before anything large is allocated.
const EqualizerOptions& checked(const Waveform& waveform, const EqualizerOptions& options) {
    checked_antennas(options.antennas);
    require(options.streams >= 1 && options.streams <= max_streams, "streams must be from 1 to ",
            max_streams, ", got ", options.streams);
    require(options.iterations <= max_iterations, "iterations must be from 0 to ", max_iterations,
            ", got ", options.iterations);
    require(options.iterations == 0 || !options.constellation.empty(),
            "iterations need a constellation");
    require(options.iterations == 0 || options.receiver == Receiver::lmmse,
            "iterations need the LMMSE receiver");
    if (!is_plain(waveform, options))
        check_joint_support(waveform, options);
    return options;
}

} // namespace

struct Equalizer::State {
    State(const Waveform& wf, const EqualizerOptions& chosen)
        : waveform(wf), options(checked(wf, chosen)),
          symbols(options.streams * wf.symbols_per_block()),
          sinrs(options.streams * wf.sinr_per_block()), demapper(make_demapper(options)),
          channel(wf.bins(), options.antennas, demapper ? demapper->power() : 1.0, options.streams),
          engine(make_engine(options)) {}

    std::unique_ptr<Engine> make_engine(const EqualizerOptions& chosen) const {
        return (is_plain(waveform, chosen) ? make_plain_engine : make_joint_engine)(
            waveform, chosen, channel, demapper.get());
    }

    /// Refuses passes that the options do not allow, and makes an engine that can run them.
    void prepare_passes(size_t passes) {
        if (passes == 0 || (passes <= max_iterations && soft_engine))
            return;
        EqualizerOptions chosen = options;
        chosen.iterations = passes;
        engine = make_engine(checked(waveform, chosen));
        soft_engine = stale = true;
    }

    void update_filter() {
        if (!stale)
            return;
        engine->update();
        stale = false;
        ++updates;
    }

    bool equalize(const Complex* const* bodies, size_t passes, const EqualizerPriors& priors,
                  const EqualizerOutput& output) {
        if (engine->equalize(bodies, passes, priors, output))
            return true;
        std::fill_n(output.symbols, symbols, Complex());
        if (output.sinr)
            std::fill_n(output.sinr, sinrs, 0.0f);
        if (output.soft_bits)
            std::fill_n(output.soft_bits, symbols * demapper->bits(), 0.0f);
        return false;
    }

    const Waveform waveform;
    EqualizerOptions options;
    const size_t symbols, sinrs; ///< in a block, over all streams
    const std::unique_ptr<Demapper> demapper;
    Channel channel;
    std::unique_ptr<Engine> engine;
    bool soft_engine = options.iterations > 0;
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

void Equalizer::set_iterations(size_t iterations) {
    state_->prepare_passes(iterations);
    state_->options.iterations = iterations;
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
                           const EqualizerOutput& output, const EqualizerPriors& priors) {
    require(output.symbols || blocks == 0, "the output needs a buffer for the symbols");
    require(!(output.soft_bits || priors.bits) || bits_per_symbol() > 0,
            "soft bits and priors need a constellation whose number of points is a power of two");
    require(!priors.bits || state_->options.receiver == Receiver::lmmse,
            "priors need the LMMSE receiver");
    require(!priors.symbols == !priors.sinr && (priors.bits || !priors.symbols),
            "the last round's symbols need its SINR and the bits' priors");
    if (blocks == 0)
        return 0;
    const FlushDenormals flush;
    State& state = *state_;
    const size_t passes = std::max<size_t>(state.options.iterations, priors.bits != nullptr);
    state.prepare_passes(passes);
    state.update_filter();
    EqualizerOutput next = output;
    EqualizerPriors known = priors;
    const auto advance = [](size_t count, auto*&... arrays) {
        ((arrays += arrays ? count : 0), ...);
    };
    size_t bad = 0;
    for (size_t block = 0; block < blocks; ++block) {
        const Complex* bodies[max_antennas];
        for (size_t antenna = 0; antenna < state.options.antennas; ++antenna)
            bodies[antenna] = samples[antenna] + block * stride + state.waveform.cp_len();
        allow_interrupt();
        bad += !state.equalize(bodies, passes, known, next);
        advance(state.symbols, next.symbols, known.symbols);
        advance(state.sinrs, next.sinr, known.sinr);
        advance(state.symbols * bits_per_symbol(), next.soft_bits, known.bits);
    }
    return bad;
}

std::vector<Complex> Equalizer::response(size_t antenna) const {
    state_->channel.check_antenna(antenna);
    std::vector<Complex> values;
    for (size_t stream = 0; stream < state_->options.streams; ++stream) {
        const Complex* bins = state_->channel.response(antenna, stream);
        values.insert(values.end(), bins, bins + state_->waveform.bins());
    }
    return values;
}

double Equalizer::noise_variance(size_t antenna) const {
    state_->channel.check_antenna(antenna);
    return state_->channel.noise_variance(antenna);
}

std::vector<float> Equalizer::sinr() {
    const FlushDenormals flush;
    state_->update_filter();
    const float* values = state_->engine->sinr();
    return {values, values + state_->sinrs};
}

std::vector<Complex> Equalizer::zak_coefficients() const {
    require(is_plain(state_->waveform, state_->options),
            "only plain GFDM with one stream has a filter that falls into subblocks");
    const FlushDenormals flush;
    EqualizerOptions options;
    options.antennas = state_->options.antennas;
    ExplicitFilter filter(state_->waveform, options);
    filter.update(state_->channel);
    return std::move(filter.coefficients);
}

SolverKind Equalizer::solver() const {
    return state_->engine->solver_kind();
}

std::uint64_t Equalizer::filter_updates() const {
    return state_->updates;
}

size_t Equalizer::bits_per_symbol() const {
    return state_->demapper ? state_->demapper->bits() : 0;
}

} // namespace gfdm_lmmse
