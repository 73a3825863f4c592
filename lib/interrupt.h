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

} // namespace gfdm_lmmse
