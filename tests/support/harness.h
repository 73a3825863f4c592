// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include "core/numbers.h"

#include <algorithm>
#include <atomic>
#include <random>
#include <stdexcept>
#include <string>

using namespace gfdm_lmmse;
using Samples = std::vector<Complex>;

inline std::vector<std::pair<const char*, void (*)()>> all_tests;

/// Defines a test, which runs once for each SIMD target and seed.
#define TEST(name)                                                                                 \
    void name();                                                                                   \
    const bool name##_listed = (all_tests.emplace_back(#name, name), true);                        \
    void name()

inline std::mt19937 rng;
inline std::atomic<size_t> allocations;

#define CHECK(condition)                                                                           \
    if (!(condition))                                                                              \
    throw std::runtime_error("line " + std::to_string(__LINE__) + ": " #condition)

inline size_t below(size_t limit) {
    return rng() % limit;
}

inline Samples gaussian(size_t count, float deviation = 1) {
    std::normal_distribution<float> normal(0, deviation / std::sqrt(2.0f));
    Samples values(count);
    for (Complex& value : values)
        value = {normal(rng), normal(rng)};
    return values;
}

inline Waveform link_waveform() {
    std::vector<ComplexDouble> spectrum(32 * 5);
    for (const size_t bin : {158, 159, 0, 1, 2})
        spectrum[bin] = 1;
    spectrum[3] = spectrum[157] = 0.2;
    std::vector<size_t> active;
    for (size_t subcarrier = 20; subcarrier < 45; ++subcarrier)
        active.push_back(subcarrier % 32);
    return {32, 5, spectrum, active, 7};
}
