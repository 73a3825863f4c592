// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

struct fftwf_plan_s;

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
    std::shared_ptr<fftwf_plan_s> plan_;
};

} // namespace gfdm_lmmse
