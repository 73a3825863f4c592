// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include "acquire/history.h"
#include "acquire/sign_preamble.h"
#include "acquire/training.h"

namespace gfdm_lmmse {

/// The geometry of a burst, all of which follows from the waveform. docs/link.md defines it.
///
/// A burst is a preamble, a header block, the training blocks of several streams, and payload
/// blocks. Each of these bodies is extended cyclically: before it by a ramp and the prefix, after
/// it by a ramp that overlaps the next one.
struct BurstFormat {
    /// \throws std::invalid_argument with the reason if the waveform cannot carry the link.
    explicit BurstFormat(const Waveform& waveform);

    /// Where bodies start, from the burst's first sample. The header is the block -1, and the
    /// training blocks come first among the others.
    Position body(std::ptrdiff_t block) const;
    Position payload_body(size_t block, size_t streams) const {
        return body(static_cast<std::ptrdiff_t>(training(streams).blocks + block));
    }
    /// Its blocks are those of `payload`.
    const Training& training(size_t streams) const { return trainings_.at(streams - 1); }

    SignPreamble preamble;
    /// Both have no prefix, and their subcarriers are in the order of frequency.
    Waveform payload, header;

private:
    std::vector<Training> trainings_;
};

} // namespace gfdm_lmmse
