// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include <atomic>
#include <functional>

namespace gfdm_lmmse {

/// A batch of unnormalized out-of-place DFTs by FFTW. The input is left as it is.
class Fft {
public:
    enum Direction { forward = -1, inverse = 1 };

    /// In elements: the step within a transform, and the step between transforms.
    struct Layout {
        std::size_t stride, distance;
    };

    Fft(std::size_t length, Direction direction) : Fft(length, direction, 1, {1, 0}, {1, 0}) {}
    Fft(std::size_t length, Direction direction, std::size_t count, Layout input, Layout output);

    /// Both arrays must be aligned().
    void operator()(const Complex* input, Complex* output) const;

    /// Whether a plan can use the array directly. Copying the others, instead of planning again
    /// for them, keeps results identical wherever a block lies in memory.
    static bool aligned(const Complex* data);

private:
    struct Plan;
    std::shared_ptr<Plan> plan_;
};

/// What the caller wants each Fft on this thread to be planned within: it must call its argument.
inline thread_local void (*planning_hook)(const std::function<void()>&) = nullptr;

/// While this is set, FFTW chooses plans without timing them. They may be slower, but they round
/// alike in every run.
inline std::atomic<bool> repeatable_plans{false};

} // namespace gfdm_lmmse
