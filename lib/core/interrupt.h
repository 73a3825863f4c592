// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

namespace gfdm_lmmse {

/// What the caller wants run now and then during long work on this thread. It may throw.
inline thread_local void (*interrupt_hook)() = nullptr;

/// Long loops call this where an exception leaves their object usable.
inline void allow_interrupt() {
    if (interrupt_hook)
        interrupt_hook();
}

/// Holds interrupts off for its lifetime, for work that cannot be left halfway.
class NoInterrupts {
public:
    NoInterrupts() : saved_(interrupt_hook) { interrupt_hook = nullptr; }
    ~NoInterrupts() { interrupt_hook = saved_; }
    NoInterrupts(const NoInterrupts&) = delete;
    NoInterrupts& operator=(const NoInterrupts&) = delete;

private:
    void (*saved_)();
};

} // namespace gfdm_lmmse
