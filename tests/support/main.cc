// SPDX-License-Identifier: GPL-3.0-or-later
// The C++ without Python, on every SIMD target: for the sanitizers, and for emulated processors.
// GFDM_LMMSE_SIMD keeps it to one target.
#include "support/harness.h"

#include <gfdm_lmmse/simd.h>

#include <cstdlib>
#include <cstring>
#include <iostream>

// Counting versions. The library's aligned vectors take the second.
[[gnu::noinline]] void* operator new(size_t size) {
    ++allocations;
    return std::malloc(size);
}
[[gnu::noinline]] void* operator new(size_t size, const std::nothrow_t&) noexcept {
    return operator new(size);
}
[[gnu::noinline]] void* operator new(size_t size, std::align_val_t alignment) {
    ++allocations;
    void* memory = nullptr;
    return posix_memalign(&memory, static_cast<size_t>(alignment), size) == 0 ? memory : nullptr;
}
[[gnu::noinline]] void operator delete(void* memory) noexcept {
    std::free(memory);
}
[[gnu::noinline]] void operator delete(void* memory, size_t) noexcept {
    std::free(memory);
}
[[gnu::noinline]] void operator delete(void* memory, std::align_val_t) noexcept {
    std::free(memory);
}

int main(int count, char** arguments) {
    // An argument asks for more seeds, which turns the tests into a longer fuzzing run. A second
    // keeps only the tests that have it in their names.
    const int seeds = count > 1 ? std::atoi(arguments[1]) : 1;
    int passed = 0, failed = 0;
    const bool one_target = std::getenv("GFDM_LMMSE_SIMD");
    for (const std::string& target : one_target ? std::vector{simd_target()} : simd_targets()) {
        std::cout << "SIMD target " << target << std::endl;
        select_simd_target(target);
        for (int seed = 0; seed < seeds; ++seed)
            for (const auto& [name, test] : all_tests)
                if (count < 3 || std::strstr(name, arguments[2]))
                    try {
                        rng.seed(seed);
                        test();
                        ++passed;
                    } catch (const std::exception& error) {
                        std::cout << name << ", seed " << seed << ", " << error.what() << std::endl;
                        ++failed;
                    }
    }
    std::cout << passed << " passed, " << failed << " failed\n";
    return failed != 0 || passed == 0;
}
