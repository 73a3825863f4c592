// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "link/estimator.h"
#include "sync/drift.h"

namespace gfdm_lmmse {

/// Follows carrier and sample clock through a burst, and cuts out its blocks accordingly.
///
/// The clock's error moves the window by whole samples. The fraction that is left goes into the
/// frequency response.
class Tracker {
public:
    /// Starts at the preamble, whose body is cut out from `window` on.
    Tracker(const BurstFormat& format, ChannelEstimate channel, Position window);

    const ChannelEstimate& channel() const { return channel_; }
    /// Radians per sample.
    double frequency() const { return carrier_.rate; }

    /// Moves on to the next body, which has `length` samples.
    void advance(size_t length);
    /// The history must reach this far before cut() is called.
    Position end() const { return nominal_ + slip_ + static_cast<Position>(length_); }

    /// Writes the `lead` samples before the body and the body, without DC and carrier offset.
    void cut(const History& history, size_t antenna, size_t lead, Complex* samples) const;

    /// Whether the responses from the last call of responses() are now too far off.
    bool stale() const;
    /// Writes each antenna's response for the body, one after the other.
    void responses(const Fft& transform, AlignedVector<Complex>& responses);

    /// Corrects phase and timing from one block. For each subcarrier, `agreement` is the sum of its
    /// symbols times the conjugates of what was probably sent, times its SINR.
    void correct(const Complex* agreement);

private:
    const Kernels& kernels_ = current_kernels();
    const size_t gap_;
    ChannelEstimate channel_;
    /// Of each subcarrier, in radians per sample from `centre_`, the middle of the occupied band.
    std::vector<double> frequencies_;
    double centre_ = 0;
    Drift carrier_, clock_;
    Position nominal_, slip_ = 0;
    size_t length_;
    double delay_in_force_ = 0;
    Position slip_in_force_ = 0;
    AlignedVector<Complex> padded_, spectrum_;
};

} // namespace gfdm_lmmse
