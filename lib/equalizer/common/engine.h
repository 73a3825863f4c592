// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/channel.h"
#include "core/demapper.h"

namespace gfdm_lmmse {

/// Equalizes one block at a time for one family of waveforms. The Equalizer owns the channel, and
/// decides when the filter is out of date.
class Engine {
public:
    virtual ~Engine() = default;

    virtual SolverKind solver_kind() const { return SolverKind::factored; }

    /// Computes the filter for the channel as it is now.
    virtual void update() = 0;

    /// The linear SINR for that filter, before any iteration.
    virtual const float* sinr() = 0;

    /// Takes N samples of each antenna. Returns false, and leaves the output undefined, if the
    /// result is not finite. Soft passes need an engine whose options had some iterations, and
    /// priors need a pass.
    virtual bool equalize(const Complex* const* bodies, size_t passes,
                          const EqualizerPriors& priors, const EqualizerOutput& output) = 0;
};

/// The engine of plain GFDM with one stream. `demapper` is null without a constellation. It and the
/// channel must outlive the engine.
std::unique_ptr<Engine> make_plain_engine(const Waveform& waveform, const EqualizerOptions& options,
                                          const Channel& channel, Demapper* demapper);

/// Throws std::invalid_argument for what make_joint_engine() must not be given.
void check_joint_support(const Waveform& waveform, const EqualizerOptions& options);

/// The engine of all other waveforms and of several streams, on the same terms.
std::unique_ptr<Engine> make_joint_engine(const Waveform& waveform, const EqualizerOptions& options,
                                          const Channel& channel, Demapper* demapper);

} // namespace gfdm_lmmse
