// SPDX-License-Identifier: GPL-3.0-or-later
// The benchmarks' unit of time: one cache-hot, single-precision FFTW_MEASURE transform. The loop
// is here because a call from Python would cost as much as the transform.
#include <fftw3.h>

#include <algorithm>

struct Unit {
    fftwf_complex *input, *output;
    fftwf_plan plan;
};

extern "C" Unit* unit_create(int length) {
    auto* unit = new Unit{fftwf_alloc_complex(length), fftwf_alloc_complex(length), nullptr};
    unit->plan = fftwf_plan_dft_1d(length, unit->input, unit->output, FFTW_FORWARD, FFTW_MEASURE);
    std::fill_n(&unit->input[0][0], 2 * length, 1.0f);
    return unit;
}

extern "C" void unit_run(const Unit* unit, int repeats) {
    while (repeats-- > 0)
        fftwf_execute(unit->plan);
}
