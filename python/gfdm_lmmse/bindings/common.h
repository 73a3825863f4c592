// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gfdm_lmmse/waveform.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <atomic>
#include <functional>
#include <mutex>
#include <thread>

namespace gfdm_lmmse {

namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

/// For its lifetime, FFTs on this thread are planned under the GIL: gr-fft reads and writes FFTW's
/// wisdom without FFTW's lock, but from Python it does so under the GIL. If `interruptible`,
/// Python's signal handlers run at allow_interrupt(), so that Ctrl-C throws there. Make it with the
/// GIL held.
class PythonHooks {
public:
    explicit PythonHooks(bool interruptible);
    ~PythonHooks();
    PythonHooks(const PythonHooks&) = delete;
    PythonHooks& operator=(const PythonHooks&) = delete;

private:
    void (*const outer_interrupt_)();
    void (*const outer_planning_)(const std::function<void()>&);
};

/// Releases the GIL for its lifetime. Once the interpreter is exiting, Python ends any other thread
/// that asks for the GIL by unwinding its stack, which aborts the process at the first destructor.
/// Such a thread sleeps here instead, until the process is gone.
class WithoutGil {
public:
    WithoutGil();
    ~WithoutGil();
    WithoutGil(const WithoutGil&) = delete;
    WithoutGil& operator=(const WithoutGil&) = delete;
};

class Equalizer;
class Modulator;

/// A kernel object that Python threads may share. Ctrl-C can end its construction.
template <class Kernel>
class Shared {
public:
    template <class... Args>
    explicit Shared(const Waveform& wf, Args&&... args)
        : Shared(PythonHooks(true), wf, std::forward<Args>(args)...) {}

    /// Runs body(kernel) without the GIL, and one thread at a time. No thread waits for the lock
    /// while it has the GIL, so the one that has the lock may take the GIL.
    template <class Body>
    auto with(const Body& body) {
        if (user_ == std::this_thread::get_id())
            throw std::runtime_error(
                "a signal handler cannot use the object whose call it interrupted");
        const PythonHooks hooks(interruptible);
        const WithoutGil released;
        const std::lock_guard<std::mutex> lock(mutex_);
        const Use use(user_);
        return body(kernel_);
    }

    const Waveform waveform;

private:
    /// The receivers of streams would lose samples if stopped halfway.
    static constexpr bool interruptible =
        std::is_same_v<Kernel, Equalizer> || std::is_same_v<Kernel, Modulator>;

    struct Use {
        explicit Use(std::atomic<std::thread::id>& id) : user(id) {
            user = std::this_thread::get_id();
        }
        ~Use() { user = std::thread::id(); }
        std::atomic<std::thread::id>& user;
    };

    template <class... Args>
    Shared(PythonHooks&&, const Waveform& wf, Args&&... args)
        : waveform(wf), kernel_(wf, std::forward<Args>(args)...) {}

    Kernel kernel_;
    std::mutex mutex_;
    std::atomic<std::thread::id> user_{std::thread::id()};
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
