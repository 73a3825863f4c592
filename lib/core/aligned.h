// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cstddef>
#include <new>
#include <vector>

namespace gfdm_lmmse {

/// The most floats in a SIMD vector. Kernels that read whole vectors get this much slack.
constexpr std::size_t max_lanes = 16;

template <class T>
struct AlignedAllocator {
    using value_type = T;
    static constexpr std::align_val_t alignment{max_lanes * sizeof(float)};

    AlignedAllocator() = default;
    template <class U>
    AlignedAllocator(const AlignedAllocator<U>&) {}

    T* allocate(std::size_t count) {
        return static_cast<T*>(::operator new(count * sizeof(T), alignment));
    }
    void deallocate(T* data, std::size_t) { ::operator delete(data, alignment); }
    bool operator==(const AlignedAllocator&) const { return true; }
    bool operator!=(const AlignedAllocator&) const { return false; }
};

template <class T>
using AlignedVector = std::vector<T, AlignedAllocator<T>>;

/// Appends as bytes. A vector's own insert() copies complex values part by part.
template <class T, class Allocator>
void append(std::vector<T, Allocator>& values, const T* more, std::size_t count) {
    values.resize(values.size() + count);
    std::copy_n(more, count, values.end() - count);
}

} // namespace gfdm_lmmse
