// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include "core/aligned.h"
#include "core/numbers.h"

#include <algorithm>

namespace gfdm_lmmse {

/// In samples.
using Delay = std::ptrdiff_t;

/// The delays from `first` to `last`, both included.
struct DelaySpan {
    Delay first, last;

    size_t count() const { return static_cast<size_t>(last - first + 1); }
    /// The length of a vector with a value for each delay, and zeros up to whole SIMD vectors.
    size_t pitch() const { return round_up(count(), max_lanes); }
    Delay distance(Delay delay) const { return std::max({first - delay, delay - last, Delay{0}}); }
    DelaySpan moved(Delay shift) const { return {first + shift, last + shift}; }
    DelaySpan widened(Delay margin) const { return {first - margin, last + margin}; }
};

/// A value for each delay of a span, padded to its pitch.
using Taps = AlignedVector<Complex>;

/// The longest echo that is estimated, whatever the prefix.
constexpr Delay max_echo = 512;

/// The delays at which a path leaves a block's window whole.
DelaySpan safe_delays(const Waveform& waveform);

/// The delays to estimate on either side of those: a path between two samples spreads over several.
Delay tap_margin(const Waveform& waveform);

/// The sum of each path's power times the samples by which it lies outside the `safe` delays. That
/// much of another block gets into the window.
double overhang(const float* powers, DelaySpan delays, DelaySpan safe);

/// The shift to add to all delays so that paths of these `powers` suffer least from lying outside
/// the `safe` delays. A weak first path counts as much as a weak last one. Where there is room to
/// spare, the paths go a third of the way in, since later ones are likelier to appear.
Delay place_window(const float* powers, DelaySpan delays, DelaySpan safe);

} // namespace gfdm_lmmse
