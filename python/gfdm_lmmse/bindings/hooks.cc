// SPDX-License-Identifier: GPL-3.0-or-later
#include "common.h"

#include "core/fft.h"
#include "core/interrupt.h"

#include <ctime>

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

void check_signals() {
    if (coarse_seconds() < next_check)
        return;
    const py::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0)
        throw py::error_already_set();
    next_check = coarse_seconds() + seconds_between_checks;
}

void plan_with_gil(const std::function<void()>& plan) {
    const py::gil_scoped_acquire gil;
    plan();
}

} // namespace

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
