// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

namespace gfdm_lmmse {

/// Flushes denormals to zero for its lifetime, then restores the caller's mode. The cyclic
/// corner's fill-in decays into denormals, each of which can cost a hundred cycles.
class FlushDenormals {
public:
    // Writing the mode drains the pipeline, so a nested guard leaves it alone.
    FlushDenormals() : saved_(read()) {
        if (~saved_ & flush_bits)
            write(saved_ | flush_bits);
    }
    ~FlushDenormals() {
        if (~saved_ & flush_bits)
            write(saved_);
    }
    FlushDenormals(const FlushDenormals&) = delete;
    FlushDenormals& operator=(const FlushDenormals&) = delete;

private:
#if defined(__x86_64__)
    static constexpr std::uint64_t flush_bits = 0x8040; // FTZ and DAZ
    static std::uint64_t read() { return _mm_getcsr(); }
    static void write(std::uint64_t mode) { _mm_setcsr(static_cast<unsigned>(mode)); }
#elif defined(__aarch64__)
    static constexpr std::uint64_t flush_bits = 1 << 24; // FPCR.FZ
    static std::uint64_t read() {
        std::uint64_t mode;
        asm volatile("mrs %0, fpcr" : "=r"(mode));
        return mode;
    }
    static void write(std::uint64_t mode) { asm volatile("msr fpcr, %0" : : "r"(mode) : "memory"); }
#else
    static constexpr std::uint64_t flush_bits = 0;
    static std::uint64_t read() { return 0; }
    static void write(std::uint64_t) {}
#endif
    std::uint64_t saved_;
};

} // namespace gfdm_lmmse
