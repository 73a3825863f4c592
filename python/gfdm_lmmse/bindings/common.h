// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <mutex>

namespace gfdm_lmmse {

namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

/// A kernel object that Python threads may share. Constructors keep the GIL: gr-fft reads and
/// writes FFTW's wisdom without FFTW's lock, but from Python it does so under the GIL.
template <class Kernel>
class Shared {
public:
    template <class... Args>
    explicit Shared(const Waveform& wf, Args&&... args)
        : waveform(wf), kernel_(wf, std::forward<Args>(args)...) {}

    /// Runs body(kernel) without the GIL, and one thread at a time.
    template <class Body>
    auto with(const Body& body) {
        const py::gil_scoped_release release;
        const std::lock_guard<std::mutex> lock(mutex_);
        return body(kernel_);
    }

    const Waveform waveform;

private:
    Kernel kernel_;
    std::mutex mutex_;
};

/// The memory of an output array, which must have exactly `count` contiguous elements.
template <class T>
T* output_data(const py::handle& array, std::size_t count) {
    if (!py::isinstance<py::array_t<T, py::array::c_style>>(array))
        throw py::value_error("an output array has the wrong type or is not contiguous");
    auto typed = py::reinterpret_borrow<py::array_t<T, py::array::c_style>>(array);
    if (static_cast<std::size_t>(typed.size()) != count)
        throw py::value_error("an output array has the wrong size");
    return typed.mutable_data();
}

/// Hands a vector to NumPy.
template <class T, class Allocator>
py::array_t<T> to_array(std::vector<T, Allocator> values) {
    using Vector = std::vector<T, Allocator>;
    auto* owner = new Vector(std::move(values));
    const py::capsule keeper(owner, [](void* data) { delete static_cast<Vector*>(data); });
    // The stride is given because pybind11 before 2.12 works out a wrong one under NumPy 2.
    return py::array_t<T>({owner->size()}, {sizeof(T)}, owner->data(), keeper);
}

void bind_equalizer(py::module_& module);
void bind_frames(py::module_& module);
void bind_link(py::module_& module);

} // namespace gfdm_lmmse
