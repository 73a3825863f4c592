// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/aligned.h"
#include "core/numbers.h"

#include <gfdm_lmmse/waveform.h>

namespace gfdm_lmmse {

/// A circular convolution by its definition, which beats three transforms if the taps are few.
class CircularFir {
public:
    static constexpr size_t max_taps = 48;

    explicit CircularFir(size_t bins);

    /// Adds to `output` the block through `count` taps, which are at most max_taps and `bins`.
    void add(const Complex* block, const Complex* taps, size_t count, Complex* output);

private:
    const size_t bins_;
    AlignedVector<float> real_, imaginary_;
    void (*const add_)(const Complex*, size_t, const Complex*, size_t, float*, float*, Complex*);
};

} // namespace gfdm_lmmse
