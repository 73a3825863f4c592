// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "acquire/stream_search.h"
#include "track/demodulator.h"

namespace gfdm_lmmse {

/// The cheap way through a burst, for a channel that holds still: it follows only the carrier and
/// the sample clock, from the equalized symbols, so each block is equalized once.
///
/// The clock's error moves the window by whole samples. The fraction that is left goes into the
/// frequency response.
class SteadyTracker {
public:
    /// Where a block was found.
    struct Cut {
        Position window;
        double phase, rate; ///< of the carrier, at the window's middle
    };

    SteadyTracker(Acquisition acquisition, const Pilot& pilot);

    const Acquisition& acquisition() const { return acquisition_; }

    /// Moves on to the block whose body is sent from `body` on.
    void advance(Position body, size_t length);
    Cut cut() const { return {body_ - acquisition_.lead + slip_, carrier_.value, carrier_.rate}; }
    /// Writes a window's `length` samples, without DC and carrier offset.
    void extract(const History& history, size_t antenna, const Cut& cut, size_t length,
                 Complex* samples) const;

    /// Whether the responses from the last call of respond() are now too far off.
    bool stale() const;
    /// Writes each antenna's response for the block, one after the other. `centre` is the
    /// demodulator's.
    void respond(Reference& reference, double centre, Complex* responses);

    /// Corrects phase and timing from one block, and returns by how much the phase moved.
    double correct(const Agreement& agreement);

private:
    const Kernels* kernels_ = &current_kernels();
    Acquisition acquisition_;
    DelaySpan delays_;
    Drift carrier_, clock_;
    double time_, delay_in_force_ = 0;
    Position body_ = 0, slip_ = 0, slip_in_force_ = 0;
};

} // namespace gfdm_lmmse
