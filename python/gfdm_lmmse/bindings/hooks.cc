// SPDX-License-Identifier: GPL-3.0-or-later
#include "common.h"

#include "core/fft.h"
#include "core/interrupt.h"

#include <ctime>
#include <unistd.h>
#include <utility>

namespace gfdm_lmmse {
namespace {

/// Taking the GIL from a busy thread takes 5 ms.
constexpr double seconds_between_checks = 0.1;

/// Only the main thread touches it.
double next_check = 0;

/// This clock costs a few nanoseconds, and is read for every block.
double coarse_seconds() {
    timespec now;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
}

/// Python runs signal handlers on no other.
bool on_main_thread() {
    thread_local const bool main = py::module_::import("threading")
                                       .attr("main_thread")()
                                       .attr("ident")
                                       .cast<unsigned long>() == PyThread_get_thread_ident();
    return main;
}

/// Python's state of this thread while a WithoutGil has released the GIL, and otherwise null.
thread_local PyThreadState* released_state = nullptr;

void release_gil() {
    released_state = PyEval_SaveThread();
}

// Inlined into a destructor, it could abort the process before its own cleanup has run.
[[gnu::noinline]] void take_gil_or_sleep() {
    struct SleepIfUnwound {
        ~SleepIfUnwound() {
            while (unwound)
                pause();
        }
        bool unwound = true;
    } guard;
    PyEval_RestoreThread(std::exchange(released_state, nullptr));
    guard.unwound = false;
}

/// Holds the GIL for its lifetime, within a WithoutGil or outside one.
struct WithGil {
    WithGil() {
        if (was_released)
            take_gil_or_sleep();
    }
    ~WithGil() {
        if (was_released)
            release_gil();
    }
    const bool was_released = released_state != nullptr;
};

void check_signals() {
    if (coarse_seconds() < next_check)
        return;
    const WithGil gil;
    if (PyErr_CheckSignals() != 0)
        throw py::error_already_set();
    next_check = coarse_seconds() + seconds_between_checks;
}

void plan_with_gil(const std::function<void()>& plan) {
    const WithGil gil;
    plan();
}

} // namespace

WithoutGil::WithoutGil() {
    release_gil();
}

WithoutGil::~WithoutGil() {
    take_gil_or_sleep();
}

PythonHooks::PythonHooks(bool interruptible)
    : outer_interrupt_(interrupt_hook), outer_planning_(planning_hook) {
    interrupt_hook = interruptible && on_main_thread() ? check_signals : nullptr;
    planning_hook = plan_with_gil;
    if (interrupt_hook)
        next_check = coarse_seconds() + seconds_between_checks;
}

PythonHooks::~PythonHooks() {
    interrupt_hook = outer_interrupt_;
    planning_hook = outer_planning_;
}

} // namespace gfdm_lmmse
