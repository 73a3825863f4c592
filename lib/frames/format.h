// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/finder.h"
#include "acquire/sign_preamble.h"
#include "acquire/training.h"

#include <optional>

namespace gfdm_lmmse {

constexpr size_t min_preamble_length = 32, max_preamble_length = 32768;
constexpr size_t max_frame_subcarriers = 16384;

/// The geometry of a frame: a preamble, `gap` samples, the training blocks of several streams, and
/// `blocks` blocks of data.
struct FrameFormat {
    /// Without `samples` the preamble is our own.
    /// \throws std::invalid_argument with the reason if the preamble cannot serve.
    FrameFormat(const Waveform& waveform, size_t blocks,
                const std::optional<std::vector<Complex>>& samples, size_t gap, size_t streams = 1);

    /// Where the body of a training block starts, from the preamble's first sample.
    Position training_body(size_t block) const {
        return static_cast<Position>(pilot.samples.size() + gap +
                                     block * waveform.samples_per_block() + waveform.cp_len());
    }
    /// The same for a block of data.
    Position body(size_t block) const { return training_body(training.blocks + block); }

    /// The preamble as a stream's antenna sends it.
    std::vector<Complex> preamble(size_t stream) const;

    /// The largest carrier offset that can be searched for, and the default, in subcarriers.
    double offset_limit() const;
    double default_offset() const;
    std::unique_ptr<Finder> make_finder(size_t antennas, double max_offset) const;

    Waveform waveform;
    size_t blocks, gap, streams;
    Training training;
    std::optional<SignPreamble> own;
    Pilot pilot;
};

} // namespace gfdm_lmmse
